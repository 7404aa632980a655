"""How bytes are laid out: packets, the header, chunks, parity (FEC) and files."""
