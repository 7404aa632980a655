import cv2
import numpy as np
import pytest
from scipy.linalg import hadamard

from mdcvideo.jit.compile import kernel
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import Geometry
from mdcvideo.motion.block_matching import Match, mismatch, sampled_sad
from mdcvideo.motion.field import BOTH, FUTURE, INTRA, PAST, Block, Motion, MotionModel
from mdcvideo.motion.pyramid import build_pyramid
from mdcvideo.motion.rd_cost import EFFORTS
from mdcvideo.motion.search import find_motion
from tests.clips import wall

GEOMETRY = Geometry.of(VideoFormat(160, 128, chroma="mono"))


def panned(x, y, seed=0):
    shift = np.float32([[1, 0, -60 - x], [0, 1, -60 - y]])
    luma = cv2.warpAffine(1000 * wall(260, 300, seed), shift, (160, 128), flags=cv2.INTER_LANCZOS4)
    return (luma.astype(np.int16),)


def found(picture, references, **choices):
    pyramids = [build_pyramid(each[0], 13) for each in references]
    return find_motion(picture, pyramids, 4, GEOMETRY, **choices).cells


@kernel
def measure(match, block, motion, exact):
    return mismatch(match, block, motion, 1 << 60) if exact else sampled_sad(match, block, motion, 1 << 60)


@pytest.mark.parametrize("block", [Block(1, 2, 0), Block(0, 0, 1), Block(0, 2, 1), Block(0, 0, 2)])
def test_sad_and_coding_cost_equal_their_plain_twins(block):
    random = np.random.default_rng(0)
    luma, wanted = random.integers(0, 256, (2, 16, 24))
    pyramid, current = (build_pyramid(each.astype(np.int16) - 128, 8) for each in (luma, wanted))
    tiles = wanted.reshape(2, 8, 3, 8).swapaxes(1, 2).reshape(2, 3, 64).astype(np.uint8)
    match, padded, size = (
        Match(tiles, current.samples, pyramid, pyramid, 300),
        np.pad(luma, 40, "edge"),
        2 ** block[2],
    )
    for x, y in random.integers(-30, 30, (20, 2)).tolist():
        errors = (wanted - padded[40 + y : 56 + y, 40 + x : 64 + x]).reshape(2, 8, 3, 8).swapaxes(1, 2)
        errors = errors[block.y : block.y + size, block.x : block.x + size]
        sizes = np.abs(hadamard(8) @ errors @ hadamard(8))
        small = np.minimum(sizes, 300)
        asked = match, block, Motion(PAST, 4 * x, 4 * y, 0, 0)
        assert measure(*asked, False) == np.abs(errors).sum()
        assert measure(*asked, True) == (small * (small + (sizes - small >> 2))).sum()


@pytest.mark.parametrize("preset", EFFORTS)
@pytest.mark.parametrize(("x", "y"), [(0, 0), (1.25, -0.5), (-37.75, 22)])
def test_a_pan_is_found_to_the_quarter_pixel(x, y, preset):
    cells = found(panned(x, y), [panned(0, 0)], effort=EFFORTS[preset])
    assert cells[6, 12, :3].tolist() == [PAST, 4 * x, 4 * y]


def test_precision_and_smallest_block_are_respected():
    picture = (np.where(np.arange(160) < 72, panned(2.25, 0)[0], panned(-3.5, 1)[0]),)
    cells = found(picture, [panned(0, 0)], model=MotionModel(precision=0, min_log2_size=2))
    assert not np.any(cells[cells[..., 0] != INTRA][:, 1:5] % 4)
    assert cells[..., 5].min() == 2


def test_small_blocks_follow_an_edge_that_halves_an_8_by_8_block():
    picture = (np.where(np.arange(160) < 76, panned(2, 0)[0], panned(-3, 1)[0]),)
    cells = found(picture, [panned(0, 0)], model=MotionModel(precision=0, overlap=0, cell=4))
    assert cells.shape[:2] == (32, 40)
    assert np.median(cells[:, 18:20, [1, 2, 5]], 0).tolist() == [[8, 0, 0], [-12, 4, 0]]
    assert cells[0, 0, 5] > 2


def test_modes_follow_the_scene():
    def usual(*references):
        return np.bincount(found(panned(1, 0), references)[..., 0].ravel()).argmax()

    noisy = [
        (each[0] + np.random.default_rng(n).integers(-200, 200, (128, 160), np.int16),)
        for n, each in enumerate([panned(0, 0), panned(2, 0)])
    ]
    assert usual(*noisy) == BOTH
    assert usual(panned(0, 0, seed=1), panned(2, 0)) == FUTURE
    assert usual((panned(0, 0, seed=1)[0] * 3,)) == INTRA
