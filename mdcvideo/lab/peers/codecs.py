"""x264, x265 and Snow through FFmpeg: frames to access units and back, on one thread."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdcvideo.errors import MediaError
from mdcvideo.lab.scratch import run_ffmpeg, write_planes
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.layout import planar_name
from mdcvideo.media.padding import cropped, padded, padded_format

_START_CODE = b"\0\0\1"
_USER_DATA_SEI = b"\x06\x05"
"""The SEI message in which x264 writes its version and options: some 700 bytes that no decoder needs."""
_SMALLEST_SIDE = 64
"""x265 and Snow refuse much smaller pictures."""
_IVF_HEADER, _IVF_FRAME = struct.Struct("<4sHH4sHHIII4x"), struct.Struct("<IQ")


class AccessUnit(NamedTuple):
    """One coded frame."""

    time: int
    """Its index in display order."""
    key: bool
    parts: tuple[bytes, ...]
    """Its NAL units without start codes; for Snow, the whole frame."""


@dataclass(frozen=True)
class Codec:
    name: str
    decoder: str
    depths: tuple[int, ...]
    conceals: bool
    """Whether FFmpeg's decoder conceals errors in a damaged frame."""
    quantisers: tuple[float, float]
    """The range of its CRF, or of Snow's qscale."""

    def is_parameter_set(self, part: bytes) -> bool:
        """Whether a NAL unit is a VPS, SPS or PPS."""
        if self.name == "x264":
            return part[0] & 31 in (7, 8)
        return self.name == "x265" and part[0] >> 1 in (32, 33, 34)


X264 = Codec("x264", "h264", (8, 10), True, (1, 51))
X265 = Codec("x265", "hevc", (8, 10, 12), False, (1, 51))
SNOW = Codec("snow", "snow", (8,), False, (0.1, 200))


@dataclass(frozen=True)
class Tuning:
    preset: str = "medium"
    tune: str = "psnr"
    gop: int = 32
    """The most frames from one key frame to the next."""
    open_gop: bool = False
    b_frames: int | None = None
    slice_bytes: int | None = None
    """For x264: the largest slice, so that each packet decodes alone."""


def encoder_arguments(codec: Codec, tuning: Tuning, quantiser: float) -> list[str]:
    """FFmpeg's output options. The quantiser is the CRF, or Snow's qscale."""
    shared = ["-threads", "1", "-g", str(tuning.gop)]
    if codec == SNOW:
        search = ["-motion_est", "iter"] if tuning.preset == "slow" else []
        references = [] if tuning.preset == "fast" else ["-refs", "3"]
        return [
            *("-c:v", "snow", *shared, "-q:v", f"{quantiser:.3f}", "-flags", "+qpel+mv4"),
            *("-cmp", "1", "-subcmp", "1", "-mbcmp", "1", *search, *references),
        ]
    own = [f"open-gop={int(tuning.open_gop)}"]
    if codec == X265:
        own += ["info=0", "pools=none", "frame-threads=1", "log-level=error", "repeat-headers=1"]
    elif tuning.slice_bytes:
        own.append(f"slice-max-size={tuning.slice_bytes}")
    return [
        *("-c:v", f"lib{codec.name}", *shared, "-preset", tuning.preset, "-crf", f"{quantiser:.3f}"),
        *(() if tuning.tune == "none" else ("-tune", tuning.tune)),
        *(() if tuning.b_frames is None else ("-bf", str(tuning.b_frames))),
        *(f"-{codec.name}-params", ":".join(own)),
    ]


def coded_format(codec: Codec, format: VideoFormat) -> VideoFormat:
    """The nearest format that the codec takes: even sides, and flat chroma for grey."""
    if format.depth not in codec.depths:
        raise MediaError(f"{codec.name} codes {' or '.join(map(str, codec.depths))} bits, not {format.depth}")
    if codec == SNOW and format.chroma == "422":
        raise MediaError("snow codes 4:2:0 and 4:4:4, not 4:2:2")
    return padded_format(format, 2 if codec == X264 else _SMALLEST_SIDE)


class PeerEncoder:
    """Encodes the same frames at any quantiser. It stores them in `folder`, which nothing else may use."""

    def __init__(
        self, codec: Codec, tuning: Tuning, format: VideoFormat, frames: Iterable[Frame], folder: Path
    ) -> None:
        self._codec, self._tuning, self._folder = codec, tuning, folder
        coded = coded_format(codec, format)
        self._input = write_planes(folder / "source", coded, (padded(frame, coded) for frame in frames))

    def __call__(self, quantiser: float) -> list[AccessUnit]:
        return self.run(encoder_arguments(self._codec, self._tuning, quantiser))

    def run(self, options: Sequence[str]) -> list[AccessUnit]:
        """The access units in decoding order. Only the first keeps its parameter sets."""
        stream, index = self._folder / "stream", self._folder / "index"
        arguments = [
            *self._input,
            *options,
            *("-fps_mode", "passthrough", "-stats_enc_post", f"file:{index}"),
            *("-stats_enc_post_fmt", "{pts} {size} {key}", "-f", "rawvideo", f"file:{stream}"),
        ]
        run_ffmpeg(arguments, f"encode with {self._codec.name}")
        units: list[AccessUnit] = []
        with stream.open("rb") as file:
            for time, size, key in map(str.split, index.read_text().splitlines()):
                units.append(AccessUnit(int(time), key == "K", self._parts(file.read(int(size)), not units)))
        return units

    def _parts(self, coded: bytes, first: bool) -> tuple[bytes, ...]:
        if self._codec == SNOW:
            return (coded,)
        parts = filter(None, (part.rstrip(b"\0") for part in coded.split(_START_CODE)))
        return tuple(
            part
            for part in parts
            if not (self._codec == X264 and part.startswith(_USER_DATA_SEI))
            and (first or not self._codec.is_parameter_set(part))
        )


def decode_units(
    codec: Codec, format: VideoFormat, units: Sequence[AccessUnit], folder: Path
) -> dict[int, Frame]:
    """Decode the access units to frames, by display index. The frames are memory-mapped from `folder`."""
    coded = coded_format(codec, format)
    stream, index, samples = folder / "stream", folder / "index", folder / "samples"
    with stream.open("wb") as file:
        file.writelines(_as_ivf(codec, coded, units))
    arguments = [
        *("-threads", "1", "-flags", "+output_corrupt", "-flags2", "+showall", "-max_error_rate", "1"),
        *("-copyts", "-c:v", codec.decoder, "-f", "ivf", "-i", f"file:{stream}"),
        *("-fps_mode", "passthrough", "-threads", "1"),
        *("-enc_time_base", "demux", "-stats_enc_pre", f"file:{index}", "-stats_enc_pre_fmt", "{pts}"),
        *("-pix_fmt", planar_name(coded.chroma, coded.depth), "-f", "rawvideo", f"file:{samples}"),
    ]
    run_ffmpeg(arguments, f"decode {codec.name}")
    times = list(map(int, index.read_text().split()))
    if not times:
        return {}
    stored = np.memmap(samples, coded.dtype.newbyteorder("<"), "r").reshape(len(times), -1)
    return {time: cropped(row, coded, format) for time, row in zip(times, np.asarray(stored), strict=True)}


def _as_ivf(codec: Codec, format: VideoFormat, units: Sequence[AccessUnit]) -> Iterator[bytes]:
    """Wrap access units in IVF, the simplest container with time stamps, so that lost frames leave gaps."""
    fourcc = codec.decoder.upper().encode()
    yield _IVF_HEADER.pack(b"DKIF", 0, _IVF_HEADER.size, fourcc, format.width, format.height, 30, 1, 0)
    prefix = b"" if codec == SNOW else b"\0" + _START_CODE
    for unit in units:
        data = b"".join(prefix + part for part in unit.parts)
        yield _IVF_FRAME.pack(len(data), unit.time) + data
