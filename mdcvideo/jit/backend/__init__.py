"""The only code that uses numba. It is imported only to compile a kernel that is not in the cache."""
