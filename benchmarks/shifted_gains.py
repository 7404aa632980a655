"""What the second approximation of `shifted` gains, before the decoder rounds to whole levels.

The first table is the experiment of Table 3.11 in Petrisor's thesis; the second is the half-step
offset of its section 5.2.

    python benchmarks/shifted_gains.py IMAGE...
"""

from __future__ import annotations

import functools
import sys
from pathlib import Path

import numpy as np

import mdcvideo
from mdcvideo.cli.console import print_table
from mdcvideo.jit.pool import Pool
from mdcvideo.media.stills import Image, read_image
from mdcvideo.metrics.psnr import plane_mse, psnr_from_mse
from mdcvideo.schemes.stills.planes import to_planes
from mdcvideo.schemes.stills.quantiser import BITS
from mdcvideo.schemes.stills.scheme import Erasure
from mdcvideo.schemes.stills.shifted import ShiftedDecoder
from mdcvideo.stream.files import StoredStream

OFFSET_STEPS = (8, 32, 128)


def luma_psnr(image: Image, levels: int, **settings: object) -> float:
    data = mdcvideo.encode_image(image, scheme="shifted", levels=levels, set={"strands": 1, **settings}).data
    with StoredStream(data) as stream:
        plane = ShiftedDecoder.of(stream, Pool(1), Erasure()).plane(0)
    return float(psnr_from_mse(plane_mse(plane, to_planes(image, BITS, np.float32)[0]), 255))


def step_one(image: Image) -> list[str]:
    # Fixed weights leave the second approximation out, which is the plain inverse of one basis.
    basis, projected, dual = (
        luma_psnr(image, 1, step=1, dead_zone=1, estimate=estimate, iterations=iterations)
        for estimate, iterations in (("fixed", 0), ("selective", 10), ("dual", 0))
    )
    return [f"{basis:.2f}", f"{projected - basis:+.2f}", f"{dual - basis:+.2f}"]


def offset_gains(image: Image) -> list[str]:
    quality = functools.partial(luma_psnr, image, 3)
    return [f"{quality(step=step, offset=True) - quality(step=step):+.3f}" for step in OFFSET_STEPS]


if __name__ == "__main__":
    images = {Path(path).stem: read_image(path) for path in sys.argv[1:]} or sys.exit(__doc__)
    header = ("step 1", "one basis", "projections", "dual frame")
    print_table([(name, *step_one(image)) for name, image in images.items()], header)
    print()
    header = ("offset", *(f"step {step}" for step in OFFSET_STEPS))
    print_table([(name, *offset_gains(image)) for name, image in images.items()], header)
