"""Headers, packets, parity, rate allocation and extraction."""
