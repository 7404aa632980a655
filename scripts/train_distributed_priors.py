"""Train the weights that the distributed schemes' contexts start from, on the clips named.

The priors are part of the stream format: new ones need a new format version.
Each frame is coded from the current priors, and what its weights learn is one Adagrad step.
"""

from __future__ import annotations

import argparse
import itertools
import random
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

import mdcvideo
from mdcvideo.entropy import mixer
from mdcvideo.jit.pool import Pool
from mdcvideo.media.picture import Geometry, Picture, to_picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.schemes.distributed import block_dct, block_syntax, exchange, soft_input
from mdcvideo.schemes.distributed.key_frames import wavelet_key
from mdcvideo.schemes.distributed.padding import Splitter
from mdcvideo.schemes.distributed.prism_encoder import PrismEncoder
from mdcvideo.schemes.distributed.side_information import Interpolation, Span, weighted_average
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder, BlockEncoder
from mdcvideo.schemes.distributed.trees import forest_for

FRAMES, FEWEST_FRAMES = 96, 25
STEP, DAMPING = 0.2 * 2**16, 0.05 * 2**16

Learnt = Iterator[tuple[str, np.ndarray]]


class PlainAnswers:
    """Every block as it is, which spares belief propagation."""

    def __init__(self, transmitter: exchange.Transmitter) -> None:
        self.transmitter = transmitter

    def answer(self, request: exchange.Request) -> exchange.Answer | None:
        return self.transmitter.answer(request._replace(size=exchange.PLAIN))


def wyner_ziv(
    video: mdcvideo.VideoFormat, pictures: list[Picture], step: int, chance: random.Random
) -> Learnt:
    geometry, gop = Geometry.of(video), len(pictures) - 1
    past, future = (wavelet_key(Splitter(video, 1), pictures[n], step / 2, True).decoded for n in (0, gop))
    time = chance.randrange(1, gop)
    forest = forest_for(geometry)
    reference = weighted_average(past, future, time / gop)
    blocks = BlockEncoder(forest, weighted_sum([(1, pictures[time]), (-1, reference)]), step)
    side = Interpolation(Span(past, future, geometry), time / gop, reference)
    decoder = BlockDecoder(forest, blocks.quantiser, side, refine=True)
    exchange.converse(decoder.dialogue(), PlainAnswers(blocks.transmitter))
    yield "soft-informed", decoder.models[0].mixer.weights
    yield "soft-blind", decoder.models[1].mixer.weights


def prism(video: mdcvideo.VideoFormat, pictures: list[Picture], step: int, chance: random.Random) -> Learnt:
    distance = chance.choice((0, 1, 1, 2))
    encoder = PrismEncoder(video, 16, "decoder", 1, Pool(1))
    previous, current = ([block_dct.analyse(plane) for plane in pictures[n]] for n in (0, distance))
    yield (
        "blocks-prism",
        block_syntax.write_blocks(encoder.blocks(current, previous, distance, step, True))[1],
    )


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
    chance = random.Random(1)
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
        video, pictures = chance.choice(clips)
        gop = chance.choice((2, 4, 8))
        pace = chance.choice((1, 2, 3))
        start = chance.randrange(len(pictures) - gop * pace)
        step = round(2 ** chance.uniform(7.5, 10))
        for name, weights in code(video, pictures[start::pace][: gop + 1], step, chance):
            priors = mixer.priors(name, sizes[name])
            change = (weights - priors).astype(float)
            energy[name] = energy[name] + change**2
            priors += (STEP * change / np.sqrt(energy[name])).astype(np.int32)
    for name, size in sizes.items():
        (mixer.priors(name, size) >> mixer.PRIOR_SHIFT).astype("<i2").tofile(mixer.PRIORS / f"{name}.bin")


if __name__ == "__main__":
    main()
