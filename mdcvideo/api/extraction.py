"""`extract`: bitstream extraction, which cuts a scalable stream to a smaller one without decoding it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace

from mdcvideo.api.results import Encoded, deliver
from mdcvideo.errors import MdcWarning, SettingsError, StreamError
from mdcvideo.media.format import MAX_SIDE
from mdcvideo.media.output import StrPath
from mdcvideo.rate.allocation import Spool, allocate, budget
from mdcvideo.rate.extraction import gops_of
from mdcvideo.rate.parity import SYMBOL_BYTES, Parity, ratio_in
from mdcvideo.rate.protection import Delivery
from mdcvideo.schemes.registry import scheme_of
from mdcvideo.schemes.scheme import Scheme
from mdcvideo.sound.encoding import rate_beside_sound
from mdcvideo.spelling import parse_bitrate, parse_whole
from mdcvideo.stream.files import StoredStream, StreamSource
from mdcvideo.stream.header import MAX_GOP_LENGTH, Header
from mdcvideo.stream.packet import MIN_MTU
from mdcvideo.stream.sound import SoundQueue, holds_sound, interleaved

_MAX_SCALE_SHIFT = 2
_MAX_GOPS_PER_PACKET = 1000


def _halvings(flag: str, divisor: int, most: int) -> int:
    """log2 of `divisor`, which must be a power of two up to 2^`most`."""
    allowed = [1 << shift for shift in range(max(most, 0) + 1)]
    if divisor not in allowed:
        raise SettingsError(f"{flag} {divisor}: this stream allows {', '.join(map(str, allowed))}")
    return allowed.index(divisor)


def _extracted_header(stream: StoredStream, fps_divisor: int, scale_divisor: int) -> Header:
    """The header of the extracted stream."""
    header = stream.header
    scheme = scheme_of(header)
    if not isinstance(scheme, Scheme) or (levels := scheme.most_time_shift(header)) is None:
        raise StreamError(
            f"{stream.names[0]}: this stream of scheme {scheme.name} cannot be cut; encode it again"
        )
    if stream.gops > _MAX_GOPS_PER_PACKET * len(stream.received_gops()):
        raise StreamError(f"{stream.names[0]}: nearly all of its {stream.frames} frames are missing")
    time_shift = header.time_shift + _halvings("--fps-divisor", fps_divisor, levels - header.time_shift)
    scales_left = _MAX_SCALE_SHIFT - header.scale_shift
    scale_shift = header.scale_shift + _halvings("--scale-divisor", scale_divisor, scales_left)
    header = replace(header, frames=stream.frames, time_shift=time_shift, scale_shift=scale_shift)
    if stream.sound and not holds_sound(header):
        raise SettingsError(
            f"--fps-divisor {fps_divisor}: a stream with sound needs a frame a minute or more"
        )
    has_all = len(stream.present) == header.descriptions
    return header if has_all else replace(header, redundancy=None, loss=None, parity=False)


def extract(
    descriptions: StreamSource | Sequence[StreamSource],
    output: StrPath | None = None,
    *,
    bitrate: float | str | None = None,
    fps_divisor: int = 1,
    scale_divisor: int = 1,
    overwrite: bool = False,
) -> Encoded:
    """Cut a stream to a lower rate, frame rate or size, with the redundancy or loss that it was made for.

    Any sound is kept as it is, and counts towards `bitrate`.
    """
    began = time.perf_counter()
    kbps = None if bitrate is None else parse_bitrate(bitrate, "--bitrate")
    fps_divisor = parse_whole(fps_divisor, "--fps-divisor", 1, MAX_GOP_LENGTH)
    scale_divisor = parse_whole(scale_divisor, "--scale-divisor", 1, MAX_SIDE)
    same_format = fps_divisor == scale_divisor == 1
    if kbps is None and same_format:
        raise SettingsError("nothing to cut; give --bitrate, --fps-divisor or --scale-divisor")
    with StoredStream(descriptions) as stream:
        header = _extracted_header(stream, fps_divisor, scale_divisor)
        stored_kbps = stream.size() / budget(header, 1, stream.frames)
        if kbps and kbps > stored_kbps:
            message = f"the stream has only {stored_kbps:.1f} kbit/s, less than --bitrate {kbps:g}"
            warnings.warn(message, MdcWarning, stacklevel=2)
            kbps = stored_kbps
        present = sorted(stream.present)
        mtu = max(stream.largest_packet, MIN_MTU)
        sound_kbps = stream.sound.size() / budget(header, 1, stream.frames)
        # Parity that the header plans is made again by `allocate`. Plain parity is only in the packets.
        ratio = 0 if stream.header.parity else ratio_in(stream)
        spool, sound = Spool(gops_of(stream, header)), SoundQueue(list(stream.sound))
    with spool, rate_beside_sound(kbps, sound_kbps) as video_kbps:
        cut_from = (stored_kbps - sound_kbps) / (1 + ratio) if same_format else None
        bare = Delivery(
            video_kbps and video_kbps / (1 + ratio), mtu - SYMBOL_BYTES * (ratio > 0), cut_from=cut_from
        )
        packets = allocate(header, bare, spool)
        packets = interleaved(
            header, Parity(ratio, video_kbps).added_to(packets) if ratio else packets, sound.before
        )
        delivered = deliver(packets, present, output, overwrite)
    frames = -(-spool.frames >> header.time_shift)
    seconds = time.perf_counter() - began
    return Encoded(scheme_of(header).name, header.output_format, frames, *delivered, seconds)
