"""`live` for files, where no reports come. On a link, `transport/live_sender.py` drives the encoder."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mdcvideo.errors import SettingsError, StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_FRAMES, Frame, VideoFormat
from mdcvideo.media.picture import Geometry, to_frame
from mdcvideo.rate.allocation import stream_id
from mdcvideo.rate.bucket import LeakyBucket
from mdcvideo.rate.layers import PathOutlook, Protector, deal
from mdcvideo.schemes.live.decoder import FrameDecoder
from mdcvideo.schemes.live.rate_control import Budget, ConstantStep, StepControl
from mdcvideo.schemes.live.structure import STEP_PATTERN, stripe_count
from mdcvideo.schemes.options import DEFAULT_LOSS, MAX_KEY_INTERVAL, Options, between, setting
from mdcvideo.schemes.scheme import Encoding, Scheme
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.layered import frame_rows
from mdcvideo.stream.md_fec import MAX_ROWS, rows_of
from mdcvideo.stream.packet import MAX_DESCRIPTIONS, Packet
from mdcvideo.stream.parameters import Parameters, parameter
from mdcvideo.stream.trailer import header_payload, trailer_bytes, trailers

HEADER_INTERVAL = 16
"""Frames between copies of the stream header, where packets may be lost."""
_BURST = 2.0
_OUTAGE_SHARE = 0.25
"""The share of the time that a path is taken to be down, relative to the loss rate and on top of it."""
_DEFAULT_STEP = 320.0
_LEAST_PACKET_BYTES, _PIXELS_PER_BYTE = 32, 16384
"""The least that a frame needs: a packet in each description, and the motion of a still picture."""


@dataclass(frozen=True)
class LiveSettings:
    buffer: float = setting(2.0, between(1, 30), "the largest frame, in frames' worth of the rate")


def expected_paths(shares: Sequence[float], loss: float) -> list[PathOutlook]:
    """The paths that `--loss` stands for, until reports say better."""
    outage = _OUTAGE_SHARE * loss * (sum(map(bool, shares)) > 1)
    return [PathOutlook(share, loss, _BURST, outage) for share in shares]


def layered_packets(
    header: Header, stream: int, frame: int, rows: Sequence[tuple[int, bytes]], with_header: bool
) -> list[Packet]:
    """A frame's packets, from the description and bytes of each row."""
    packets = []
    for description in range(header.descriptions):
        payloads = [header_payload(header)] * with_header + [
            row for owner, row in rows if owner == description
        ]
        packets += [
            Packet(stream, description, frame, number, len(payloads), payload, layered=number >= with_header)
            for number, payload in enumerate(payloads)
        ]
    return packets


@dataclass(frozen=True, kw_only=True)
class LiveParameters(Parameters):
    key_interval: int = parameter(range(MAX_KEY_INTERVAL + 1), since=2)
    """As asked for; 0 if it was not. A decoder does not need it."""


class Live(Scheme):
    parameters = LiveParameters

    def header(
        self, format: VideoFormat, frames: int | None, descriptions: int, key_interval: int | None = None
    ) -> Header:
        return Header(
            self.code,
            format,
            frames,
            descriptions,
            1,
            LiveParameters(key_interval=key_interval or 0).packed(),
        )

    def check(self, options: Options) -> Any:
        if options.key_interval and options.key_interval < len(STEP_PATTERN):
            raise SettingsError(
                f"--key-interval {options.key_interval}: scheme live needs {len(STEP_PATTERN)} or more"
            )
        return super().check(options)

    def resolved(self, options: Options) -> dict[str, Any]:
        """A rate is always held in every frame."""
        return super().resolved(options) | ({"cbr": True} if options.bitrate else {})

    def key_interval(self, header: Header) -> int:
        """The frames of one gradual refresh; with none, those of the clip."""
        asked = LiveParameters.of(header).key_interval
        if header.loss == 0 and not asked:
            return header.frames or MAX_FRAMES
        return len(STEP_PATTERN) * stripe_count(header.format.height, float(header.format.fps), asked)

    def next_entry(self, header: Header, time: int) -> int:
        """The picture builds up from any frame."""
        return time

    def description_count(self, options: Options) -> int:
        """With no loss expected there is no redundancy, and a second description would be of no use alone."""
        return options.descriptions or (1 if options.loss == 0 else 2)

    def encode(self, clip: Clip, options: Options, pool: Pool) -> Encoding:
        settings: LiveSettings = self.check(options)
        loss = DEFAULT_LOSS if options.loss is None else options.loss
        descriptions = self.description_count(options)
        header = replace(
            self.header(clip.format, clip.frame_count, descriptions, options.key_interval),
            loss=round(1000 * loss),
        )
        bucket = _bucket(header, options.bitrate, settings.buffer) if options.bitrate is not None else None
        return Encoding(descriptions, _packets(clip, header, options, loss, bucket, pool))

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        header = depacketiser.header
        self.parameters.of(header)
        if header.gop_length != 1 or header.time_shift:
            raise StreamError(
                "the stream's header has a GOP length or frame rate divisor, which live has not"
            )
        return _frames(depacketiser, start, pool)


def check_rate(header: Header, kbps: float, overhead: float = 0) -> None:
    """Refuse a rate that leaves no room for a picture. `overhead` is any further bytes a second."""
    video, count = header.format, min(header.frames or HEADER_INTERVAL, HEADER_INTERVAL)
    headers = 2 * (len(header_payload(header)) + _LEAST_PACKET_BYTES) / count
    least = (
        header.descriptions * (_LEAST_PACKET_BYTES + headers) + video.width * video.height / _PIXELS_PER_BYTE
    )
    if kbps < (least_kbps := (least * float(video.fps) + overhead) / 125):
        raise SettingsError(
            f"--bitrate {kbps:g} is too low for this video in scheme live; give {least_kbps + 1:.0f} or more"
        )


def _bucket(header: Header, kbps: float, buffer: float) -> LeakyBucket:
    """A clip of known length starts with savings, for its key frame, and pays them back by its end."""
    check_rate(header, kbps)
    earned = 125 * kbps * header.seconds(1)
    depth = (buffer - 1) * earned
    if not header.frames:
        return LeakyBucket(earned, depth, -trailer_bytes(header, 1))
    loan = min(depth, earned * header.frames / 4)
    return LeakyBucket(earned - loan / header.frames, depth, loan)


def _packets(
    clip: Clip, header: Header, options: Options, loss: float, bucket: LeakyBucket | None, pool: Pool
) -> Iterator[Packet]:
    from mdcvideo.schemes.live.encoder import FrameEncoder

    control = StepControl() if bucket else ConstantStep(_DEFAULT_STEP * options.coarseness)
    encoder = FrameEncoder(header.format, options.preset, control, pool, key_interval=options.key_interval)
    paths = expected_paths([1 / header.descriptions] * header.descriptions, loss)
    interval = HEADER_INTERVAL if loss else HEADER_INTERVAL**2
    references, stream, number = None, 0, 0
    for number, frame in enumerate(clip):
        last = number + 1 == header.frames
        with_header = number % interval == 0 or last
        budget = Budget(0, 0, MAX_ROWS * options.mtu)
        if bucket:
            most = bucket.available(1) - sum(
                each.size for each in layered_packets(header, 0, number, [], with_header)
            )
            budget = Budget(bucket.frame_bytes, most if last else most - bucket.depth, most)
        count = min(int(2 * budget.most) // options.mtu, MAX_ROWS)
        framing = Packet(0, 0, number, count, count + 1, bytes(options.mtu)).size - options.mtu
        protector = Protector(paths, options.mtu, framing)
        coded = encoder.encode(
            frame, references, budget, protector, refresh=bool(loss or options.key_interval)
        )
        references = coded.references
        stream = (
            stream if number else stream_id(header, options.delivery, repr(options).encode() + coded.data)
        )
        rows = zip(deal(coded.rows, paths), rows_of(coded.layout, coded.data, range(coded.rows)), strict=True)
        packets = layered_packets(header, stream, number, list(rows), with_header)
        if bucket:
            bucket.spend(1, sum(packet.size for packet in packets))
        yield from packets
    if number + 1 != header.frames:
        yield from trailers(header, stream, number + 1)


def frame_bytes(packets: Sequence[Packet]) -> bytes:
    """As much of a frame as its packets give."""
    return frame_rows(packets).prefix()


def _frames(depacketiser: Depacketiser, start: int, pool: Pool) -> Iterator[Frame]:
    """A frame is predicted from all those before it, so seeking decodes them too."""
    video = depacketiser.header.format
    decoder = FrameDecoder(Geometry.of(video), pool=pool)
    references = decoder.initial
    for number in itertools.takewhile(depacketiser.exists, itertools.count()):
        references = decoder.decode(references, frame_bytes(depacketiser.packets(number)))
        if number >= start:
            yield to_frame(references.previous.picture, video.depth)


_SUMMARY = "for live links: no delay, and every packet is a description"
LIVE = Live(
    "live",
    _SUMMARY,
    LiveSettings,
    frozenset({"quality", "loss", "key_interval", "cbr"}),
    range(1, MAX_DESCRIPTIONS + 1),
)
SCHEMES = (LIVE,)
