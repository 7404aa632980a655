"""`live`: closed-loop prediction with no delay, and every packet a description."""
