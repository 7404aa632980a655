import struct
import zlib

import numpy as np
import PIL.Image
import pytest

from mdcvideo.errors import MdcWarning
from mdcvideo.media.stills import read_image
from tests.media.samples import saved

RGB = np.random.default_rng(0).integers(0, 65536, (4, 6, 3), np.uint16)


def tiff(strips, samples, order="<", depth=16, photometric=2, **others):
    """A TIFF of 6 x 4 pixels. Further tags are given as t284=2."""
    body = b"".join(strips)
    body += bytes(len(body) % 2)
    lengths = [len(strip) for strip in strips]
    tags = {256: [6], 257: [4], 258: [depth] * samples, 259: [1], 262: [photometric], 277: [samples]}
    tags |= {273: list(8 + np.cumsum([0, *lengths[:-1]])), 278: [4], 279: lengths}
    tags |= {int(name[1:]): [value] for name, value in others.items()}
    directory = struct.pack(f"{order}H", len(tags))
    for tag, values in sorted(tags.items()):
        packed = struct.pack(f"{order}{len(values)}H", *values)
        field = packed.ljust(4, b"\0") if len(values) < 3 else struct.pack(f"{order}I", 8 + len(body))
        directory += struct.pack(f"{order}HHI", tag, 3, len(values)) + field
        body += packed
    mark = b"II" if order == "<" else b"MM"
    return mark + struct.pack(f"{order}HI", 42, 8 + len(body)) + body + directory + bytes(4)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("deflated", [False, True])
def test_planar_colour(tmp_path, order, deflated):
    strips = [RGB[y : y + 2, :, n].astype(f"{order}u2").tobytes() for n in range(3) for y in (0, 2)]
    strips = [zlib.compress(strip) for strip in strips] if deflated else strips
    content = tiff(strips, 3, order, t284=2, t278=2, t259=8 if deflated else 1)
    assert np.array_equal(read_image(saved(tmp_path / "a.tif", content)), RGB)


@pytest.mark.parametrize("deflated", [False, True])
def test_white_is_zero(tmp_path, deflated):
    strip = RGB[..., 0].astype("<u2").tobytes()
    content = tiff([zlib.compress(strip) if deflated else strip], 1, photometric=0, t259=8 if deflated else 1)
    assert np.array_equal(read_image(saved(tmp_path / "a.tif", content)), 65535 - RGB[..., 0])


def test_12_bits_span_the_whole_range(tmp_path):
    content = tiff([bytes.fromhex("fff000800" * 8)], 1, depth=12, photometric=1)
    assert read_image(saved(tmp_path / "a.tif", content))[0, :3].tolist() == [65535, 0, 32776]


@pytest.mark.parametrize("planar", [1, 2])
@pytest.mark.parametrize(("kind", "level"), [(1, 52767), (2, 42767)], ids=["premultiplied", "straight"])
def test_alpha_is_laid_over_white(tmp_path, planar, kind, level):
    pixels = np.full((4, 6, 4), [20000, 20000, 20000, 32768], "<u2")
    strips = [pixels.tobytes()] if planar == 1 else [pixels[..., n].tobytes() for n in range(4)]
    with pytest.warns(MdcWarning, match="over white"):
        flat = read_image(saved(tmp_path / "a.tif", tiff(strips, 4, t284=planar, t338=kind)))
    assert np.abs(flat.astype(int) - level).max() <= 1


def test_the_transparent_level_of_a_grey_png(tmp_path):
    PIL.Image.fromarray(np.array([[1000, 1001]], np.uint16)).save(tmp_path / "a.png", transparency=1000)
    with pytest.warns(MdcWarning, match="over white"):
        assert read_image(tmp_path / "a.png").tolist() == [[65535, 1001]]
