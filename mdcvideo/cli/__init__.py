"""The mdc command."""
