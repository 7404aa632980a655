"""Clips of uncompressed frames: Y4M and raw YUV, from files or pipes."""

from __future__ import annotations

import itertools
import threading
from abc import abstractmethod
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.media import raw, y4m
from mdcvideo.media.format import MAX_FRAMES, Frame
from mdcvideo.media.layout import PixelLayout, stored_bytes, unpack
from mdcvideo.media.request import ReadRequest, RequestedClip
from mdcvideo.media.source import ByteSource


class UncompressedClip(RequestedClip):
    """Each frame is read straight into an array of its own, so memory does not grow with the clip."""

    _peak_advice = "the file is damaged, or its header gives the wrong depth"

    def __init__(self, source: ByteSource, request: ReadRequest) -> None:
        super().__init__(source.name, request)
        if (request.track or 1) > 1:
            raise SettingsError(f"--track {request.track}: {self.name} has only one video track")
        self._source = source
        self._layout = self._describe()
        self._frame_bytes = stored_bytes(self.format, self._layout)
        self._lock = threading.Lock()
        self._offsets: Sequence[int] = ()
        if source.path is not None:
            offsets = self._find_frames()[: request.stop]
            self.check_count(len(offsets))
            self._offsets = offsets[request.skip :]
            self.frame_count = len(self._offsets)
            self.seekable = self.rereadable = True

    def __iter__(self) -> Iterator[Frame]:
        if self.seekable:
            return map(self.frame_at, range(len(self._offsets)))
        return self.select(self._piped_frames())

    def frame_at(self, index: int) -> Frame:
        if not self.seekable:
            return super().frame_at(index)
        with self._lock:
            self._source.seek(self._offsets[index])
            frame = self._read_frame(self.request.skip + index)
        if frame is None:
            raise MediaError(f"{self.name} became shorter while it was being read")
        return frame

    def close(self) -> None:
        self._source.close()

    @abstractmethod
    def _describe(self) -> PixelLayout:
        """Set `format`, reading past any header, and give the layout of the samples."""

    @abstractmethod
    def _find_frames(self) -> Sequence[int]:
        """The byte offset of each whole frame of a regular file."""

    @abstractmethod
    def _start_frame(self, number: int) -> bool:
        """Read up to the samples of a frame; False at the end of the input."""

    @abstractmethod
    def _cut_short(self, whole_frames: int, left_over: int) -> None:
        """Report that the input ends inside a frame: a warning, or an error if no frame is whole."""

    def _piped_frames(self) -> Iterator[Frame]:
        for number in itertools.count():
            if (frame := self._read_frame(number)) is None:
                return
            yield frame

    def _read_frame(self, number: int) -> Frame | None:
        if not self._start_frame(number):
            return None
        stored = np.empty(self._frame_bytes, np.uint8)
        if (filled := self._source.read_into(stored.data)) < len(stored):
            self._cut_short(number, filled)
            return None
        frame = unpack(stored, self.format, self._layout)
        if 8 < self.format.depth < 16 and (top := max(plane.max() for plane in frame)) > self.format.peak:
            raise MediaError(
                f"{self.name}: frame {number} has a sample of {top}, over the {self.format.depth}-bit "
                f"peak of {self.format.peak}; {self._peak_advice}"
            )
        return frame


class Y4mClip(UncompressedClip):
    def _describe(self) -> PixelLayout:
        line = self._source.read_line(y4m.MAX_LINE_BYTES)
        try:
            format, has_rate = y4m.parse_header(line)
        except MediaError as error:
            raise MediaError(f"{self.name}: {error}") from None
        self.format = replace(format, fps=self.frame_rate(format.fps if has_rate else None))
        self.warn_of_unused_flags()
        return PixelLayout(format.chroma, format.depth)

    def _find_frames(self) -> Sequence[int]:
        source = self._source
        position, size = source.tell(), source.size
        at_most = range(position, size, len(y4m.FRAME_LINE) + self._frame_bytes)
        if self.request.frames is None and len(at_most) > self.request.skip + MAX_FRAMES:
            # Over the frame limit: let `check_count` refuse it without a pass over the file.
            return at_most
        offsets = array("q")
        while len(offsets) != self.request.stop and self._start_frame(len(offsets)):
            if (left := size - source.tell()) < self._frame_bytes:
                self._cut_short(len(offsets), left)
                break
            offsets.append(position)
            position = source.tell() + self._frame_bytes
            source.seek(position)
        return offsets

    def _start_frame(self, number: int) -> bool:
        line = self._source.read_line(y4m.MAX_LINE_BYTES)
        if y4m.is_frame_line(line):
            return True
        if not line.strip() and not self._source.peek(1):
            return False
        if b"FRAME ".startswith(line[:6]) and not self._source.peek(1):
            self._cut_short(number, 0)
            return False
        cause = "a second Y4M header" if line.startswith(y4m.MAGIC) else "no FRAME line"
        remedy = f"; --frames {number - self.request.skip} reads what comes before"
        raise MediaError(
            f"{self.name} is damaged or does not match its header: {cause} where frame {number} should start"
            + (remedy if number > self.request.skip else "")
        )

    def _cut_short(self, whole_frames: int, left_over: int) -> None:
        state = f"is cut short, at {left_over} of {self._frame_bytes} bytes"
        if whole_frames == 0:
            raise MediaError(f"{self.name} holds no whole frame: the first {state}")
        self.warn(f"the last frame {state}; reading the {whole_frames} whole frames")


class RawClip(UncompressedClip):
    _peak_advice = "check the depth and byte order of --pix-fmt"

    def _describe(self) -> PixelLayout:
        length = None if self._source.path is None else self._source.size
        self.format, layout, assumed = raw.describe(self.name, self.request, length)
        raw.check_samples(self._source, self.request, self.format, layout)
        if assumed:
            self.warn(assumed)
        return layout

    def _find_frames(self) -> Sequence[int]:
        count, left_over = divmod(self._source.size, self._frame_bytes)
        if left_over:
            self._cut_short(count, left_over)
        return range(0, count * self._frame_bytes, self._frame_bytes)

    def _start_frame(self, number: int) -> bool:
        return bool(self._source.peek(1))

    def _cut_short(self, whole_frames: int, left_over: int) -> None:
        size = f"{self.format.width}x{self.format.height}"
        advice = raw.size_advice(whole_frames * self._frame_bytes + left_over, self._layout)
        if whole_frames == 0:
            raise MediaError(
                f"{self.name} has {left_over} bytes, but one {size} frame has {self._frame_bytes}{advice}"
            )
        self.warn(f"{left_over} bytes are left over after {whole_frames} whole frames of {size}{advice}")
