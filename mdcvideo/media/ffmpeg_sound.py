"""The sound of an input that FFmpeg decodes, timed from the input's first picture."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from fractions import Fraction

from mdcvideo.errors import MediaError
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.ffmpeg_input import FfmpegInput
from mdcvideo.media.nut import Piece, pieces, sound_arguments
from mdcvideo.media.soundtrack import SAMPLE_RATE, TimedSoundtrack, sample_at
from mdcvideo.media.timestamps import AS_DECODED
from mdcvideo.media.tracks import Track

_BURST_SECONDS = 2
_MAX_EARLY_BLOCKS = 500


class InputSound:
    """A file's sound comes from a run of FFmpeg of its own, as its pictures may be read several times.

    A pipe is read only once, so there the sound shares the run that gives the pictures.
    """

    def __init__(self, input: FfmpegInput, track: Track, fps: Fraction, skip: int, live: bool) -> None:
        """With `live`, no picture waits for its sound."""
        self._input, self._skipped = input, sample_at(skip, fps)
        self._live = live and input.is_pipe
        self.arguments = sound_arguments(track.stream, track.channels, self._live)
        self._delays = deque([0.0], maxlen=math.ceil(_BURST_SECONDS * fps))
        self._fetching: Iterator[object] = iter(())
        self.track = TimedSoundtrack(track.channels, fps, lambda: next(self._fetching, None) is not None)

    def follow(self, delay: Fraction) -> None:
        """Note how late a picture was placed. The sound is delayed by as much as outlasts a burst of them."""
        self._delays.append(max(float(delay), 0))

    def pictures(self, child: Ffmpeg) -> Iterator[Piece]:
        """The pictures of a run that was given `arguments`. Its sound goes to `track` as they are read."""
        return (piece for piece in self._sorted_out(child) if not piece.channels)

    def _sorted_out(self, child: Ffmpeg) -> Iterator[Piece]:
        origin, waiting = None, list[Piece]()
        for piece in pieces(child.stdout, self._live):
            if piece.channels:
                waiting = [*waiting[-_MAX_EARLY_BLOCKS:], piece]
            elif origin is None:
                origin = piece.start
            while origin is not None and waiting:
                block = waiting.pop(0)
                start = round((block.start - origin + min(self._delays)) * SAMPLE_RATE) - self._skipped
                self.track.add(start, block.samples)
            yield piece

    def start_apart(self, video: Track, decoder: tuple[str, ...], warn: Callable[[str], None]) -> Ffmpeg:
        """Start a run for the sound alone, which `track` reads as far as it needs. The caller closes it."""
        first_picture = ["-map", f"0:{video.stream}", "-vf", "trim=end_frame=1,scale=2:2", *AS_DECODED]
        # FFmpeg mends a jump in the timestamps by the streams in use, so the video must stay in use.
        in_use = ["-map", f"0:{video.stream}", "-c", "copy", "-f", "null", "-"]
        child = self._input.start([*first_picture, *self.arguments, *in_use], decoder)
        self._fetching = self._watched(child, warn)
        return child

    def _watched(self, child: Ffmpeg, warn: Callable[[str], None]) -> Iterator[Piece]:
        source = self._sorted_out(child)
        while True:
            with child.watched():
                if not (piece := next(source, None)):
                    failure = child.finish()
                    break
            yield piece
        if failure:
            raise MediaError(f"cannot read the sound of {self._input.name}: {failure}")
        if child.errors:
            warn("it is damaged or cut short; reading what FFmpeg can recover")
