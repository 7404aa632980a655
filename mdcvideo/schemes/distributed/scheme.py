"""What the schemes that `WindowRateControl` controls have in common as schemes."""

from __future__ import annotations

from abc import ABC

from mdcvideo.errors import StreamError
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.schemes.scheme import Scheme
from mdcvideo.stream.depacketiser import Depacketiser

FLAGS = frozenset({"quality", "cbr"})
KEY_INTERVALS = (2, 4, 8, 16)


class WindowedScheme(Scheme, ABC):
    def parameters(self, depacketiser: Depacketiser, *limits: int) -> tuple[int, ...]:
        """Those of a header that this scheme could have written."""
        header = depacketiser.header
        if (header.gop_length, header.descriptions) != (GOP_LENGTH, self.descriptions[0]):
            raise StreamError(
                f"the stream has {header.descriptions} descriptions in segments of {header.gop_length} frames, "
                f"where scheme {self.name} has {self.descriptions[0]} and {GOP_LENGTH}"
            )
        if header.time_shift or header.scale_shift:
            raise StreamError(f"the stream claims to be extracted, which one of scheme {self.name} cannot be")
        return depacketiser.header.checked_parameters(*limits)

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        return False
