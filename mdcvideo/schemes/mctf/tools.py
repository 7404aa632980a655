"""Which priors and which wavelet each subband frame is coded with, given the tools of a stream's revision."""

from __future__ import annotations

from typing import NamedTuple

from mdcvideo.spatial import wavelet
from mdcvideo.spatial.texture import Profile
from mdcvideo.stream.revisions import Tool

_FINE_LEVELS = 2


class Tools(NamedTuple):
    coarse: Profile = Profile()
    """For key frames, and the detail frames of the higher temporal levels."""
    fine: Profile = Profile()
    synthetic: Profile | None = None
    turns_keys: bool = False
    deringed_every: int = 1
    """Only the detail frames at multiples of this time are deringed."""

    @classmethod
    def of(cls, tools: Tool, deringed_every: int = 1) -> Tools:
        made = cls(turns_keys=Tool.TURNED_KEYS in tools, deringed_every=deringed_every)
        centred = Tool.CENTRED_KEYS in tools
        if Tool.LEVEL_PRIORS in tools:
            made = made._replace(
                coarse=Profile("intra", "coarse", centred=centred), fine=Profile("intra", "fine")
            )
        if Tool.SYNTHETIC_FRAMES in tools:
            made = made._replace(synthetic=Profile("synthetic", "synthetic", wavelet.HAAR, centred=centred))
        return made

    def profile(self, level: int, synthetic: bool, gop: int = 0) -> Profile:
        """The profile of a subband frame of a temporal level, which is 0 for a key frame."""
        if synthetic and self.synthetic:
            return self.synthetic
        if not level and self.turns_keys and gop % 2:
            return self.coarse._replace(turned=True)
        return self.fine if 0 < level <= _FINE_LEVELS else self.coarse
