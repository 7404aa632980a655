"""Still images: reading, writing, and conversion to a one-frame clip for measuring quality."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdcvideo.errors import MdcWarning, MediaError, SettingsError
from mdcvideo.media.clip import Clip
from mdcvideo.media.colour import BT601, rgb_to_yuv
from mdcvideo.media.deep_stills import deep_pixels, is_deep
from mdcvideo.media.format import MAX_PIXELS, Frame, VideoFormat
from mdcvideo.media.output import StrPath, is_stream, output_file
from mdcvideo.media.source import ByteSource

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

Image = NDArray[Any]
"""Rows x columns of grey, or rows x columns x RGB; uint8 or uint16."""

SUFFIXES = (".png", ".pgm", ".ppm", ".pnm", ".tif", ".tiff", ".jpg", ".jpeg")
_READERS = ("PNG", "JPEG", "TIFF", "PPM", "BMP", "WEBP")
_SIGNATURE = re.compile(rb"\x89PNG\r\n|\xff\xd8\xff|II[*+]\0|MM\0[*+]|P[1-6]\s|BM....\0\0|RIFF....WEBP", re.S)
_MAX_FILE_BYTES = 1 << 31
_EXIF_ORIENTATION = 274
# For each EXIF orientation: whether to transpose, and then the steps down and across.
_ORIENTATIONS = {
    2: (0, 1, -1),
    3: (0, -1, -1),
    4: (0, -1, 1),
    5: (1, 1, 1),
    6: (1, 1, -1),
    7: (1, -1, -1),
    8: (1, -1, 1),
}


def image_format(image: Image) -> VideoFormat:
    """A still is one frame at 1 frame/s."""
    chroma = "mono" if image.ndim == 2 else "444"
    depth = 8 * image.itemsize
    return VideoFormat(image.shape[1], image.shape[0], Fraction(1), chroma, depth, range="full")


def checked_image(pixels: NDArray[Any], name: str = "the image") -> Image:
    """Validate a grey or RGB array as an `Image`. One with alpha is composited over white, with a warning."""
    if pixels.dtype.kind != "u" or pixels.itemsize > 2:
        raise MediaError(f"{name} is {pixels.dtype}; round it to uint8, or to uint16 with white at 65535")
    if pixels.ndim not in (2, 3) or pixels.shape[2:] not in ((), (1,), (2,), (3,), (4,)):
        raise MediaError(f"{name} has the shape {pixels.shape}, and not rows x columns (x RGB)")
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    image_format(pixels)
    if pixels.shape[2:] in ((2,), (4,)):
        pixels = _flattened(pixels[..., :-1], pixels[..., -1], name)
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)


def _flattened(colour: Image, alpha: NDArray[Any], name: str) -> Image:
    white = np.iinfo(colour.dtype).max
    if alpha.min() == white:
        return colour
    _warn(f"{name}: its alpha channel is left out, and what is transparent is laid over white")
    flat = np.empty_like(colour)
    for channel in range(colour.shape[2]):
        below_white = (white - colour[..., channel]).astype(np.uint32)
        flat[..., channel] = white - (below_white * alpha + white // 2) // white
    return flat


def _warn(message: str) -> None:
    warnings.warn(message, MdcWarning, stacklevel=3)


def read_image(path: StrPath) -> Image:
    """A PNG, PGM, PPM, TIFF, JPEG, BMP or WebP file, upright. "-" is standard input."""
    with closing(ByteSource.open(path)) as source:
        name, data = source.name, bytearray()
        if not _SIGNATURE.match(head := source.peek(16)):
            what = "is not a PNG, PGM, PPM, TIFF, JPEG, BMP or WebP image; for video, use `mdc encode`"
            raise MediaError(f"{name} {what if head else 'is empty'}")
        while chunk := source.read_some(1 << 20):
            data += chunk
            if len(data) > _MAX_FILE_BYTES:
                raise MediaError(f"{name} is over the limit of {_MAX_FILE_BYTES} bytes")
    pixels, notes = _parsed(data, name)
    for note in notes:
        _warn(f"{name}: {note}")
    return checked_image(pixels, name)


def _parsed(data: bytearray, name: str) -> tuple[NDArray[Any], list[str]]:
    import PIL.Image

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            PIL.Image.open(io.BytesIO(data), formats=_READERS) as file,
        ):
            VideoFormat(*file.size)
            return _pixels(file, data), _left_out(file)
    except PIL.Image.DecompressionBombError:
        raise MediaError(f"{name} is over the limit of {MAX_PIXELS} pixels") from None
    except MediaError as error:
        raise MediaError(f"{name}: {error}") from None
    except PIL.UnidentifiedImageError:
        raise MediaError(f"{name} is damaged, or of a kind that cannot be read; save it as PNG") from None
    except MemoryError:
        raise
    except Exception as error:  # Pillow's parsers raise many kinds
        raise MediaError(f"{name} is damaged or cut short: {error}") from None


def _left_out(file: ImageFile) -> list[str]:
    """Warnings about what reading this file discards or converts."""
    profile = file.info.get("icc_profile") or b"sRGB"
    is_srgb = b"sRGB" in profile or "sRGB".encode("utf-16-be") in profile
    notes = {
        "only the first of its pictures is used": _has_several(file),
        f"{file.mode} is converted to RGB": file.mode in ("CMYK", "LAB"),
        "its colour profile is left out": not is_srgb,
    }
    return [note for note, applies in notes.items() if applies]


def _has_several(file: ImageFile) -> bool:
    """Whether the file has several pictures. The previews in a camera's JPEG (MPO) do not count."""
    return file.format != "MPO" and bool(getattr(file, "is_animated", False))


def _pixels(file: ImageFile, data: bytearray) -> NDArray[Any]:
    if is_deep(file, data):
        pixels: NDArray[Any] = deep_pixels(file, data)
    else:
        mode = ("L" if file.mode in ("1", "L", "LA") else "RGB") + "A" * file.has_transparency_data
        pixels = np.asarray(file if file.mode == mode else file.convert(mode))
    # Pillow and OpenCV both apply a TIFF's orientation as they load it.
    orientation = 1 if file.format == "TIFF" else file.getexif().get(_EXIF_ORIENTATION, 1)
    transposed, down, across = _ORIENTATIONS.get(orientation, (0, 1, 1))
    return (pixels.swapaxes(0, 1) if transposed else pixels)[::down, ::across]


def output_suffix(path: StrPath, format: VideoFormat) -> str:
    """The file type for a path, after checking that it can hold an image of this format. A pipe gets PNG."""
    suffix = Path(path).suffix.lower() or (".png" if is_stream(path) else "")
    if suffix not in SUFFIXES:
        raise SettingsError(f"-o {os.fspath(path)} must end in {', '.join(SUFFIXES)}")
    if suffix == ".pgm" and format.chroma != "mono":
        raise SettingsError(f"-o {os.fspath(path)}: PGM cannot hold colour; use .ppm or .png")
    if suffix in (".jpg", ".jpeg") and format.depth > 8:
        raise SettingsError(f"-o {os.fspath(path)}: JPEG cannot hold 16 bits; use .png or .tif")
    return suffix


def write_image(path: StrPath, image: Image, *, overwrite: bool = False) -> None:
    import cv2

    suffix = output_suffix(path, image_format(image))
    if suffix == ".ppm" and image.ndim == 2:
        image = np.dstack([image] * 3)
    _, data = cv2.imencode(suffix, image[..., ::-1] if image.ndim == 3 else image)
    with output_file(path, overwrite=overwrite) as file:
        file.write(data.data)


def is_still(path: StrPath) -> bool:
    """Whether a file holds one picture, of a kind that `read_image` takes."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as opened:
            if not _SIGNATURE.match(opened.read(16)) or Path(path).suffix.lower() in (".mjpg", ".mjpeg"):
                return False
            import PIL.Image

            with warnings.catch_warnings(action="ignore"), PIL.Image.open(opened, formats=_READERS) as file:
                return file.format == "TIFF" or not _has_several(file)
    except Exception:  # the caller then opens it as video, which reports the error
        return False


class StillClip(Clip):
    """An image as a clip of one frame, for measuring.

    Colour becomes full-range BT.601 in floating point: rounding would add an error of its own.
    """

    frame_count = 1
    rereadable = True

    def __init__(self, image: Image, name: str = "the image") -> None:
        self.image = image
        self.name = name
        self.format = image_format(image)

    def __iter__(self) -> Iterator[Frame]:
        if self.image.ndim == 2:
            yield (self.image,)
            return
        middle = 1 << self.format.depth - 1
        colour = self.image.astype(np.float32)
        yield tuple(colour @ row + middle * (index > 0) for index, row in enumerate(rgb_to_yuv(BT601)))
