"""`encode_image` and `decode_image`: still images to descriptions, and back."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict, Unpack

from mdcvideo.api.decoding import ALWAYS_ALLOWED_BYTES, MAX_EXPANSION, warn_of_losses
from mdcvideo.api.results import deliver
from mdcvideo.errors import OutputError, SettingsError, StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.arrays import as_samples
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.output import StrPath, check_writable
from mdcvideo.media.stills import Image, checked_image, image_format, output_suffix, read_image, write_image
from mdcvideo.schemes.options import Options, between
from mdcvideo.schemes.registry import image_scheme_named, image_scheme_of
from mdcvideo.schemes.stills.scheme import Erasure, ImageScheme, check_still
from mdcvideo.spelling import parse_path
from mdcvideo.stream.files import StoredStream, StreamSource
from mdcvideo.stream.packet import Packet

BPP_RANGE = between(1e-6, 1e4)
VIDEO_ONLY_FLAGS = frozenset({"bitrate", "filter", "preset", "cbr"})


class ImageOptions(TypedDict, total=False):
    """The flags of `mdc image encode`, except `--bpp`."""

    scheme: str
    quality: float | None
    lossless: bool
    redundancy: float | None
    loss: float | None
    descriptions: int | None
    levels: int | None
    mtu: int
    fec: str | None
    set: Mapping[str, object] | None


@dataclass(frozen=True)
class EncodedImage:
    scheme: str
    format: VideoFormat
    sizes: dict[str, int]
    """The bytes of each description, by its letter."""
    paths: tuple[Path, ...]
    """The files written, if an output was named."""
    data: tuple[bytes, ...]
    """The descriptions themselves, if no output was named."""
    seconds: float
    """How long the work took."""

    @property
    def bpp(self) -> dict[str, float]:
        pixels = self.format.width * self.format.height
        return {letter: 8 * size / pixels for letter, size in self.sizes.items()}


@dataclass(frozen=True, eq=False)
class DecodedImage:
    scheme: str
    descriptions: str
    """The letters of the descriptions that it was decoded from."""
    pixels: Image
    """Rows x columns of grey, or rows x columns x RGB; uint8 or uint16, as the source was."""


def _checked_options(options: Mapping[str, object], has_size: bool) -> Options:
    if unknown := sorted(options.keys() & VIDEO_ONLY_FLAGS):
        raise SettingsError(f"--{unknown[0]} is for video; the size of a still is given by --bpp")
    chosen = Options.parse(options)
    for flag in ("quality", "lossless"):
        if has_size and chosen.gives(flag):
            raise SettingsError(f"--bpp and --{flag} exclude each other; give one")
    return chosen


def encode_image(
    image: StrPath | Image,
    output: StrPath | None = None,
    *,
    bpp: float | str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Unpack[ImageOptions],
) -> EncodedImage:
    """Code a still as the files `output`.A.mdc, `output`.B.mdc and so on; or, with no `output`, as bytes.

    `image` is a file, or an array of grey or RGB. `bpp` counts all bits of all descriptions, per pixel.
    """
    began = time.perf_counter()
    chosen = _checked_options(options, bpp is not None)
    scheme = image_scheme_named(chosen.scheme)
    bits = None if bpp is None else BPP_RANGE.parse(bpp, "--bpp")
    scheme.check(chosen)
    pixels = read_image(image) if isinstance(image, str | os.PathLike) else checked_image(as_samples(image))
    format = image_format(pixels)
    count = chosen.descriptions or scheme.descriptions[0]
    if bits:
        chosen = replace(chosen, bitrate=bits * format.width * format.height / 1000)

    def packets() -> Iterator[Packet]:
        """A generator, so that an existing output file is refused before any encoding is done."""
        with Pool(threads) as pool:
            yield from scheme.encode(pixels, chosen, pool)

    delivered = deliver(packets(), range(count), output, overwrite)
    return EncodedImage(scheme.name, format, *delivered, time.perf_counter() - began)


def _check_expansion(stream: StoredStream, scheme: ImageScheme) -> None:
    """Refuse a decompression bomb: a small stream whose image would need a great deal of memory."""
    format = stream.header.format
    memory = scheme.working_bytes * format.frame_bytes // format.dtype.itemsize
    if memory > max(ALWAYS_ALLOWED_BYTES // 4, MAX_EXPANSION * stream.size()):
        raise StreamError(
            f"{stream.size()} bytes claim an image of {format.width} x {format.height}, which would take "
            f"over the limit of {MAX_EXPANSION} times their size in memory\n"
            "If you trust them, give --unlimited."
        )


def decode_image(
    descriptions: StreamSource | Sequence[StreamSource],
    output: StrPath | None = None,
    *,
    side: str | None = None,
    erase: float | str = 0,
    seed: int = 0,
    threads: int | None = None,
    overwrite: bool = False,
    unlimited: bool = False,
) -> DecodedImage:
    """Decode a still from its stream's name, its files or their bytes; and write it, if `output` is given.

    `side` limits decoding to some descriptions, such as "A" or "AC". `erase` drops that share of the
    coefficients at random, as the experiments in Petrisor's thesis do. `unlimited` lifts the limit on how
    large an image a small stream may decode to.
    """
    probability = between(0, 1).parse(erase, "--erase")
    erasure = Erasure(probability, between(0, 2**53, whole=True).parse(seed, "--seed"))
    with StoredStream(descriptions, side) as stream, Pool(threads) as pool:
        try:
            scheme = image_scheme_of(stream.header)
            check_still(stream.header)
            if probability and not scheme.erasable:
                raise SettingsError(f"scheme {scheme.name} has no --erase; lose packets with `mdc channel`")
            if output is not None:
                if stream.is_among(parse_path(output, "the output")):
                    raise OutputError(f"{output} is one of the descriptions; name another output")
                output_suffix(output, stream.header.format)
                check_writable([output], overwrite)
            if not unlimited:
                _check_expansion(stream, scheme)
            pixels = scheme.decode(stream, pool, erasure)
        except StreamError as error:
            raise StreamError(f"{' + '.join(stream.names)}: {error}") from None
        warn_of_losses(stream)
    if output is not None:
        write_image(output, pixels, overwrite=overwrite)
    return DecodedImage(scheme.name, stream.letters, pixels)
