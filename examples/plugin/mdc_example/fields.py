"""A scheme with a coder of its own: A has the even rows and B the odd ones, quantised and deflated."""

import itertools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdcvideo import Clip, Frame, SettingsError, VideoFormat
from mdcvideo.plugins import (
    FIRST_CODESTREAM,
    A,
    B,
    Depacketiser,
    Encoding,
    Header,
    Options,
    Parameters,
    Pool,
    Scheme,
    encoding_of,
    parameter,
)

_MAX_STEP = 1 << 16


@dataclass(frozen=True, kw_only=True)
class FieldsParameters(Parameters):
    step: int = parameter(range(1, _MAX_STEP + 1))


def _coded(frame: Frame, parity: int, step: int) -> bytes:
    return zlib.compress(
        b"".join((plane[parity::2].astype(int) // step).astype("<u2").tobytes() for plane in frame)
    )


def _decoded(data: bytes, format: VideoFormat, parity: int, step: int) -> list[np.ndarray] | None:
    """A field's planes; None if it is lost, cut short or damaged."""
    shapes = [(len(range(parity, rows, 2)), columns) for rows, columns in format.shapes]
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    try:
        samples = zlib.decompressobj().decompress(data, 2 * int(ends[-1]) + 1)
    except zlib.error:
        return None
    if len(samples) != 2 * ends[-1]:
        return None
    levels = (np.frombuffer(samples, "<u2").astype(int) * step + step // 2).clip(0, format.peak)
    return [plane.reshape(shape) for plane, shape in zip(np.split(levels, ends[:-1]), shapes, strict=True)]


class Fields(Scheme):
    parameters = FieldsParameters

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        self.check(options)
        if options.bitrate:
            raise SettingsError("scheme fields has no rate control; give --quality")
        step = min(max(round(options.coarseness * (clip.format.peak + 1) / 32), 1), _MAX_STEP)
        header = Header(self.code, clip.format, clip.frame_count, 2, 1, FieldsParameters(step=step).packed())
        gops = ((1, [(_coded(frame, 0, step), A), (_coded(frame, 1, step), B)]) for frame in clip)
        return encoding_of(header, options, gops)

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        format, step = depacketiser.header.format, FieldsParameters.of(depacketiser.header).step
        frame = [np.full(shape, format.peak // 2, format.dtype) for shape in format.shapes]
        for time in itertools.takewhile(depacketiser.exists, itertools.count(start)):
            codestreams = depacketiser.codestreams(time)
            fields = [_decoded(codestreams.get(FIRST_CODESTREAM + n, b""), format, n, step) for n in (0, 1)]
            for parity in (0, 1):
                # A lost field repeats the other's rows. With neither, the last frame stays.
                for plane, field in zip(frame, fields[parity] or fields[1 - parity] or (), strict=False):
                    rows = plane[parity::2]
                    if len(field):
                        rows[:] = field[np.arange(len(rows)).clip(0, len(field) - 1)]
            yield tuple(plane.copy() for plane in frame)

    def is_motion(self, gop_length: int, codestream: int) -> bool:
        return False


FIELDS = Fields("fields", "even and odd rows, each quantised and deflated")
