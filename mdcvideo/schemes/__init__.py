"""The coding schemes, and their registry."""
