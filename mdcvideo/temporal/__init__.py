"""Motion-compensated lifting along time."""
