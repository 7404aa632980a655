"""What the schemes that `Pacer` controls have in common as schemes."""

from __future__ import annotations

from abc import ABC

from mdcvideo.errors import StreamError
from mdcvideo.schemes.distributed.pacing import PERIOD
from mdcvideo.schemes.scheme import Scheme
from mdcvideo.stream.reception import Reception

FLAGS = frozenset({"quality", "cbr"})
GOPS = (2, 4, 8, 16)


class Paced(Scheme, ABC):
    def parameters(self, reception: Reception, *limits: int) -> tuple[int, ...]:
        """Those of a header that this scheme could have written."""
        header = reception.header
        if (header.period, header.descriptions) != (PERIOD, self.descriptions[0]):
            raise StreamError(
                f"the stream has {header.descriptions} descriptions in segments of {header.period} frames, "
                f"where scheme {self.name} has {self.descriptions[0]} and {PERIOD}"
            )
        if header.time_shift or header.scale_shift:
            raise StreamError(f"the stream claims to be extracted, which one of scheme {self.name} cannot be")
        return reception.header.checked_parameters(*limits)

    def is_motion(self, period: int, unit: int) -> bool:
        return False
