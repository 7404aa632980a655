"""H.264 through FFmpeg, one run for many pictures. What it decodes comes from untrusted packets."""

from __future__ import annotations

import contextlib
import io
import math
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mdcvideo.errors import MdcError
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.padding import cropped, padded, padded_format

QUANTISERS = range(4, 52)
_START = b"\0\0\1"
_SLICES, _PARAMETER_SETS = (1, 5), (7, 8)
_PIPES_ONLY = ("-protocol_whitelist", "pipe", "-threads", "1")
_DUMP = "decoded.yuv"
"""Where x264 leaves its reconstruction, which spares the encoder a decoder."""
_MACROBLOCK = 16
_ALIGNMENT = 64
"""FFmpeg counts a picture's pixels after padding it."""
_REPEATABLE = "threads=1:cpu-independent=1:scenecut=0:ipratio=1:rc-lookahead=0:sync-lookahead=0"


def quantiser_for(step: float) -> int:
    """The QP whose step, in picture units, is nearest."""
    return round(4 + 6 * math.log2(step / 32))


def _run(
    arguments: Sequence[str], content: bytes, limit: int, folder: Path | None = None
) -> tuple[bytes, str | None]:
    """Up to `limit` bytes of FFmpeg's output, and the cause if it failed."""
    with Ffmpeg([*arguments, "pipe:1"], subprocess.PIPE, folder) as ffmpeg, ffmpeg.watched():

        def feed() -> None:
            with contextlib.suppress(OSError), ffmpeg.stdin:
                ffmpeg.write(content)

        threading.Thread(target=feed, daemon=True).start()
        output = io.BytesIO()
        while piece := ffmpeg.stdout.read(min(limit + 1 - output.tell(), 1 << 20)):
            output.write(piece)
        return output.getvalue(), "it wrote too much" if output.tell() > limit else ffmpeg.finish()


def _access_units(stream: bytes) -> list[bytes]:
    """Each slice with the parameter sets before it. All other kinds of NAL unit are dropped."""
    units = [b""]
    for piece in stream.split(_START)[1:]:
        if piece and (kind := piece[0] & 31) in _SLICES + _PARAMETER_SETS:
            units[-1] += _START + piece.rstrip(b"\0")
            units += [b""] * (kind in _SLICES)
    return units[:-1]


class H264:
    """For 8-bit frames of one format. They are padded to even sizes, and grey ones given flat chroma."""

    def __init__(self, format: VideoFormat) -> None:
        self._format = format
        self._coded = coded = padded_format(format)
        self._raw = (
            "-f",
            "rawvideo",
            "-pix_fmt",
            f"yuv{coded.chroma}p",
            "-s",
            f"{coded.width}x{coded.height}",
        )

    def encode(
        self, frames: Sequence[Frame], quantiser: int, preset: str, key_interval: int = 1
    ) -> tuple[list[bytes], list[Frame]]:
        """An access unit for each frame, and the frames that they decode to.

        A GOP is closed, and coded as I, P, then the B frames between.
        """
        structure = f"keyint={key_interval}:min-keyint={key_interval}:bframes={max(key_interval - 2, 0)}:b-adapt=0:b-pyramid=none:ref=1"
        arguments = [*_PIPES_ONLY, *self._raw, "-i", "pipe:0", "-c:v", "libx264", "-preset", preset]
        arguments += ["-tune", "psnr", "-qp", str(quantiser), "-f", "h264"]
        arguments += ["-x264-params", f"{_REPEATABLE}:{structure}:cabac=1:dump-yuv={_DUMP}"]
        content = b"".join(plane.tobytes() for frame in frames for plane in padded(frame, self._coded))
        with tempfile.TemporaryDirectory(prefix="mdc-") as folder:
            stream, failure = _run(arguments, content, 4 * len(content) + 4096 * len(frames), Path(folder))
            units, dump = _access_units(stream), Path(folder, _DUMP)
            if failure or len(units) != len(frames) or dump.stat().st_size != len(content):
                raise MdcError(f"H.264 coding failed: {failure or 'frames are missing'}")
            return units, self._frames(dump.read_bytes())

    def decode(self, units: Sequence[bytes]) -> list[Frame] | None:
        """A frame for each access unit, in the order of display; None if they give anything else."""
        coded = self._coded
        pieces = [_access_units(unit) for unit in units]
        if any(len(each) != 1 for each in pieces):
            return None
        pixels = (coded.width + _ALIGNMENT) * (coded.height + _ALIGNMENT)
        arguments = ["-max_alloc", str(32 * pixels + (1 << 24)), *_PIPES_ONLY, "-max_pixels", str(pixels)]
        arguments += ["-ec", "0", "-probesize", "32", "-f", "h264", "-c:v", "h264", "-i", "pipe:0"]
        arguments += ["-filter_threads", "1", "-fps_mode", "passthrough", "-threads", "1", *self._raw]
        size = coded.frame_bytes * len(units)
        output, _ = _run(arguments, b"".join(each[0] for each in pieces), size)
        return self._frames(output) if len(output) == size else None

    def decode_start(self, unit: bytes) -> Frame | None:
        """From an intra picture that is cut short: its sound rows, and their mean below them."""
        frames = self.decode([unit])
        # FFmpeg leaves zeros where it stopped, and the rows just before that may be noise.
        blank = np.flatnonzero(frames[0][0][:, -1] == 0 if frames else [])
        if not frames or (rows := (blank[0] if len(blank) else self._format.height) - _MACROBLOCK // 2) <= 0:
            return None
        pairs = zip(frames[0], self._format.subsampling, strict=True)
        kept = [(plane[: -(-rows >> down)], len(plane)) for plane, (down, _) in pairs]
        return tuple(np.pad(top, ((0, height - len(top)), (0, 0)), "mean") for top, height in kept)

    def _frames(self, samples: bytes) -> list[Frame]:
        rows = np.frombuffer(samples, np.uint8).reshape(-1, self._coded.frame_bytes)
        return [cropped(row, self._coded, self._format) for row in rows]

    def decode_each(self, units: Sequence[bytes]) -> Sequence[Frame | None]:
        """Intra pictures, of which a bad one must not take the others with it."""
        if frames := self.decode(units) if units else []:
            return frames
        return [None] if len(units) == 1 else [self.decode_each([unit])[0] for unit in units]
