"""The range coder and the embedded bit-plane coder."""
