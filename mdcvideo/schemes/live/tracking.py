"""Reference tracking: the sender's copy of the receiver's decoder.

The sender keeps the frames that the receiver has not yet reported on. When it learns that one came short, it
decodes that prefix and the frames after it again, and so predicts from what the receiver really holds.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from mdcvideo.schemes.live.decoder import FrameDecoder, References
from mdcvideo.schemes.live.encoder import CodedFrame
from mdcvideo.schemes.live.syntax import is_key_frame

REMEMBERED_FRAMES = 12
"""How many decoded residuals a sender keeps, to replay their frames sooner."""
_TRACKED_SECONDS, _TRACKED_FRAMES = 1.6, (48, 128)
_REPLAYS_PER_FRAME = 6
"""The mean number of frames decoded again for each one coded. Beyond it, corrections wait and are merged."""


@dataclass
class _InFlight:
    number: int
    data: bytes
    length: int
    """How much of `data` the receiver is taken to have."""
    references: References | None
    """What the receiver holds after it; None if that is not known."""


class ReferenceTracker:
    def __init__(self, decoder: FrameDecoder, fps: float) -> None:
        self.capacity = min(max(round(_TRACKED_SECONDS * fps), _TRACKED_FRAMES[0]), _TRACKED_FRAMES[1])
        """With more unreported frames than this it loses track, and a key frame follows the next report."""
        self._decoder = decoder
        self._frames: deque[_InFlight] = deque()
        self._confirmed: References | None = None
        """What the receiver held before the frames in flight."""
        self._current = 0
        """How many of the frames in flight have `references` that are up to date."""
        self._replays = self.capacity
        self.latest: References | None = None
        """What to predict the next frame from; None asks for a key frame."""

    def sent(self, number: int, coded: CodedFrame) -> None:
        follows = self._current == len(self._frames) and (
            coded.key or self.latest is self._before(self._current)
        )
        self.latest = coded.references
        self._replays = min(self._replays + _REPLAYS_PER_FRAME, self.capacity)
        if len(self._frames) == self.capacity:
            self._frames.clear()
            self.forget()
        if self._confirmed or self._frames or coded.key:
            self._current += follows
            self._frames.append(_InFlight(number, coded.data, len(coded.data), coded.references))

    def forget(self, before: int = 0) -> None:
        """Give up knowing what the receiver held before frame `before`, or before all those in flight."""
        while self._frames and self._frames[0].number < before:
            self._frames.popleft()
        self._confirmed, self._current = None, 0

    def update(self, lengths: Mapping[int, int], confirmed: int, blind: bool) -> None:
        """Take the prefix lengths that frames are thought to have. Those before `confirmed` are final.

        While the sender is `blind`, with no reports coming, it goes on from its own latest frame.
        """
        frames = self._frames
        for place, frame in enumerate(frames):
            if (length := min(lengths.get(frame.number, frame.length), len(frame.data))) != frame.length:
                frame.length, self._current = length, min(self._current, place)
        if blind or len(frames) - self._current > self._replays:
            return
        for place in range(self._current, len(frames)):
            frames[place].references = self._replay(self._before(place), frames[place])
        self.latest = self._before(len(frames))
        while frames and frames[0].number < confirmed:
            self._confirmed = frames.popleft().references
        self._current = len(frames)

    def _before(self, place: int) -> References | None:
        return self._frames[place - 1].references if place else self._confirmed

    def _replay(self, references: References | None, frame: _InFlight) -> References | None:
        data = frame.data[: frame.length]
        if not data or not (references or is_key_frame(data)):
            return references
        self._replays -= 1
        return self._decoder.decode(references or self._decoder.initial, data)
