"""The kernel decorators, vector intrinsics and the thread pool."""
