"""Motion estimation, overlapped block motion compensation (OBMC) and vector coding."""
