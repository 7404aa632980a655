"""Two-dimensional wavelets and the texture coder."""
