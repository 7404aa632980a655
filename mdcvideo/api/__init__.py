"""The public Python API: one function for each job that the commands do."""
