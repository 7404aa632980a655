"""Sound: Opus frames in packets of their own, beside those of any video scheme."""
