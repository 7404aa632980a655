"""Which bytes to send: rate control, rate-distortion allocation (PCRD) and unequal error protection."""
