"""Real-time transport: UDP sockets, pacing, the jitter buffer, the feedback channel and authentication."""
