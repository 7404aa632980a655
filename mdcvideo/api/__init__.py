"""The jobs of the commands, as the functions that the package exports."""
