"""Train the priors of `pursuit`'s atoms, on streams of the clips named.

Each clip is reduced to QCIF and 10 frames/s, the format that the scheme is meant for.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator

import numpy as np
from training import Example, Family, main

import mdcvideo
from mdcvideo.arrays import Array
from mdcvideo.jit.pool import SERIAL
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.pursuit.coding import ATOMS, SHAPES, Slice, decode_slice, encode_slice
from mdcvideo.schemes.pursuit.layout import PursuitLayout
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.spatial.conversion import converted
from mdcvideo.stream.files import StoredStream

FRAMES, STRIDE = 32, 3
QCIF = mdcvideo.VideoFormat(176, 144, fps=10)
ENCODES = (
    Options(set={"c": 50}),
    Options(set={"c": 120, "l": 20, "s": 60, "slice": 3}),
    Options(set={"c": 250}, descriptions=1),
)


def slice_length(found: Slice, bands: Array, roles: bool, weights: Array) -> int:
    return len(encode_slice(found.atoms, found.steps, bands, roles, weights))


def examples(path: str) -> Iterator[Example]:
    with mdcvideo.open_clip(path) as clip:
        chosen = itertools.islice(clip, 0, STRIDE * FRAMES, STRIDE)
        reduced = ArrayClip([converted(frame, clip.format, QCIF) for frame in chosen], QCIF)
    for options in ENCODES:
        # The search favours cheap shapes, so training under the old priors would only reinforce them.
        encoder = scheme_named("pursuit").encoder(reduced, options, SERIAL, np.zeros(SHAPES))
        with StoredStream(b"".join(map(bytes, encoder.packets()))) as stream:
            layout = PursuitLayout(stream.header)
            for gop in stream.received_gops():
                for number, data in stream.codestreams(gop).items():
                    if place := layout.atom_place(number):
                        syntax = layout.slices[place[0]], layout.loops > 1
                        code = functools.partial(slice_length, decode_slice(data, *syntax), *syntax)
                        yield Example(("atoms-inter",), code)


FAMILIES = {"pursuit": Family({"atoms-inter": ATOMS.size}, examples)}

if __name__ == "__main__":
    main(__doc__, FAMILIES)
