"""The coding tools of each revision of the MCTF format, and how a subband frame names those that it uses."""

from __future__ import annotations

from typing import NamedTuple

from mdcvideo.spatial import wavelet
from mdcvideo.spatial.texture import Profile
from mdcvideo.temporal.plan import MAX_LEVELS

PREDICTED, SYNTHETIC = 1, 2
"""Bits of the subband index, in a revision that has them: a key frame that is predicted from the one before,
and a picture of text or graphics."""
KEY_LEVEL = MAX_LEVELS + 1
"""The temporal level that a predicted key frame counts as."""
_FINE_LEVELS = 2


class Tools(NamedTuple):
    coarse: Profile = Profile()
    """For key frames, and the detail frames of the higher temporal levels."""
    fine: Profile = Profile()
    synthetic: Profile | None = None
    staggers_keys: bool = False
    """Whether every other key frame is turned, so that its noise differs from its neighbours'."""

    def profile(self, level: int, synthetic: bool, gop: int = 0) -> Profile:
        """The profile of a subband frame of a temporal level, which is 0 for a key frame."""
        if synthetic and self.synthetic:
            return self.synthetic
        if not level and self.staggers_keys and gop % 2:
            return self.coarse._replace(turned=True)
        return self.fine if 0 < level <= _FINE_LEVELS else self.coarse


REVISIONS = (
    Tools(),
    Tools(
        Profile("intra", "coarse"),
        Profile("intra", "fine"),
        Profile("synthetic", "synthetic", wavelet.HAAR),
        staggers_keys=True,
    ),
)
"""Revision 0 is that of release 0.1, which the filter banks keep."""
