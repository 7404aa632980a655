"""Train the priors of the texture and motion contexts, on streams of the clips named."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

from training import Example, Family, main

import mdcvideo
from mdcvideo.arrays import Array
from mdcvideo.entropy import bitplanes
from mdcvideo.entropy.contexts import TEXTURE
from mdcvideo.entropy.state import SubbandLayout
from mdcvideo.jit.pool import SERIAL
from mdcvideo.media.picture import Geometry
from mdcvideo.motion.coding import MOTION, decode_field, encode_field
from mdcvideo.motion.field import BOTH, Field, MotionModel
from mdcvideo.schemes.live.scheme import frame_bytes
from mdcvideo.schemes.live.syntax import FrameParts
from mdcvideo.schemes.mctf.inventory import gop_entries
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.spatial.residual import ResidualCoder
from mdcvideo.stream.files import StoredStream

QUALITIES = (18, 30, 42, 54)
FRAMES = 65


def texture_example(layout: SubbandLayout, variant: str, data: bytes) -> Example:
    """The whole passes of a codestream, to be coded again."""
    found = bitplanes.decode(layout.state(), variant, data)

    def code(weights: Array) -> int:
        state = layout.state()
        state.values[:] = 0
        state.values[found.places] = found.values
        return len(bitplanes.encode(state, weights, bitplanes.Quantisation(found.phase, found.left_out))[0])

    return Example((f"texture-{variant}",), code)


def motion_length(field: Field, weights: Array) -> int:
    return len(encode_field(field, weights))


def in_mctf(stream: StoredStream) -> Iterator[Example]:
    _, decoder = scheme_named("single").structure(stream, SERIAL)
    for gop in stream.received_gops():
        for entry in gop_entries(decoder, gop):
            texture = decoder.texture(entry.time, entry.subband_index)
            variant = texture.profile.key_priors if entry.band == "low" else texture.profile.detail_priors
            for layout, data in zip(
                texture.layouts, decoder.parts(entry.time, entry.subband_index)[1:], strict=True
            ):
                if data:
                    yield texture_example(layout, variant, data)


def in_live(stream: StoredStream) -> Iterator[Example]:
    geometry = Geometry.of(stream.header.format)
    (layout,) = ResidualCoder(geometry).layouts
    for number in stream.received_gops():
        header, motion, residual = FrameParts.parse(frame_bytes(stream.packets(number)))
        if residual:
            yield texture_example(layout, "live", residual)
        if not header.key:
            field = decode_field(motion, geometry.shapes[0], BOTH, MotionModel(ratio=header.ratio))
            yield Example(("motion-live",), functools.partial(motion_length, field))


def examples(
    found_in: Callable[[StoredStream], Iterator[Example]], frames: int, path: str, **options: Any
) -> Iterator[Example]:
    """Those of one encode at each quality, each of a different part of the clip."""
    with mdcvideo.open_clip(path) as clip:
        length = clip.frame_count or frames
    for n, quality in enumerate(QUALITIES):
        skip = max(length - frames, 0) * n // len(QUALITIES)
        with mdcvideo.open_clip(path, skip=skip, frames=min(frames, length)) as clip:
            data = mdcvideo.encode(clip, quality=quality, **options).data
        with StoredStream(data) as stream:
            # Weight low-rate encodes up, because BD-rate measures relative savings.
            importance = (3e4 / (1e4 + stream.size())) ** 0.5
            yield from (example._replace(importance=importance) for example in found_in(stream))


FAMILIES = {
    "mctf": Family(
        {f"texture-{variant}": TEXTURE.size for variant in ("intra", "coarse", "fine", "synthetic")},
        functools.partial(examples, in_mctf, FRAMES, scheme="single", key_interval=64),
    ),
    "live": Family(
        {"texture-live": TEXTURE.size, "motion-live": MOTION.size},
        functools.partial(examples, in_live, FRAMES // 2, scheme="live", loss=0),
    ),
}

if __name__ == "__main__":
    main(__doc__, FAMILIES)
