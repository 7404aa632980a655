import io

import cv2
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest

from mdcvideo.errors import MdcWarning, MediaError, SettingsError
from mdcvideo.media.stills import checked_image, read_image, write_image

pytestmark = pytest.mark.filterwarnings("error")


def noise(shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@pytest.mark.parametrize("suffix", [".png", ".TIF", ".pnm"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (5, 7, 3)])
def test_what_is_written_is_read_back(tmp_path, suffix, dtype, shape):
    image, path = noise(shape, dtype), tmp_path / f"é %d{suffix}"
    write_image(path, image)
    assert read_image(path).dtype == dtype and np.array_equal(read_image(path), image)


def test_channels_are_red_green_blue(tmp_path):
    (tmp_path / "red.ppm").write_bytes(b"P6 1 1 1023 " + bytes([3, 255, 0, 0, 0, 0]))
    assert read_image(tmp_path / "red.ppm").tolist() == [[[65535, 0, 0]]]
    write_image(tmp_path / "red.png", np.array([[[255, 0, 0]]], np.uint8))
    assert np.asarray(PIL.Image.open(tmp_path / "red.png")).tolist() == [[[255, 0, 0]]]


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_honoured(tmp_path, suffix, orientation):
    exif, path = PIL.Image.Exif(), tmp_path / f"turned{suffix}"
    exif[274] = orientation
    PIL.Image.fromarray(noise((6, 9, 3))).save(path, exif=exif)
    upright = np.asarray(PIL.ImageOps.exif_transpose(PIL.Image.open(io.BytesIO(path.read_bytes()))))
    assert upright.shape[0] == (9 if orientation > 4 else 6)
    assert np.array_equal(read_image(path), upright)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_alpha_is_announced_unless_it_is_opaque(tmp_path, dtype):
    image, white = noise((2, 2, 4), dtype), np.iinfo(dtype).max
    image[..., 3] = white
    cv2.imwrite(str(tmp_path / "a.png"), image)
    assert np.array_equal(read_image(tmp_path / "a.png"), image[..., 2::-1])
    image[0, 0, 3] = 0
    cv2.imwrite(str(tmp_path / "a.png"), image)
    with pytest.warns(MdcWarning, match="alpha channel is left out"):
        flat = read_image(tmp_path / "a.png")
    assert flat[0, 0].tolist() == [white] * 3 and np.array_equal(flat[1], image[1, :, 2::-1])


def test_palettes_and_further_pages(tmp_path):
    page = PIL.Image.fromarray(noise((4, 4, 3))).quantize(4)
    page.save(tmp_path / "pages.tif", save_all=True, append_images=[page])
    with pytest.warns(MdcWarning, match="only the first"):
        assert np.array_equal(read_image(tmp_path / "pages.tif"), np.asarray(page.convert("RGB")))


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".pgm"])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    write_image(path := tmp_path / f"cut{suffix}", noise((64, 64)))
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(MediaError, match=f"cut{suffix} is damaged"):
        read_image(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"YUV4MPEG2 W2 H2\n", "mdc encode"),
        (b"P5 100000 100000 255 ", "over the limit"),
        (b"P5 20000 2 255 ", "over the limit"),
        (cv2.imencode(".tif", np.zeros((2, 2), np.float32))[1].tobytes(), "floating-point"),
    ],
    ids=["empty", "video", "huge", "wide", "float"],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "in.png").write_bytes(content)
    with pytest.raises(MediaError, match=message):
        read_image(tmp_path / "in.png")


@pytest.mark.parametrize(
    "array", [np.zeros((2, 2)), np.zeros((2, 2, 5), np.uint8), np.zeros((0, 2), np.uint8)]
)
def test_other_arrays_are_refused(array):
    with pytest.raises(MediaError):
        checked_image(array)


@pytest.mark.parametrize("name", ["a.pgm", "a.jpg", "a.y4m", "a"])
def test_an_output_that_cannot_hold_the_image_is_refused(tmp_path, name):
    with pytest.raises(SettingsError):
        write_image(tmp_path / name, noise((2, 2, 3), np.uint16))
    assert not list(tmp_path.iterdir())
