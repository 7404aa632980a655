"""A real link: UDP sockets, pacing, the jitter buffer, feedback and keys."""
