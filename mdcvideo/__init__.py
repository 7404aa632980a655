"""A multiple description video codec."""
