"""Packets over links with bit errors: BCH coding, block interleaving, noise, decoding and the CRC check.

The header and the base layer get a BCH code of their own, which is unequal error protection (UEP).
"""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdcvideo.channel.bch import LENGTH, Bits, bch
from mdcvideo.channel.noise import CODES, BitErrorModel, Times
from mdcvideo.channel.salvage import salvaged
from mdcvideo.errors import MdcWarning, StreamError
from mdcvideo.schemes.registry import scheme_of, video_scheme_of
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.codestreams import FIRST_CODESTREAM, HEADER_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet, parse

_BATCH_BYTES = 1 << 17
DEFAULT_TEXTURE_CODE = 78


def _base_layer_test(header: Header) -> Callable[[Packet], bool]:
    """A test of whether a packet holds part of the header or of a base-layer codestream."""
    try:
        scheme = video_scheme_of(header)
    except StreamError:
        return lambda _: False

    def is_base_layer(packet: Packet) -> bool:
        codestreams = [chunk.codestream for chunk in chunks_of([packet.payload] * packet.has_chunks)]
        # Every row of MD-FEC has its share of the first layer.
        return packet.layered or any(
            n == HEADER_CODESTREAM or (n >= FIRST_CODESTREAM and scheme.is_base_layer(header.gop_length, n))
            for n in codestreams
        )

    return is_base_layer


def interleaved(flips: NDArray[np.bool_], sent: NDArray[np.bool_], blocks: NDArray[np.int64]) -> Bits:
    """Undo a block interleaver: map bit errors in send order to their places in the codewords.

    Each block of codewords is written in rows and sent in columns. `sent` (codewords, 127) is true for the
    bits that are transmitted, and `blocks` has each codeword's block number, in increasing order.
    """
    errors, at = np.zeros(sent.shape, np.uint8), 0
    for start, end in itertools.pairwise([0, *np.flatnonzero(np.diff(blocks)) + 1, len(blocks)]):
        count = int(sent[start:end].sum())
        errors[start:end].T[sent[start:end].T] = flips[at : at + count]
        at += count
    return errors


def _messages(packet: Packet, size: int) -> tuple[Bits, NDArray[np.bool_]]:
    """Split a packet into messages of `size` bits, with a mask of the codeword bits that are sent.

    The first codeword is shortened: the receiver knows its leading zeros, so they are not sent.
    """
    bits = np.unpackbits(np.frombuffer(bytes(packet), np.uint8))
    zeros = -len(bits) % size
    messages = np.concatenate([np.zeros(zeros, np.uint8), bits]).reshape(-1, size)
    sent = np.ones((len(messages), LENGTH), bool)
    sent[0, :zeros] = False
    return messages, sent


def _is_ours(header: Header) -> bool:
    """False for another codec's stream, whose payloads cannot be cut."""
    with contextlib.suppress(StreamError):
        return bool(scheme_of(header))
    return False


def _packet_in(messages: Bits, failed: NDArray[np.bool_], size: int, salvages: bool) -> Packet | None:
    """The packet in the last `size` bytes of decoded messages. If it fails its CRC, what can be saved."""
    data = np.packbits(messages.ravel()[-8 * size :]).tobytes()
    with contextlib.suppress(Malformed, StreamError):
        return parse(data)[0]
    in_doubt = failed.repeat(messages.shape[1])[-8 * size :].reshape(size, 8).any(axis=1)
    return salvaged(data, in_doubt.tobytes()) if salvages else None


def _slot(packet: Packet) -> tuple[int, int, int]:
    """What a receiver knows of a packet from the link that it came by, and the time."""
    return packet.stream, packet.description, packet.gop


class AirRate(NamedTuple):
    """What all paths together send for a stream, with BCH parity."""

    texture: int
    """k of the texture code."""
    bits: int
    kbps: float


def air_rate(model: BitErrorModel, header: Header, packets: Iterable[Packet]) -> AirRate:
    """If the model has `kbps`, the texture code is the strongest that stays within it, or else none."""
    bits, frames, test = Counter[int](), 1, _base_layer_test(header)
    for packet in packets:
        frames = max(frames, (packet.gop + 1) * header.gop_length)
        is_base_layer = test(packet)
        for code in CODES:
            size = model.vital if is_base_layer else code
            bits[code] += 8 * packet.size + -(-8 * packet.size // size) * (LENGTH - size)
    seconds = header.seconds(header.frames or frames)
    rates = {code: AirRate(code, bits[code], bits[code] / 1000 / seconds) for code in CODES}
    if model.kbps is None:
        return rates[model.texture or DEFAULT_TEXTURE_CODE]
    return next((each for each in rates.values() if each.kbps <= model.kbps), rates[LENGTH])


class Radio:
    """The radio paths of one stream. Each spreads a GOP's bits evenly over that GOP's duration."""

    def __init__(
        self, model: BitErrorModel, header: Header, seed: int, bits: Counter[int], flipped: Counter[int]
    ) -> None:
        """Each path's count of bits sent is added to `bits`, and its count of bit errors to `flipped`."""
        self._model, self._header = model, header
        self._bits, self._flipped = bits, flipped
        self._texture = model.texture or DEFAULT_TEXTURE_CODE
        self._is_base_layer = _base_layer_test(header)
        self._salvages = _is_ours(header)
        fps = float(header.format.fps)
        self._noises = [model.noise(seed, path, fps) for path in range(header.descriptions)]

    def carry(self, packets: Iterable[Packet]) -> Iterator[tuple[Packet, Packet | None]]:
        """Yield each packet with what is received of it. The packets must be in GOP order.

        If the model has a `kbps` to stay within, they are read twice.
        """
        if (most := self._model.kbps) is not None:
            self._texture, _, kbps = air_rate(self._model, self._header, packets)
            if kbps > most:
                cause = f"with no parity on texture, the stream takes {kbps:.1f} kbit/s"
                warnings.warn(f"--set kbps={most:g} is exceeded: {cause}", MdcWarning, stacklevel=2)
        for batch in self._batches(packets):
            received = {}
            for path in {packet.description for packet in batch}:
                own = [packet for packet in batch if packet.description == path]
                received[path] = iter(self._received(own, path))
            for packet in batch:
                found = next(received[packet.description])
                yield packet, found if found and _slot(found) == _slot(packet) else None

    def _batches(self, packets: Iterable[Packet]) -> Iterator[list[Packet]]:
        """Split the packets into runs of whole GOPs, to bound memory. Runs end at interleaver blocks."""
        batch = list[Packet]()
        size = last_block = 0
        span = self._model.interleave
        for gop, own in itertools.groupby(packets, lambda packet: packet.gop):
            block = int(self._span(gop)[0] / span + 1e-9) if span else gop
            if size >= _BATCH_BYTES and block != last_block:
                yield batch
                batch, size = [], 0
            added, last_block = list(own), block
            batch += added
            size += sum(packet.size for packet in added)
        yield batch

    def _span(self, gop: int) -> tuple[float, float]:
        """A GOP's start and duration, in seconds."""
        header, first = self._header, gop * self._header.gop_length
        frames = min(header.gop_length, max(header.frames - first, 1)) if header.frames else header.gop_length
        return header.seconds(first), header.seconds(frames)

    def _times(self, packets: Sequence[Packet], counts: Sequence[int]) -> Times:
        """The send time of each bit (the middle of its slot), given each packet's bit count."""
        times = []
        for gop, own in itertools.groupby(zip(packets, counts, strict=True), lambda each: each[0].gop):
            start, duration = self._span(gop)
            bits = sum(count for _, count in own)
            times.append(start + duration * (np.arange(bits) + 0.5) / bits)
        return np.concatenate(times)

    def _errors(self, packets: Sequence[Packet], masks: Sequence[NDArray[np.bool_]], path: int) -> list[Bits]:
        """For each packet, its bit errors as (codewords, 127)."""
        sent = np.concatenate(masks)
        times = self._times(packets, [int(mask.sum()) for mask in masks])
        flips, lengths = self._noises[path](times), sent.sum(axis=1)
        self._bits[path] += len(flips)
        self._flipped[path] += int(flips.sum())
        blocks = np.arange(len(sent))
        if self._model.interleave:
            blocks = (times[lengths.cumsum() - lengths] / self._model.interleave).astype(np.int64)
        return np.split(interleaved(flips, sent, blocks), np.cumsum([len(mask) for mask in masks])[:-1])

    def _received(self, packets: Sequence[Packet], path: int) -> list[Packet | None]:
        """Each packet after BCH coding, noise and decoding; None where nothing of it can be used."""
        sizes = [self._model.vital if self._is_base_layer(packet) else self._texture for packet in packets]
        messages, masks = zip(*map(_messages, packets, sizes), strict=True)
        errors = self._errors(packets, masks, path)
        received = dict[int, Packet | None]()
        for size in set(sizes):
            code = bch(size)
            members = [n for n, own in enumerate(sizes) if own == size]
            words = code.encode(np.concatenate([messages[n] for n in members]))
            decoded, failed = code.decode(words ^ np.concatenate([errors[n] for n in members]))
            ends = np.cumsum([len(messages[n]) for n in members])[:-1]
            for n, bits, own in zip(members, np.split(decoded, ends), np.split(failed, ends), strict=True):
                received[n] = _packet_in(bits, own, packets[n].size, self._salvages)
        return [received[n] for n in range(len(packets))]
