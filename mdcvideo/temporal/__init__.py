"""Motion-compensated temporal filtering (MCTF): lifting along time, in both directions."""
