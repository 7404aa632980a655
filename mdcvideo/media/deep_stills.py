"""Stills with over 8 bits a sample, of which Pillow reads only the plainest kinds correctly."""

from __future__ import annotations

import io
import struct
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdcvideo.errors import MediaError

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

_WHITE = 65535
_PNG_DEPTH_AT = 24
# TIFF's tags.
_DEPTH, _PHOTOMETRIC, _SAMPLES, _PLANAR, _EXTRA_SAMPLES, _SAMPLE_FORMAT = 258, 262, 277, 284, 338, 339
_LAYOUT_TAGS = (256, 257, 259, 266, 274, 278, 317, 322, 323)
"""Size, compression, fill order, orientation, rows in a strip, predictor and tile size."""
_PIECE_TAGS = (273, 279, 324, 325)
"""The offsets and lengths of strips, and of tiles."""
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _PREMULTIPLIED, _LONG = 0, 1, 1, 4


def is_deep(file: ImageFile, data: bytearray) -> bool:
    """Whether the samples have more than 8 bits. Raises MediaError for those that uint16 cannot hold."""
    tags = getattr(file, "tag_v2", {})
    depth = np.max(tags.get(_DEPTH, 8))
    if file.mode == "F" or depth > 16 or np.max(tags.get(_SAMPLE_FORMAT, 1)) > 1:
        raise MediaError("its samples are signed, floating-point or over 16 bits; convert them to uint16")
    if file.format == "PNG":
        return data[_PNG_DEPTH_AT] == 16
    if file.format == "PPM":
        arguments = file.tile[0].args
        deep_colour = isinstance(arguments, tuple) and file.mode == "RGB" and arguments[-1] > 255
        return file.mode == "I" or deep_colour
    return bool(depth > 8)


def deep_pixels(file: ImageFile, data: bytearray) -> NDArray[np.uint16]:
    """Grey or RGB with white at 65535, and alpha if there is any."""
    tags = getattr(file, "tag_v2", {})
    if file.mode.startswith("I"):
        return _grey(file, tags)
    if file.mode == "CMYK":
        raise MediaError("16-bit CMYK cannot be read; convert it to RGB")
    if tags.get(_PLANAR) == 2:
        pixels = np.dstack([_tiff_plane(data, tags, plane) for plane in range(min(tags[_SAMPLES], 4))])
    else:
        pixels = _interleaved_colour(file, data)
    if pixels.shape[2:] == (4,) and not file.has_transparency_data:
        return pixels[..., :3]
    if tuple(tags.get(_EXTRA_SAMPLES, ()))[:1] == (_PREMULTIPLIED,):
        pixels[..., :3] = _stretched(pixels[..., :3], np.maximum(pixels[..., 3:], 1))
    return pixels


def _stretched(pixels: NDArray[Any], white: Any) -> NDArray[np.uint16]:
    """Samples scaled so that `white` becomes 65535."""
    scaled = (np.minimum(pixels, white).astype(np.uint32) * _WHITE + white // 2) // white
    stretched: NDArray[np.uint16] = scaled.astype(np.uint16)
    return stretched


def _grey(file: ImageFile, tags: Any) -> NDArray[np.uint16]:
    pixels = np.asarray(file).astype(np.uint16)
    if (clear := file.info.get("transparency")) is not None:
        return np.dstack([pixels, np.where(pixels == clear, 0, _WHITE).astype(np.uint16)])
    if (depth := int(np.max(tags.get(_DEPTH, 16)))) < 16:
        pixels = _stretched(pixels, (1 << depth) - 1)
    return ~pixels if tags.get(_PHOTOMETRIC) == _WHITE_IS_ZERO else pixels


def _interleaved_colour(file: ImageFile, data: bytearray) -> NDArray[np.uint16]:
    """Decode with OpenCV, as Pillow would keep only the top 8 bits."""
    import cv2

    white = file.tile[0].args[-1] if file.format == "PPM" else _WHITE  # type: ignore[index]
    if file.format != "PPM":
        file.load()  # Pillow raises on damage, which OpenCV would only print
    pixels: Any = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise MediaError("its 16-bit colour is damaged, or of a kind that cannot be read")
    if white != _WHITE:
        pixels = _stretched(pixels, int(white))
    ordered: NDArray[np.uint16] = pixels[..., [2, 1, 0, 3][: pixels.shape[2]]] if pixels.ndim == 3 else pixels
    return ordered


def _tiff_plane(data: bytearray, tags: Any, plane: int) -> NDArray[np.uint16]:
    """One plane of a planar TIFF, read through a new directory that describes it as a grey picture."""
    import PIL.Image

    entries = {tag: [tags[tag]] for tag in _LAYOUT_TAGS if tag in tags}
    entries |= {_DEPTH: [16], _PHOTOMETRIC: [_BLACK_IS_ZERO], _SAMPLES: [1]}
    for tag in filter(tags.__contains__, _PIECE_TAGS):
        count = len(tags[tag]) // tags[_SAMPLES]
        entries[tag] = list(tags[tag][plane * count : (plane + 1) * count])
    order = "<" if data.startswith(b"II") else ">"
    copy, directory = data + bytes(len(data) % 2), struct.pack(f"{order}H", len(entries))
    for tag, values in sorted(entries.items()):
        directory += struct.pack(
            f"{order}HHII", tag, _LONG, len(values), len(copy) if values[1:] else values[0]
        )
        copy += struct.pack(f"{order}{len(values)}I", *values)
    copy[2:8] = struct.pack(f"{order}HI", 42, len(copy))
    with PIL.Image.open(io.BytesIO(copy + directory + bytes(4)), formats=["TIFF"]) as grey:
        return np.asarray(grey).astype(np.uint16)
