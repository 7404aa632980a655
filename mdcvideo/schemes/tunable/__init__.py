"""The default scheme, and its form with one description."""
