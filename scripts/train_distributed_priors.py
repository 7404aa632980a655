"""Train the weights that the distributed schemes' contexts start from, on the clips named.

The priors are part of the stream format: new ones need a new format version.
Each frame is coded from the current priors, and the change in its weights is the gradient of an Adagrad step.
"""

from __future__ import annotations

import argparse
import itertools
import random
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import mdcvideo
from mdcvideo.entropy import mixer
from mdcvideo.jit.pool import Pool
from mdcvideo.media.picture import Geometry, Picture, to_picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.schemes.distributed import block_dct, block_syntax, exchange, soft_input
from mdcvideo.schemes.distributed.key_frames import wavelet_key
from mdcvideo.schemes.distributed.prism_encoder import PrismEncoder
from mdcvideo.schemes.distributed.side_information import Interpolation, KeyPair, weighted_average
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder, BlockEncoder
from mdcvideo.schemes.distributed.trees import forest_for
from mdcvideo.schemes.distributed.zero_padding import Splitter

FRAMES, FEWEST_FRAMES = 96, 25
STEP, DAMPING = 0.2 * 2**16, 0.05 * 2**16

Learnt = Iterator[tuple[str, np.ndarray]]


@dataclass
class PlainAnswers:
    """Answers every request with the plain block, so that training need not run belief propagation."""

    buffer: exchange.SyndromeBuffer

    def answer(self, request: exchange.SyndromeRequest) -> exchange.Answer | None:
        return self.buffer.answer(request._replace(size=exchange.PLAIN))


def wyner_ziv(video: mdcvideo.VideoFormat, pictures: list[Picture], step: int, rng: random.Random) -> Learnt:
    geometry, interval = Geometry.of(video), len(pictures) - 1
    past, future = (
        wavelet_key(Splitter(video, 1), pictures[n], step / 2, True).decoded for n in (0, interval)
    )
    time = rng.randrange(1, interval)
    forest = forest_for(geometry)
    reference = weighted_average(past, future, time / interval)
    blocks = BlockEncoder(forest, weighted_sum([(1, pictures[time]), (-1, reference)]), step)
    side = Interpolation(KeyPair(past, future, geometry), time / interval, reference)
    decoder = BlockDecoder(forest, blocks.quantiser, side, refine=True)
    exchange.run_exchange(decoder.requests(), PlainAnswers(blocks.buffer))
    yield "soft-informed", decoder.models[0].mixer.weights
    yield "soft-blind", decoder.models[1].mixer.weights


def prism(video: mdcvideo.VideoFormat, pictures: list[Picture], step: int, rng: random.Random) -> Learnt:
    distance = rng.choice((0, 1, 1, 2))
    encoder = PrismEncoder(video, 16, "decoder", 1, Pool(1))
    previous, current = ([block_dct.analyse(plane) for plane in pictures[n]] for n in (0, distance))
    _, weights = block_syntax.write_blocks(encoder.blocks(current, previous, distance, step, True))
    yield "blocks-prism", weights


FAMILIES = {
    "wyner-ziv": (wyner_ziv, dict.fromkeys(("soft-blind", "soft-informed"), soft_input.SOFT.size)),
    "prism": (prism, {"blocks-prism": block_syntax.BLOCKS.size}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("clips", nargs="+", help="QCIF trains fastest")
    parser.add_argument("--examples", type=int, default=600)
    arguments = parser.parse_args()
    clips = []
    rng = random.Random(1)
    code, sizes = FAMILIES[arguments.family]
    for path in arguments.clips:
        with mdcvideo.open_clip(path) as clip:
            frames = itertools.islice(clip, FRAMES)
            clips.append((clip.format, [to_picture(frame, clip.format.depth) for frame in frames]))
        if len(clips[-1][1]) < FEWEST_FRAMES:
            parser.error(f"{path} has fewer than {FEWEST_FRAMES} frames")
    for name, size in sizes.items():
        np.zeros(size, "<i2").tofile(mixer.PRIORS / f"{name}.bin")
    energy: dict[str, np.ndarray] = defaultdict(lambda: np.array(DAMPING**2))
    for _ in range(arguments.examples):
        video, pictures = rng.choice(clips)
        interval = rng.choice((2, 4, 8))
        stride = rng.choice((1, 2, 3))
        start = rng.randrange(len(pictures) - interval * stride)
        step = round(2 ** rng.uniform(7.5, 10))
        for name, weights in code(video, pictures[start::stride][: interval + 1], step, rng):
            priors = mixer.priors(name, sizes[name])
            change = (weights - priors).astype(float)
            energy[name] = energy[name] + change**2
            priors += (STEP * change / np.sqrt(energy[name])).astype(np.int32)
    for name, size in sizes.items():
        (mixer.priors(name, size) >> mixer.PRIOR_SHIFT).astype("<i2").tofile(mixer.PRIORS / f"{name}.bin")


if __name__ == "__main__":
    main()
