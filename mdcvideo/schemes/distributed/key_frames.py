"""The key frames of the Wyner-Ziv schemes: H.264 intra pictures, or the embedded wavelet coder's."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.pool import Pool
from mdcvideo.media.picture import Geometry, Picture, squared_error, to_frame, to_picture
from mdcvideo.rate.gop import BASE_LAYER_SLOPE, Codestream
from mdcvideo.schemes.distributed import layout
from mdcvideo.schemes.distributed.h264 import H264
from mdcvideo.schemes.distributed.layout import H264_KEY, WAVELET_KEY, codestream_number
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.schemes.distributed.slices import Partial, Slicer
from mdcvideo.schemes.distributed.zero_padding import Splitter
from mdcvideo.spatial.texture import RESOLUTIONS, Target, texture_for
from mdcvideo.stream.bits import Malformed, read_varint, varints

H264_DEPTH = 8
_BYTE_PRICE = 1.07
"""In squared steps: H.264's usual Lagrange multiplier of 0.85 x 2^((QP - 12) / 3) for a bit."""
Keys = dict[int, Picture]
"""The pictures of one time, by description."""


class CodedKey(NamedTuple):
    codestreams: list[Codestream]
    """They are numbered for offset 0 of description 0; the caller moves them."""
    decoded: Picture


def lagrangian_cost(pictures: Sequence[Picture], keys: Sequence[CodedKey], step: float) -> float:
    """The squared error of some coded key frames, plus their bytes at the price that suits H.264's `step`."""
    error = sum(squared_error(picture, key.decoded) for picture, key in zip(pictures, keys, strict=True))
    size = sum(len(codestream.data) for key in keys for codestream in key.codestreams)
    return error + _BYTE_PRICE * step**2 * size


def wavelet_key(splitter: Splitter, picture: Picture, step: float, reference: bool) -> CodedKey:
    """Code a key frame with the wavelet coder.

    A `reference` for Wyner-Ziv frames must reach the decoder whole, so all of it is base layer, and it
    states its size. Any other keeps its R-D points, so that rate control may cut it.
    """
    width, codestreams = picture[0].shape[1], []
    texture = texture_for(Geometry.of(splitter.format(width)))
    coded = texture.encode(picture, True, Target(step, 1, 0))
    size = sum(len(data) for data, _ in coded) * reference
    for resolution, (data, rd_points) in enumerate(coded):
        prefix = b"" if resolution else layout.with_width(splitter.widths, width, varints(size))
        if reference or not data:
            rd_points = np.array([[len(data), BASE_LAYER_SLOPE * 2 ** (RESOLUTIONS - resolution)]])
        rd_points = rd_points + np.array([len(prefix), 0])
        codestreams.append(
            Codestream(codestream_number(0, WAVELET_KEY + resolution, 0), prefix + data, rd_points)
        )
    return CodedKey(codestreams, texture.decode([data for data, _ in coded], True))


def h264_keys(
    slicer: Slicer, splitter: Splitter, pictures: Sequence[Picture], quantiser: int, preset: str
) -> list[CodedKey]:
    """Code key frames, all of one width, in one run of FFmpeg."""
    width = pictures[0][0].shape[1]
    frames = [to_frame(each, H264_DEPTH) for picture in pictures for each in slicer.cut(picture)]
    coded, decoded = H264(slicer.format(width)).encode(frames, quantiser, preset)
    keys = []
    for first in range(0, len(frames), slicer.count):
        codestreams, slices = [], {}
        for index in range(slicer.count):
            data = layout.with_width(splitter.widths, width, layout.with_length(coded[first + index]))
            codestreams.append(Codestream.base_layer(codestream_number(0, H264_KEY, 0, index), data))
            slices[index] = to_picture(decoded[first + index], H264_DEPTH)
        keys.append(CodedKey(codestreams, slicer.join(slices).picture))
    return keys


def _decode_h264_keys(
    slicer: Slicer, splitter: Splitter, codestreams: Mapping[int, bytes], truncated: bool
) -> Iterator[tuple[int, int, Partial]]:
    """The offset, description and picture of each key frame of which a slice arrived."""
    batches = defaultdict(list)
    slices = defaultdict[tuple[int, int, int], dict[int, Picture]](dict)
    for description, offset, index in np.ndindex(splitter.count, GOP_LENGTH + 1, slicer.count):
        if not (codestream := codestreams.get(codestream_number(offset, H264_KEY, description, index))):
            continue
        width, data = layout.read_width(splitter.widths, codestream)
        unit, whole = layout.read_length(data)
        if whole:
            batches[width].append((offset, description, index, unit))
        elif data and truncated and not slices and (frame := H264(slicer.format(width)).decode_start(unit)):
            slices[offset, description, width][index] = to_picture(frame, H264_DEPTH)
    for width, batch in batches.items():
        frames = H264(slicer.format(width)).decode_each([unit for *_, unit in batch])
        for (offset, description, index, _), frame in zip(batch, frames, strict=True):
            if frame:
                slices[offset, description, width][index] = to_picture(frame, H264_DEPTH)
    for (offset, description, _), own in slices.items():
        yield offset, description, slicer.join(own)


def decode_keys(
    slicer: Slicer, splitter: Splitter, codestreams: Mapping[int, bytes], pool: Pool, truncated: bool
) -> dict[int, dict[int, Partial]]:
    """A GOP's key frames by offset and description. With `truncated`, one H.264 slice may be cut short."""
    tasks = []
    for description, offset in np.ndindex(splitter.count, GOP_LENGTH + 1):
        numbers = (codestream_number(offset, kind, description) for kind in range(layout.SYNDROMES))
        h264, first, *finer = (codestreams.get(number, b"") for number in numbers)
        width, data = layout.read_width(splitter.widths, first)
        if data and not h264:
            with contextlib.suppress(Malformed):
                size, at = read_varint(data, 0)
                parts = [data[at:], *finer]
                texture = texture_for(Geometry.of(splitter.format(width)))
                short = sum(map(len, parts)) < size
                if any(parts) or not short:
                    tasks.append((short, offset, description, pool.submit(texture.decode, parts, True)))
    keys = defaultdict[int, dict[int, Partial]](dict)
    for offset, description, key in _decode_h264_keys(slicer, splitter, codestreams, truncated):
        keys[offset][description] = key
    for short, offset, description, task in sorted(tasks):
        # Complete descriptions sort first. Merging a truncated one with them would only add error.
        if not (short and offset in keys):
            keys[offset][description] = Partial(task.result(), np.ones(slicer.count, bool))
    return dict(keys)
