"""Train the priors of the distributed schemes, on frames drawn from the clips named. QCIF trains fastest."""

from __future__ import annotations

import functools
import itertools
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from training import Example, Family, main

import mdcvideo
from mdcvideo.arrays import Array
from mdcvideo.entropy.ldpca import ODDS_UNIT
from mdcvideo.jit.pool import SERIAL
from mdcvideo.media.picture import Geometry, Picture, to_picture
from mdcvideo.media.weighted_sum import weighted_sum
from mdcvideo.schemes.distributed import block_dct, block_syntax, exchange, soft_input
from mdcvideo.schemes.distributed.key_frames import wavelet_key
from mdcvideo.schemes.distributed.prism_encoder import PrismEncoder
from mdcvideo.schemes.distributed.side_information import Interpolation, KeyPair, weighted_average
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder, BlockEncoder
from mdcvideo.schemes.distributed.trees import forest_for
from mdcvideo.schemes.distributed.zero_padding import Splitter
from mdcvideo.stream.packet import DEFAULT_MTU

FRAMES = 96
"""The most frames read of a clip. It gives one example for every two."""
INTERVALS, STRIDES = (2, 4, 8), (1, 2, 3)
SOFT_NAMES = "soft-informed", "soft-blind"


@dataclass
class PlainAnswers:
    """Answers every request with the plain block, so that training need not run belief propagation."""

    buffer: exchange.SyndromeBuffer
    decoder: BlockDecoder
    nats: float = 0.0
    """The information of the blocks so far, under both of the decoder's models."""

    def answer(self, request: exchange.SyndromeRequest) -> exchange.Answer | None:
        signs = 1 - 2.0 * self.buffer.blocks[request.block][: request.length]
        for model in self.decoder.models:
            self.nats += np.logaddexp(0, signs * model.odds[: request.length] / ODDS_UNIT).sum()
        return self.buffer.answer(request._replace(size=exchange.PLAIN))


def wyner_ziv(video: mdcvideo.VideoFormat, pictures: list[Picture], step: int, rng: random.Random) -> Example:
    geometry, interval = Geometry.of(video), len(pictures) - 1
    past, future = (
        wavelet_key(Splitter(video, 1), pictures[n], step / 2, True).decoded for n in (0, interval)
    )
    time = rng.randrange(1, interval)
    forest = forest_for(geometry)
    reference = weighted_average(past, future, time / interval)

    def code(informed: Array, blind: Array) -> float:
        blocks = BlockEncoder(forest, weighted_sum([(1, pictures[time]), (-1, reference)]), step)
        side = Interpolation(KeyPair(past, future, geometry), time / interval, reference)
        decoder = BlockDecoder(forest, blocks.quantiser, side, refine=True, priors=(informed, blind))
        exchange.run_exchange(decoder.requests(), answers := PlainAnswers(blocks.buffer, decoder))
        return answers.nats / math.log(256)

    return Example(SOFT_NAMES, code)


def prism(video: mdcvideo.VideoFormat, pictures: list[Picture], step: int, rng: random.Random) -> Example:
    distance = rng.choice((0, 1, 1, 2))
    encoder = PrismEncoder(video, 16, "decoder", 1, DEFAULT_MTU, SERIAL)
    previous, current = ([block_dct.analyse(plane) for plane in pictures[n]] for n in (0, distance))
    planes = encoder.blocks(current, previous, distance, step, True)
    return Example(("blocks-prism",), lambda weights: len(block_syntax.write_blocks(planes, weights)))


def examples(example: Callable[..., Example], path: str) -> Iterator[Example]:
    """Key intervals of several lengths and frame rates, at several steps."""
    with mdcvideo.open_clip(path) as clip:
        video = clip.format
        pictures = [to_picture(frame, video.depth) for frame in itertools.islice(clip, FRAMES)]
    spans = [pair for pair in itertools.product(INTERVALS, STRIDES) if math.prod(pair) < len(pictures)]
    rng = random.Random(1)
    for _ in range(len(pictures) // 2 if spans else 0):
        interval, stride = rng.choice(spans)
        start = rng.randrange(len(pictures) - interval * stride)
        yield example(video, pictures[start::stride][: interval + 1], round(2 ** rng.uniform(7.5, 10)), rng)


FAMILIES = {
    "wyner-ziv": Family(
        dict.fromkeys(SOFT_NAMES, soft_input.SOFT.size), functools.partial(examples, wyner_ziv)
    ),
    "prism": Family({"blocks-prism": block_syntax.BLOCKS.size}, functools.partial(examples, prism)),
}

if __name__ == "__main__":
    main(__doc__, FAMILIES)
