"""Telling the user why a first run is slow."""

import functools
import logging


@functools.cache
def compiling() -> None:
    """Log, once a process, that kernels are being compiled."""
    logging.getLogger("mdcvideo").info("compiling the codec for this machine, once; about a minute ...")
