"""Compiled kernels, their vector primitives, and the thread pool."""
