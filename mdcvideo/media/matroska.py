"""Just enough Matroska (RFC 9559) to pipe uncompressed frames and sound to FFmpeg with their timestamps.

Raw video has no timestamps, and so cannot say that frames were left out. A stream here is a `header`, and
then a `block_prefix` before each frame's bytes. Its length is not stated, and it has no index.
"""

from __future__ import annotations

import struct

from mdcvideo.media.format import VideoFormat
from mdcvideo.media.soundtrack import SAMPLE_RATE, Samples

VIDEO, _SOUND = 1, 2
"""The tracks' numbers, which are also Matroska's codes for their types."""

_EBML, _DOC_TYPE, _SEGMENT, _INFO, _TIMESTAMP_SCALE = 0x1A45DFA3, 0x4282, 0x18538067, 0x1549A966, 0x2AD7B1
_TRACKS, _TRACK_ENTRY, _TRACK_NUMBER, _TRACK_TYPE, _CODEC_ID = 0x1654AE6B, 0xAE, 0xD7, 0x83, 0x86
_DEFAULT_DURATION, _VIDEO, _WIDTH, _HEIGHT, _FOURCC = 0x23E383, 0xE0, 0xB0, 0xBA, 0x2EB524
_CLUSTER, _TIMESTAMP, _SIMPLE_BLOCK = 0x1F43B675, 0xE7, 0xA3
_UNKNOWN_SIZE = (1 << 56) - 1
_AUDIO, _SAMPLING_FREQUENCY, _CHANNELS, _BIT_DEPTH = 0xE1, 0xB5, 0x9F, 0x6264
_DISPLAY_UNIT, _UNKNOWN_UNIT = 0x54B2, 4
_KEY_FRAME = 0x80
_TICK_NANOSECONDS = 1000
_FOURCCS = {"420": b"I420", "422": b"Y42B", "444": b"444P", "mono": b"Y800"}
_DEEP_FOURCCS = {"420": b"Y3\x0b", "422": b"Y3\x0a", "444": b"Y3\0", "mono": b"Y1\0"}
"""FFmpeg's, for little-endian samples. The last byte is the depth."""


def _start(identifier: int, size: int) -> bytes:
    return identifier.to_bytes((identifier.bit_length() + 7) // 8) + (1 << 56 | size).to_bytes(8)


def _element(identifier: int, *parts: bytes | int) -> bytes:
    body = b"".join(part.to_bytes(8) if isinstance(part, int) else part for part in parts)
    return _start(identifier, len(body)) + body


def _track(number: int, codec: bytes, *details: bytes) -> bytes:
    fields = _element(_TRACK_NUMBER, number), _element(_TRACK_TYPE, number), _element(_CODEC_ID, codec)
    return _element(_TRACK_ENTRY, *fields, *details)


def _video_track(format: VideoFormat) -> bytes:
    deep = _DEEP_FOURCCS[format.chroma] + bytes([format.depth])
    fourcc = _element(_FOURCC, deep if format.depth > 8 else _FOURCCS[format.chroma])
    size = _element(_WIDTH, format.width), _element(_HEIGHT, format.height)
    # Without this unit, FFmpeg would take the samples to be square.
    picture = _element(_VIDEO, *size, fourcc, _element(_DISPLAY_UNIT, _UNKNOWN_UNIT))
    return _track(VIDEO, b"V_UNCOMPRESSED", _element(_DEFAULT_DURATION, round(10**9 / format.fps)), picture)


def _sound_track(channels: int) -> bytes:
    rate = _element(_SAMPLING_FREQUENCY, struct.pack(">d", SAMPLE_RATE))
    audio = _element(_AUDIO, rate, _element(_CHANNELS, channels), _element(_BIT_DEPTH, 16))
    return _track(_SOUND, b"A_PCM/INT/LIT", audio)


def header(format: VideoFormat, channels: int = 0) -> bytes:
    """With no `channels` there is no sound track."""
    tracks = [_video_track(format), _sound_track(channels) if channels else b""]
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


def sound_block(start: int, samples: Samples) -> bytes:
    """Sound from sample number `start` on."""
    data = samples.astype("<i2").tobytes()
    return data and block_prefix(_SOUND, start / SAMPLE_RATE, len(data)) + data
