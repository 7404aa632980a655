"""Matching-pursuit descriptions with three prediction loops (Tang and Zakhor 2001)."""
