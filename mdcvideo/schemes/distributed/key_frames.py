"""The key frames of the Wyner-Ziv schemes: H.264 intra pictures, or the embedded wavelet coder's."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.jit.pool import Pool
from mdcvideo.media.picture import Geometry, Picture, to_frame, to_picture
from mdcvideo.rate.gop import BASE_LAYER_SLOPE, Codestream
from mdcvideo.schemes.distributed import layout
from mdcvideo.schemes.distributed.h264 import H264
from mdcvideo.schemes.distributed.layout import H264_KEY, WAVELET_KEY, codestream_number
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.schemes.distributed.zero_padding import Splitter
from mdcvideo.spatial.texture import RESOLUTIONS, Target, texture_for
from mdcvideo.stream.bits import Malformed, read_varint, varints

H264_DEPTH = 8
Keys = dict[int, Picture]
"""The pictures of one time, by description."""


class CodedKey(NamedTuple):
    codestreams: list[Codestream]
    """Their numbers are only their kinds; the caller adds the offset and description."""
    decoded: Picture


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
        codestreams.append(Codestream(WAVELET_KEY + resolution, prefix + data, rd_points))
    return CodedKey(codestreams, texture.decode([data for data, _ in coded], True))


def h264_keys(splitter: Splitter, pictures: Sequence[Picture], quantiser: int, preset: str) -> list[CodedKey]:
    """Code key frames, all of one width, in one run of FFmpeg."""
    width = pictures[0][0].shape[1]
    codec = H264(splitter.format(width))
    coded, decoded = codec.encode([to_frame(picture, H264_DEPTH) for picture in pictures], quantiser, preset)
    keys = []
    for access_unit, frame in zip(coded, decoded, strict=True):
        data = layout.with_width(splitter.widths, width, layout.with_length(access_unit))
        keys.append(CodedKey([Codestream.base_layer(H264_KEY, data)], to_picture(frame, H264_DEPTH)))
    return keys


def decode_keys(
    splitter: Splitter, codestreams: Mapping[int, bytes], pool: Pool, partial: bool
) -> dict[int, Keys]:
    """A GOP's key frames by offset. With `partial`, one truncated H.264 picture may be among them."""
    keys = defaultdict[int, Keys](dict)
    batches = defaultdict(list)
    tasks = []
    for description, offset in np.ndindex(splitter.count, GOP_LENGTH + 1):
        numbers = (codestream_number(offset, kind, description) for kind in range(layout.SYNDROMES))
        h264, first, *finer = (codestreams.get(number, b"") for number in numbers)
        width, data = layout.read_width(splitter.widths, h264 or first)
        if data and h264:
            data, whole = layout.read_length(data)
            if whole:
                batches[width].append((offset, description, data))
            elif partial and not keys and (frame := H264(splitter.format(width)).decode_start(data)):
                keys[offset][description] = to_picture(frame, H264_DEPTH)
        elif data:
            with contextlib.suppress(Malformed):
                size, at = read_varint(data, 0)
                parts = [data[at:], *finer]
                texture = texture_for(Geometry.of(splitter.format(width)))
                truncated = sum(map(len, parts)) < size
                if any(parts) or not truncated:
                    tasks.append((truncated, offset, description, pool.submit(texture.decode, parts, True)))
    for width, batch in batches.items():
        frames = H264(splitter.format(width)).decode_each([data for _, _, data in batch])
        for (offset, description, _), frame in zip(batch, frames, strict=True):
            if frame:
                keys[offset][description] = to_picture(frame, H264_DEPTH)
    for truncated, offset, description, task in sorted(tasks):
        # Complete descriptions sort first. Merging a truncated one with them would only add error.
        if not (truncated and offset in keys):
            keys[offset][description] = task.result()
    return dict(keys)
