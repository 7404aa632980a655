"""Train the priors of the texture and motion contexts on the clips named.

The priors are part of the stream format: released ones must never change. Each codestream is coded from
the current priors, and the change in its adaptive weights is the gradient for one Adagrad step.
"""

from __future__ import annotations

import argparse
import functools
import random
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import mdcvideo
from mdcvideo.arrays import Array
from mdcvideo.entropy import bitplanes, mixer
from mdcvideo.entropy.bitplanes import PASSES, Quantisation
from mdcvideo.entropy.contexts import TEXTURE
from mdcvideo.entropy.state import BitPlaneState
from mdcvideo.motion import coding
from mdcvideo.motion.field import Field
from mdcvideo.schemes.live import encoder as live_encoder
from mdcvideo.schemes.mctf import subbands

QUALITIES = (18, 30, 42, 54)
FRAMES = 65
ENCODES = {
    "mctf": [(FRAMES, {"scheme": "single", "key_interval": 64})],
    "live": [(FRAMES // 2, {"scheme": "live", "loss": 0})],
}
"""For each family of schemes, the length and options of the encodes to learn from."""
VARIANTS = {"mctf": (("intra", "coarse", "fine", "synthetic"), ()), "live": (("live",), ("live",))}
"""Its latest variants of the texture and of the motion priors."""
STEP = 0.1 * 2**16
DAMPING = 0.02 * 2**16

Example = Callable[[], int]
"""Encodes one codestream again, and returns its length."""


def code_texture(
    state: BitPlaneState, places: Array, values: Array, variant: str, quantisation: Quantisation
) -> int:
    state.values[:] = 0
    state.values[places] = values
    return len(bitplanes.encode(state, variant, quantisation)[0])


def collect(
    path: str, quality: int, skip: int, frames: int, motions: bool, **options: Any
) -> list[tuple[Example, int]]:
    """The codestreams of one encode, and their lengths."""
    examples, encode_texture = [], bitplanes.encode

    def record_texture(state: BitPlaneState, variant: str, quantisation: Quantisation) -> tuple[bytes, Array]:
        data, rd_points = encode_texture(state, variant, quantisation)
        places = np.flatnonzero(np.abs(state.values) >> quantisation.passes_left_out // PASSES)
        if data:
            values = state.values[places]
            example = functools.partial(code_texture, state, places, values, variant, quantisation)
            examples.append((example, len(data)))
        return data, rd_points

    def record_field(field: Field) -> bytes:
        data = coding.encode_field(field)
        if motions:
            examples.append((lambda: len(coding.encode_field(field)), len(data)))
        return data

    with (
        mock.patch.object(bitplanes, "encode", record_texture),
        mock.patch.object(subbands, "encode_field", record_field),
        mock.patch.object(live_encoder, "encode_field", record_field),
        mdcvideo.open_clip(path, skip=skip, frames=frames) as clip,
    ):
        mdcvideo.encode(clip, quality=quality, threads=1, **options)
    return examples


def train(examples: list[tuple[Example, float]], weights: dict[str, Array], epochs: int) -> None:
    squares, used = defaultdict(lambda: DAMPING**2), []

    def watched(contexts: mixer.Contexts, coder: mixer.RangeCoder, variant: str, rate: int) -> mixer.Mixer:
        name = f"{contexts.name}-{variant}"
        used[:] = name, weights[name].astype(np.int32)
        return mixer.Mixer(coder, used[1], rate)

    with mock.patch.object(mixer.Contexts, "mixer", watched):
        for epoch in range(epochs):
            random.Random(epoch).shuffle(examples)
            sizes = defaultdict(float)
            for example, importance in examples:
                length, (name, learned) = example(), used
                sizes[name] += length * importance
                change = (learned - weights[name].astype(np.int32)) * importance
                squares[name] = squares[name] + change**2
                weights[name] += STEP * (1 - epoch / epochs) * change / np.sqrt(squares[name])
            totals = {name: round(size) for name, size in sorted(sizes.items())}
            print(f"epoch {epoch + 1}:", totals, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=ENCODES)
    parser.add_argument("clips", nargs="+", metavar="CLIP")
    parser.add_argument("--epochs", type=int, default=4)
    arguments = parser.parse_args()
    textures, motions = VARIANTS[arguments.family]
    sizes = {f"texture-{kind}": TEXTURE.size for kind in textures}
    sizes |= {f"motion-{kind}": coding.MOTION.size for kind in motions}
    for name, size in sizes.items():
        path = mixer.PRIORS / f"{name}.bin"
        if not path.exists() or path.stat().st_size != 2 * size:
            path.write_bytes(bytes(2 * size))
    examples = []
    for path in arguments.clips:
        with mdcvideo.open_clip(path) as clip:
            spare = max((clip.frame_count or 0) - FRAMES, 0)
        for n, quality in enumerate(QUALITIES):
            for frames, options in ENCODES[arguments.family]:
                codestreams = collect(
                    path, quality, spare * n // len(QUALITIES), frames, bool(motions), **options
                )
                # Weight low-rate encodes up, because BD-rate measures relative savings.
                importance = (3e4 / (1e4 + sum(length for _, length in codestreams))) ** 0.5
                examples += [(example, importance) for example, _ in codestreams]
    weights = {name: mixer.priors(name, size).astype(float) for name, size in sizes.items()}
    train(examples, weights, arguments.epochs)
    for name, trained in weights.items():
        np.rint(trained / 2**mixer.PRIOR_SHIFT).astype("<i2").tofile(mixer.PRIORS / f"{name}.bin")


if __name__ == "__main__":
    main()
