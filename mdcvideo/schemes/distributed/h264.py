"""H.264 coding by FFmpeg and x264, with one process for many frames.

The input to decoding comes from packets, and is not trusted.
"""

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
"""The file to which x264 writes its reconstruction, so that the encoder need not run a decoder."""
_MACROBLOCK = 16
_ALIGNMENT = 64
"""FFmpeg applies -max_pixels to the padded picture, so the limit allows this much more each way."""
_REPEATABLE = "threads=1:cpu-independent=1:scenecut=0:ipratio=1:rc-lookahead=0:sync-lookahead=0"
_FIXED_TOOLS = "b-adapt=0:b-pyramid=none:ref=1:cabac=1"


def quantiser_for(step: float) -> float:
    """The QP, with its fraction, whose step in picture units is nearest."""
    return min(max(4 + 6 * math.log2(step / 32), QUANTISERS[0]), QUANTISERS[-1])


def _run(
    arguments: Sequence[str], content: bytes, limit: int, folder: Path | None = None
) -> tuple[bytes, str | None]:
    """Run FFmpeg on `content`. Returns its output, cut short after `limit`, and the cause of any failure."""
    with Ffmpeg([*arguments, "pipe:1"], subprocess.PIPE, folder) as ffmpeg, ffmpeg.watched():

        def feed() -> None:
            with contextlib.suppress(OSError), ffmpeg.stdin:
                ffmpeg.write(content)

        threading.Thread(target=feed, daemon=True).start()
        output = io.BytesIO()
        while piece := ffmpeg.stdout.read(min(limit + 1 - output.tell(), 1 << 20)):
            output.write(piece)
        return output.getvalue(), "it wrote too much" if output.tell() > limit else ffmpeg.finish()


def parameter_sets(unit: bytes) -> bytes:
    """What comes before the slice in an access unit."""
    return unit.rpartition(_START)[0]


def _access_units(stream: bytes) -> list[bytes]:
    """Split an Annex B stream into slices, each after its parameter sets. Other NAL units are dropped."""
    units = [b""]
    for piece in stream.split(_START)[1:]:
        if piece and (kind := piece[0] & 31) in _SLICES + _PARAMETER_SETS:
            units[-1] += _START + piece.rstrip(b"\0")
            units += [b""] * (kind in _SLICES)
    return units[:-1]


class H264:
    """A codec for 8-bit frames of one format. Odd sizes are padded, and grey frames get flat chroma."""

    def __init__(self, format: VideoFormat) -> None:
        self._format = format
        self._coded = coded = padded_format(format)
        size = f"{coded.width}x{coded.height}"
        self._raw = "-f", "rawvideo", "-pix_fmt", f"yuv{coded.chroma}p", "-s", size

    def encode(
        self, frames: Sequence[Frame], quantiser: int, preset: str, key_interval: int = 1
    ) -> tuple[list[bytes], list[Frame]]:
        """An access unit for each frame in coding order, and the decoded frames in display order.

        Each key interval is closed, and is coded as I, P, then the B frames between them.
        """
        structure = f"keyint={key_interval}:min-keyint={key_interval}:bframes={max(key_interval - 2, 0)}"
        # Parameter sets that do not depend on the QP can serve any key interval.
        structure += ":stitchable=1" if key_interval > 1 else ""
        arguments = [*_PIPES_ONLY, *self._raw, "-i", "pipe:0", "-c:v", "libx264", "-preset", preset]
        arguments += ["-tune", "psnr", "-qp", str(quantiser), "-f", "h264"]
        arguments += ["-x264-params", f"{_REPEATABLE}:{structure}:{_FIXED_TOOLS}:dump-yuv={_DUMP}"]
        content = b"".join(plane.tobytes() for frame in frames for plane in padded(frame, self._coded))
        with tempfile.TemporaryDirectory(prefix="mdc-") as folder:
            stream, failure = _run(arguments, content, 4 * len(content) + 4096 * len(frames), Path(folder))
            units, dump = _access_units(stream), Path(folder, _DUMP)
            if failure or len(units) != len(frames) or dump.stat().st_size != len(content):
                raise MdcError(f"H.264 coding failed: {failure or 'frames are missing'}")
            return units, self._frames(dump.read_bytes())

    def decode(self, units: Sequence[bytes]) -> list[Frame] | None:
        """A frame for each access unit, in display order; None if FFmpeg gives any other amount of video."""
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
        """Decode a truncated intra picture: its intact rows, with the rest filled by their mean."""
        frames = self.decode([unit])
        if not frames:
            return None
        # FFmpeg leaves zeros where it stopped, and the rows just before that may be noise.
        blank = np.flatnonzero(frames[0][0][:, -1] == 0)
        rows = (blank[0] if len(blank) else self._format.height) - _MACROBLOCK // 2
        if rows <= 0:
            return None
        pairs = zip(frames[0], self._format.subsampling, strict=True)
        kept = [(plane[: -(-rows >> down)], len(plane)) for plane, (down, _) in pairs]
        return tuple(np.pad(top, ((0, height - len(top)), (0, 0)), "mean") for top, height in kept)

    def _frames(self, samples: bytes) -> list[Frame]:
        rows = np.frombuffer(samples, np.uint8).reshape(-1, self._coded.frame_bytes)
        return [cropped(row, self._coded, self._format) for row in rows]

    def decode_each(self, units: Sequence[bytes]) -> Sequence[Frame | None]:
        """Decode intra pictures together or, if that fails, one by one. A bad one gives None."""
        if units and (frames := self.decode(units)):
            return frames
        return [None] if len(units) == 1 else [self.decode_each([unit])[0] for unit in units]
