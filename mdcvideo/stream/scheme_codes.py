"""How a stream header names its scheme: by a code if it is built in, and by name if it is a plug-in."""

from __future__ import annotations

import re

VIDEO_CODES = {
    "tunable": 0,
    "single": 1,
    "r": 2,
    "md1": 3,
    "md2": 4,
    "md3": 5,
    "4b-1mv": 6,
    "4b-2mv": 7,
    "split": 8,
    "pursuit": 9,
    "hdvc": 10,
    "mddvc": 11,
    "prism": 12,
    "slep": 13,
    "live": 14,
}
BY_NAME = 15
"""The escape code, which a plug-in's name follows."""
IMAGE_CODES = {"tunable": 16, "single": 17, "shifted": 18, "synthesis": 19}

MAX_NAME_LENGTH = 24
PLUGIN_NAME = re.compile(rf"[a-z0-9][a-z0-9-]{{0,{MAX_NAME_LENGTH - 1}}}")
