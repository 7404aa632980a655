"""Words the claims of each paper from the rows of its sweeps. The set-ups are in configs/."""
