"""FFmpeg's arguments for a capture device or a camera's address, opened with no buffering."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.media.addresses import holds_secret, is_address, masked
from mdcvideo.media.ffmpeg import Ffmpeg, executable_with
from mdcvideo.media.ffmpeg_input import FfmpegInput

# Frame threads would each hold a frame back. `-fflags nobuffer` is not wanted: it discards what was probed,
# the first key frame included, and the reader drains that backlog anyway.
_LOW_DELAY = {"analyzeduration": "200000", "fpsprobesize": "0", "thread_type": "slice"}
_UDP_BUFFER = {"buffer_size": str(1 << 22)}
"""Room for the burst of a key frame. The system may grant less."""
_PROTOCOL_OPTIONS = {
    # `max_delay` is how long to wait for an RTP packet that is out of order, in microseconds.
    "rtsp": {"protocol_whitelist": "rtp,udp,tcp", "max_delay": "100000", **_UDP_BUFFER},
    "srt": {"protocol_whitelist": "srt"},
    "udp": {"protocol_whitelist": "udp", "overrun_nonfatal": "1", **_UDP_BUFFER},
}
_COMPRESSED = ("mjpeg", "h264", "hevc")


@dataclass(frozen=True)
class CameraRequest:
    """The camera's flags, parsed."""

    size: tuple[int, int] | None = None
    fps: Fraction | None = None
    pixels: str | None = None
    """FFmpeg's name for the pixel format or the codec that a device is to give."""
    options: Mapping[str, str] = field(default_factory=dict)
    """Further input options of FFmpeg's."""


class CameraInput(FfmpegInput):
    """Each `start` opens the source anew. All of its tracks are there for the output arguments to map."""

    is_live = True

    def __init__(self, source: str, request: CameraRequest) -> None:
        self.name, self.is_device = masked(source), not is_address(source)
        for key, value in request.options.items():
            if not re.fullmatch(r"[a-z]\w+", key):
                raise SettingsError(f"--camera-option {key!r} is not the name of an option of FFmpeg's")
            if holds_secret(f"{key}={value}"):
                raise SettingsError(f"--camera-option {key}: put it in the address, where it is kept secret")
        if self.is_device:
            options, self._source = _device(source, request)
            self._program = executable_with("device", options["f"])
        else:
            options, self._source = _address(source, request)
            scheme = self._source.partition(":")[0]
            self._program = executable_with("demuxer" if scheme == "rtsp" else "protocol", scheme)
        merged = {**_LOW_DELAY, **options, **request.options}
        self._options = [word for key, value in merged.items() for word in (f"-{key}", value)]

    def start(self, output: Sequence[str], options: Sequence[str] = (), last: bool = False) -> Ffmpeg:
        return Ffmpeg([*options, *self._options, "-i", self._source, *output], program=self._program)


def _address(source: str, request: CameraRequest) -> tuple[dict[str, str], str]:
    scheme, separator, rest = source.partition("://")
    if (options := _PROTOCOL_OPTIONS.get(scheme.lower())) is None:
        raise SettingsError(f"--camera {masked(source)}: an address must begin rtsp://, srt:// or udp://")
    if not rest or not source.isprintable():
        raise SettingsError(f"--camera {scheme}://: the address is empty, or has a control character")
    if request.pixels:
        raise SettingsError("--pix-fmt chooses what a capture device gives; an address has no such choice")
    return options, scheme.lower() + separator + rest


def _device(name: str, request: CameraRequest) -> tuple[dict[str, str], str]:
    """The input options and FFmpeg's name for a device of this system."""
    if not name or not name.isprintable() or Path(name).is_file():
        raise SettingsError(f"--camera {masked(name)!r} is not a device or an address; give a file as IN")
    system: str = sys.platform
    if system == "darwin":
        # FFmpeg's default of 29.97 frames/s is one that most of these cameras refuse.
        options, pixels_key = {"f": "avfoundation", "framerate": "30"}, "pixel_format"
    elif system == "win32":
        options, name = {"f": "dshow"}, name if name.startswith("video=") else f"video={name}"
        pixels_key = "vcodec" if request.pixels in _COMPRESSED else "pixel_format"
    else:
        options, pixels_key = {"f": "v4l2"}, "input_format"
        name = f"/dev/video{name}" if name.isdecimal() else name
        if not Path(name).is_char_device():
            found = ", ".join(sorted(map(str, Path("/dev").glob("video*")))) or "none"
            raise MediaError(f"{_without_login(name)} is not a capture device; this machine has {found}")
    if request.size:
        options["video_size"] = "{}x{}".format(*request.size)
    if request.fps:
        options["framerate"] = str(request.fps)
    if request.pixels:
        options[pixels_key] = request.pixels
    return options, name


def _without_login(name: str) -> str:
    """For what may be an address whose scheme was left out or mistyped."""
    return masked(f"://{name}").removeprefix("://")
