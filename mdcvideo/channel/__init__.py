"""A simulated link: packet loss, outages, recorded traces and bit errors."""
