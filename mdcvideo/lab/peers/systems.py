"""The peers: a codec with a loss protection (none, duplication, temporal splitting or FEC), end to end."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from mdcvideo.errors import SettingsError
from mdcvideo.lab.peers import payloads, playout
from mdcvideo.lab.peers.codecs import SNOW, X264, X265, AccessUnit, Codec, PeerEncoder, Tuning
from mdcvideo.lab.scratch import scratch_folder
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.rate.parity import MAX_LOSS, Parity, parity_ratio
from mdcvideo.rate.protection import packet_size
from mdcvideo.rate.search import fit_size
from mdcvideo.schemes.options import (
    DEFAULT_LOSS,
    SWITCH,
    Options,
    between,
    one_of,
    parse_table,
    setting,
    unknown_name,
)
from mdcvideo.spelling import canonical
from mdcvideo.stream import fec
from mdcvideo.stream.depacketiser import recovered
from mdcvideo.stream.header import MAX_GOP_LENGTH, Header
from mdcvideo.stream.packet import Packet, Symbol

_Sent = tuple[bytes, Symbol | None]

FRAMING_BYTES = 24
"""The most that a packet adds to its payload."""
_BLOCK_FAILURE = 0.01
"""Parity sized by `loss` lets this share of the blocks fail under independent loss."""
_TOLERANCE = (0.98, 1.01)
"""The range of actual rate / target rate that ends the search."""
_MAX_TRIES = 10
_CRF_PER_HALVING = 5.5
"""About this many steps of CRF halve the rate."""
_TYPICAL_CRF, _TYPICAL_BITS_PER_PIXEL = 26, 0.1
NO_SCHEME = 255
"""The scheme code in a peer's header, so that a channel does not parse its payloads as chunks."""
_FLAGS = ("bitrate", "crf", "preset", "mtu", "key-interval", "loss", "set")


@dataclass(frozen=True)
class PeerSettings:
    gop: int = setting(32, between(2, MAX_GOP_LENGTH, whole=True), "frames from one key frame to the next")
    tune: str = setting("psnr", one_of("psnr", "ssim", "zerolatency", "none"))
    b_frames: int | None = setting(None, between(0, 16, whole=True))
    open_gop: bool | None = setting(None, SWITCH)
    slices: bool | None = setting(None, SWITCH, "a slice for each packet")


@dataclass(frozen=True)
class PeerStream:
    """The packets, and what a receiver knows out of band, as it would from an SDP session description."""

    header: Header
    packets: tuple[Packet, ...]
    parameter_sets: tuple[tuple[bytes, ...], ...]
    """For each coded stream."""

    @property
    def kbps(self) -> float:
        seconds = self.header.seconds(self.header.frames or 1)
        return sum(packet.size for packet in self.packets) / 125 / seconds


@dataclass(frozen=True)
class Peer:
    name: str
    codec: Codec
    copies: int = 1
    phases: int = 1
    """How many streams the frames are split among, round-robin (temporal polyphase splitting)."""
    has_parity: bool = False

    def check(self, flags: Mapping[str, object]) -> tuple[Options, PeerSettings, float | None]:
        """Validate the flags. Returns them parsed, the `set` keys, and any fixed quantiser."""
        taken = _FLAGS + (("redundancy", "descriptions") if self.has_parity else ("fec",))
        for flag in flags:
            if canonical(flag) not in taken:
                raise unknown_name(f"key of {self.name}:", flag, taken)
        if ("bitrate" in flags) == ("crf" in flags):
            raise SettingsError(f"{self.name} needs either a bitrate or a crf")
        options = Options.parse({flag: value for flag, value in flags.items() if flag != "crf"})
        settings = parse_table(PeerSettings, options.set or {}, f"set key of {self.name}:", "set.")
        if interval := options.key_interval:
            if "gop" in (options.set or {}) and settings.gop != interval:
                raise SettingsError(f"key-interval {interval} and set.gop {settings.gop} disagree; give one")
            settings = replace(
                settings, gop=between(2, MAX_GOP_LENGTH, whole=True).parse(interval, "key-interval")
            )
        if options.loss is not None and (options.redundancy is not None or options.fec == "off"):
            raise SettingsError("loss sizes the parity, so it excludes redundancy and fec = off")
        between(0, MAX_LOSS).parse(self._equal_parity(options), "loss")
        if settings.slices and self.codec != X264:
            raise SettingsError(f"set.slices is for x264 alone, not {self.name}")
        crf = between(*self.codec.quantisers).parse(flags["crf"], "crf") if "crf" in flags else None
        return options, settings, crf

    def _equal_parity(self, options: Options) -> float:
        """The loss for which it has the plain parity that any scheme can have; 0 for none."""
        if self.has_parity or options.fec == "off":
            return 0
        return (DEFAULT_LOSS if options.fec else 0) if options.loss is None else options.loss

    def resolved(self, flags: Mapping[str, object]) -> dict[str, object]:
        """The flags apart from the rate, with the defaults filled in. What is left to the codec is absent."""
        options, settings, _ = self.check(flags)
        found: dict[str, object] = {"preset": options.effort, "mtu": options.mtu}
        found["key-interval"] = settings.gop // self.phases * self.phases
        if loss := self._equal_parity(options):
            found |= {"loss": loss, "fec": "equal"}
        if self.has_parity:
            found |= {"descriptions": options.descriptions or 1, "fec": "own"}
            if options.redundancy is None:
                found["loss"] = DEFAULT_LOSS if options.loss is None else options.loss
            else:
                found["redundancy"] = options.redundancy
        own = vars(settings) | {"open_gop": self._has_open_gop(settings)}
        return found | {"set": {key: value for key, value in own.items() if value is not None}}

    def _has_open_gop(self, settings: PeerSettings) -> bool:
        return self.codec == X265 if settings.open_gop is None else settings.open_gop

    def encode(self, clip: Clip, **flags: object) -> PeerStream:
        """Encode a rereadable clip at a `crf`, or at the CRF whose packets add up to `bitrate`."""
        options, settings, crf = self.check(flags)
        frames = clip.frame_count or sum(1 for _ in clip)
        gop_length = settings.gop // self.phases
        paths = options.descriptions or self.copies * self.phases
        header = Header(NO_SCHEME, clip.format, frames, paths, gop_length * self.phases)
        mtu = options.mtu
        if self.has_parity and options.bitrate:
            mtu = packet_size(options.bitrate * 125 * header.seconds(min(gop_length, frames)), mtu)
        room = mtu - FRAMING_BYTES
        open_gop = self._has_open_gop(settings)
        slice_bytes = room - payloads.PIECE_HEADER_BYTES if settings.slices else None
        tuning = Tuning(options.effort, settings.tune, gop_length, open_gop, settings.b_frames, slice_bytes)
        format = replace(clip.format, fps=clip.format.fps / self.phases)
        with scratch_folder() as folder:
            encoders = []
            for phase in range(min(self.phases, frames)):
                (own := folder / str(phase)).mkdir()
                own_frames = itertools.islice(clip, phase, None, self.phases)
                encoders.append(PeerEncoder(self.codec, tuning, format, own_frames, own))

            def attempt(quantiser: float) -> PeerStream:
                streams = [encoder(quantiser) for encoder in encoders]
                sets = (tuple(filter(self.codec.is_parameter_set, units[0].parts)) for units in streams)
                packets = self._packets(streams, header, options, room, bool(slice_bytes))
                if loss := self._equal_parity(options):
                    packets = Parity(parity_ratio(loss)).added_to(packets, header)
                return PeerStream(header, tuple(packets), tuple(sets))

            return attempt(crf) if crf else self._at_rate(attempt, header, options.bitrate or 0)

    def _packets(
        self,
        streams: Sequence[Sequence[AccessUnit]],
        header: Header,
        options: Options,
        room: int,
        sliced: bool,
    ) -> Iterator[Packet]:
        gop_length = header.gop_length // self.phases
        for gop, first in enumerate(range(0, len(streams[0]), gop_length)):
            end = first + gop_length
            loads = [payloads.pack(units[first:end], first, room, sliced) for units in streams]
            paths: list[list[_Sent]]
            if self.has_parity:
                paths = _with_parity(loads[0], options, header.descriptions)
            else:
                paths = [[(payload, None) for payload in load] for load in loads * self.copies]
            for path, sent in enumerate(paths):
                for number, (payload, symbol) in enumerate(sent):
                    yield Packet(0, path, gop, number, len(sent), payload, symbol)

    def _at_rate(self, attempt: Callable[[float], PeerStream], header: Header, kbps: float) -> PeerStream:
        """A secant search on the CRF, which on a short clip compresses better than two-pass rate control."""
        format, is_snow = header.format, self.codec == SNOW
        bits_per_pixel = 1000 * kbps / self.copies / float(format.width * format.height * format.fps)
        crf = _TYPICAL_CRF - _CRF_PER_HALVING * math.log2(bits_per_pixel / _TYPICAL_BITS_PER_PIXEL)
        # Snow's qscale is searched as a CRF too: 1 at 18, and doubling every 6.
        least, most = [6 * math.log2(each) + 18 if is_snow else each for each in self.codec.quantisers]

        # `fit_size` needs a setting that the size grows with, so it is given the negated CRF.
        def code(fineness: float) -> tuple[PeerStream, float]:
            stream = attempt(2 ** ((-fineness - 18) / 6) if is_snow else -fineness)
            return stream, 1000 * stream.kbps

        wanted = 1000 * kbps * _TOLERANCE[0], 1000 * kbps * _TOLERANCE[1]
        slope = 1 / _CRF_PER_HALVING
        tried = fit_size(code, -round(crf, 2), (-most, -least), wanted, slope, True, 0.01, _MAX_TRIES)
        return next(filter(None, tried)).result

    def decode(self, stream: PeerStream, arrived: Iterable[Packet] | None = None) -> Iterator[Frame]:
        """Every frame, from the packets that arrived; by default, from all."""
        header, shown = stream.header, dict[int, playout.Shown]()
        gops: dict[tuple[int, int], list[Packet]] = defaultdict(list)
        for packet in stream.packets if arrived is None else arrived:
            gops[packet.description % self.phases, packet.gop].append(packet)
        arrivals: list[list[payloads.ReceivedFrame]] = [[] for _ in stream.parameter_sets]
        for (phase, gop), packets in sorted(gops.items()):
            received = [packet.payload for packet in packets if not packet.is_parity] + recovered(packets)
            arrivals[phase] += payloads.unpack(received, gop * header.gop_length // self.phases)
        with scratch_folder() as folder:
            for phase, sets in enumerate(stream.parameter_sets):
                (own := folder / str(phase)).mkdir()
                played = playout.play(self.codec, header.format, arrivals[phase], sets, own)
                shown |= {time * self.phases + phase: each for time, each in played.items()}
            show = playout.interleaved if self.phases > 1 else playout.held
            yield from show(shown, header.format, header.frames or 0)


def _with_parity(load: Sequence[bytes], options: Options, paths: int) -> list[list[_Sent]]:
    """Each path's share of a GOP's payloads and their parity, in as few interleaved blocks as hold them."""

    def parity_for(sources: int) -> int:
        if options.redundancy is None:
            return parity_needed(sources, DEFAULT_LOSS if options.loss is None else options.loss)
        return math.ceil(options.redundancy * sources)

    count = fec.block_count(len(load), parity_for)
    blocks: list[list[_Sent]] = []
    for block in range(count):
        sources = list(load[block::count])
        symbols = enumerate(sources + fec.protect(sources, parity_for(len(sources))))
        blocks.append([(data, Symbol(block, n, len(sources), reed_solomon=True)) for n, data in symbols])
    return [
        fec.interleaved(symbols[(path + block) % paths :: paths] for block, symbols in enumerate(blocks))
        for path in range(paths)
    ]


def parity_needed(sources: int, loss: float) -> int:
    """The fewest parity packets with which a block nearly always survives independent loss."""
    from scipy.special import bdtrc

    return next(count for count in itertools.count() if bdtrc(count, sources + count, loss) <= _BLOCK_FAILURE)


PEERS = {
    peer.name: peer
    for peer in (
        Peer("x264", X264),
        Peer("x265", X265),
        Peer("snow", SNOW),
        Peer("x264-twice", X264, copies=2),
        Peer("x264-split", X264, phases=2),
        Peer("x264-fec", X264, has_parity=True),
    )
}
