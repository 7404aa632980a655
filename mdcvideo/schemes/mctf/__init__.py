"""What the schemes built on motion-compensated temporal filtering (MCTF) share."""
