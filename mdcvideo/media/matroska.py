"""Just enough Matroska (RFC 9559) to pipe uncompressed frames to FFmpeg with their timestamps.

Raw video has no timestamps, and so cannot say that frames were left out. A stream here is a `header`, and
then a `block_prefix` before each frame's bytes. Its length is not stated, and it has no index.
"""

from __future__ import annotations

from mdcvideo.media.format import VideoFormat

_EBML, _DOC_TYPE, _SEGMENT, _INFO, _TIMESTAMP_SCALE = 0x1A45DFA3, 0x4282, 0x18538067, 0x1549A966, 0x2AD7B1
_TRACKS, _TRACK_ENTRY, _TRACK_NUMBER, _TRACK_TYPE, _CODEC_ID = 0x1654AE6B, 0xAE, 0xD7, 0x83, 0x86
_DEFAULT_DURATION, _VIDEO, _WIDTH, _HEIGHT, _FOURCC = 0x23E383, 0xE0, 0xB0, 0xBA, 0x2EB524
_CLUSTER, _TIMESTAMP, _SIMPLE_BLOCK = 0x1F43B675, 0xE7, 0xA3
_UNKNOWN_SIZE = (1 << 56) - 1
_VIDEO_TYPE, _KEY_FRAME = 1, 0x80
_TICK_NANOSECONDS = 1000


def _start(identifier: int, size: int) -> bytes:
    return identifier.to_bytes((identifier.bit_length() + 7) // 8) + (1 << 56 | size).to_bytes(8)


def _element(identifier: int, *parts: bytes | int) -> bytes:
    body = b"".join(part.to_bytes(8) if isinstance(part, int) else part for part in parts)
    return _start(identifier, len(body)) + body


def video_track(number: int, format: VideoFormat) -> bytes:
    """For frames of 4:2:0 at 8 bits."""
    picture = _element(_WIDTH, format.width), _element(_HEIGHT, format.height), _element(_FOURCC, b"I420")
    return _element(
        _TRACK_ENTRY,
        _element(_TRACK_NUMBER, number),
        _element(_TRACK_TYPE, _VIDEO_TYPE),
        _element(_CODEC_ID, b"V_UNCOMPRESSED"),
        _element(_DEFAULT_DURATION, round(10**9 / format.fps)),
        _element(_VIDEO, *picture),
    )


def header(*tracks: bytes) -> bytes:
    return (
        _element(_EBML, _element(_DOC_TYPE, b"matroska"))
        + _start(_SEGMENT, _UNKNOWN_SIZE)
        + _element(_INFO, _element(_TIMESTAMP_SCALE, _TICK_NANOSECONDS))
        + _element(_TRACKS, *tracks)
    )


def empty_cluster() -> bytes:
    return _element(_CLUSTER, _element(_TIMESTAMP, 0))


def block_prefix(track: int, seconds: float, size: int) -> bytes:
    """What goes before `size` bytes of a track. Each block has a cluster of its own."""
    fields = bytes([0x80 | track, 0, 0, _KEY_FRAME])
    timestamp = _element(_TIMESTAMP, round(seconds * 1e9 / _TICK_NANOSECONDS))
    inside = timestamp + _start(_SIMPLE_BLOCK, len(fields) + size) + fields
    return _start(_CLUSTER, len(inside) + size) + inside
