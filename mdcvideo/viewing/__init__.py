"""Showing received video as it comes: forwarding it to players, and the monitor page."""
