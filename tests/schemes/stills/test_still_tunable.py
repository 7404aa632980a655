from dataclasses import replace

import numpy as np
import pytest

import mdcvideo
from mdcvideo.media.stills import image_format
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.schemes.stills.tiles import Tiling
from mdcvideo.stream.header import Header
from tests.schemes.stills.samples import decoded, psnr, scene


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1), (33, 47, 3), (9, 1601), (520, 515)])
def test_lossless_is_exact_even_for_the_harshest_samples(shape, dtype):
    image = np.random.default_rng(0).integers(0, 2, shape).astype(dtype) * np.iinfo(dtype).max
    assert np.array_equal(decoded(mdcvideo.encode_image(image, lossless=True).data), image)


def test_sixteen_bits_have_no_cap_on_quality():
    image = scene(dtype=np.uint16)
    streams = [mdcvideo.encode_image(image, scheme="single", bpp=bpp).data for bpp in (4, 6, 8, 10, 16)]
    qualities = [psnr(image, decoded(data)) for data in streams]
    assert min(np.diff(qualities)) > 9
    assert np.array_equal(decoded(streams[-1]), image)


def test_a_rate_that_allows_it_gives_the_exact_image():
    image = scene(colour=True)
    needed = sum(mdcvideo.encode_image(image, scheme="single", lossless=True).bpp.values())
    data = mdcvideo.encode_image(image, scheme="single", bpp=1.05 * needed).data
    assert np.array_equal(decoded(data), image)


def test_redundancy_trades_the_centre_for_the_sides():
    image = scene()
    low, high = (mdcvideo.encode_image(image, bpp=2, redundancy=share).data for share in (0, 1))
    assert psnr(image, decoded(low)) > psnr(image, decoded(high)) + 1
    assert psnr(image, decoded(high[0])) > min(psnr(image, decoded(side)) for side in low) + 1


def test_many_descriptions_share_the_image_evenly():
    image = scene(300, 520)
    data = mdcvideo.encode_image(image, bpp=1, descriptions=5, redundancy=0).data
    qualities = [psnr(image, decoded(data[:count])) for count in range(1, 6)]
    assert min(np.diff(qualities)) > 0.1 and max(map(len, data)) < 2 * min(map(len, data))


@pytest.mark.parametrize("shape", [(769, 5), (900, 1537)])
def test_tiles_hold_every_coefficient_once(shape):
    tiling = Tiling(image_format(np.zeros(shape, np.uint8)), 2, False)
    numbers = np.arange(1, np.prod(shape) + 1)
    tiles = [tiling.cut([numbers.reshape(shape)], tile) for tile in range(tiling.count)]
    assert tiling.count > 1 and np.count_nonzero(tiles) == len(numbers)
    restored = np.zeros(shape, np.int32)
    for tile, parts in enumerate(tiles):
        tiling.paste([restored], tile, parts)
    assert np.array_equal(restored.ravel(), numbers)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({}, "--unlimited"), ({"frames": 2}, "one whole frame"), ({"scheme": 23}, "upgrade")],
)
def test_invalid_headers_are_refused(changes, message):
    header = Header(16, mdcvideo.VideoFormat(8000, 8000, chroma="444"), 1, 1, 1, (0,))
    packets = Packetiser(replace(header, **changes), 0, 1200).pack_whole(Gop(0, 1, []))
    with pytest.raises(mdcvideo.StreamError, match=message):
        decoded(bytes(packets[0]))
