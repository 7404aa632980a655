"""Spatial coding: the two-dimensional DWT, the texture coder and deringing."""
