"""The video and sound tracks of a container, as FFmpeg's log lists them."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

_STREAM = re.compile(r"^  Stream #0:(\d+)\S*: (\w+): (.*(?:\n +alpha_mode.*)?)", re.MULTILINE | re.IGNORECASE)
SOUND_LEFT_OUT = "audio is left out (encode and send keep it with --audio KBPS)"
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}


@dataclass(frozen=True)
class Track:
    stream: str = "V:0"
    """FFmpeg's specifier for it. The default is the first video stream."""
    details: str = ""
    """What FFmpeg says of it: codec, pixel format, size, rates and dispositions."""
    alpha_stream: str | None = None
    """The stream that holds its transparency, as in AVIF."""

    @property
    def codec(self) -> str:
        return self.details.partition(" ")[0].rstrip(",")

    @property
    def area(self) -> int:
        size = re.search(r", (\d+)x(\d+)", self.details)
        return int(size[1]) * int(size[2]) if size else 0

    @property
    def channels(self) -> int:
        """Of sound, once any more than two are mixed down."""
        return 1 if re.search(r" Hz, (mono|1 channels)", self.details) else 2

    @property
    def is_default(self) -> bool:
        return "(default)" in self.details

    @property
    def decoder(self) -> list[str]:
        """Input options. FFmpeg's own VP8 and VP9 decoders would ignore WebM's transparency."""
        needed = "alpha_mode" in self.details.lower() and self.codec in _ALPHA_DECODERS
        return [f"-c:{self.stream}", _ALPHA_DECODERS[self.codec]] if needed else []

    def filtered(self, filters: str) -> list[str]:
        """The output options that pass this track through a chain of filters."""
        if self.alpha_stream:
            return ["-filter_complex", f"[0:{self.stream}][0:{self.alpha_stream}]alphamerge,{filters}", "-an"]
        return ["-map", f"0:{self.stream}", "-vf", filters]


def _streams(log: list[str]) -> list[tuple[str, str, str]]:
    """The index, kind and details of each stream of the input."""
    return _STREAM.findall(re.split(r"\nStream mapping:|\nOutput #", "\n".join(log))[0])


def sound_track(log: list[str]) -> Track | None:
    """The default sound track, or else the first."""
    tracks = [Track(index, details) for index, kind, details in _streams(log) if kind == "Audio"]
    return max(tracks, key=lambda track: track.is_default, default=None)


def video_tracks(log: list[str]) -> list[Track]:
    """The video tracks in the file's order, without cover art."""
    tracks: list[Track] = []
    for index, kind, details in _streams(log):
        if kind != "Video" or "(attached pic)" in details:
            continue
        track = Track(index, details)
        if tracks and _is_alpha_of(track, tracks[-1]):
            tracks[-1] = replace(tracks[-1], alpha_stream=index)
        else:
            tracks.append(track)
    return tracks


def _is_alpha_of(track: Track, before: Track) -> bool:
    """AVIF follows each picture or sequence with a grey one of the same size, if it has transparency."""
    alike = track.codec == before.codec == "av1" and track.area == before.area
    return alike and ", gray" in track.details and not before.alpha_stream and "av01 /" in track.details
