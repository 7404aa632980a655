"""Packets over links with bit errors: BCH coding, block interleaving, noise, decoding and the CRC check.

The header and the base layer get a BCH code of their own, which is unequal error protection (UEP).
"""

from __future__ import annotations

import contextlib
import itertools
import operator
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mdcvideo.channel.bch import LENGTH, Bits, bch
from mdcvideo.channel.noise import CODES, BitErrorModel, Times
from mdcvideo.errors import MdcWarning, StreamError
from mdcvideo.schemes.registry import video_scheme_of
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.codestreams import FIRST_CODESTREAM, HEADER_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet, parse

_BATCH_BYTES = 1 << 17
_DEFAULT_TEXTURE_CODE = 78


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


def _checked(bits: Bits, size: int) -> Packet | None:
    """Parse the last `size` bytes of the decoded bits as a packet; None if it fails its CRC."""
    with contextlib.suppress(Malformed, StreamError):
        return parse(np.packbits(bits.ravel()[-8 * size :]).tobytes())[0]
    return None


class Radio:
    """The radio paths of one stream. Each spreads a GOP's bits evenly over that GOP's duration."""

    def __init__(
        self, model: BitErrorModel, header: Header, seed: int, bits: Counter[int], flipped: Counter[int]
    ) -> None:
        """Each path's count of bits sent is added to `bits`, and its count of bit errors to `flipped`."""
        self._model, self._header = model, header
        self._bits, self._flipped = bits, flipped
        self._texture = model.texture or _DEFAULT_TEXTURE_CODE
        self._is_base_layer = _base_layer_test(header)
        fps = float(header.format.fps)
        self._noises = [model.noise(seed, path, fps) for path in range(header.descriptions)]

    def losses(self, packets: Iterable[Packet]) -> Iterator[tuple[Packet, bool]]:
        """Yield each packet with whether it is lost. The packets must be in GOP order.

        If the model has a `kbps` to stay within, they are read twice.
        """
        if self._model.kbps is not None:
            self._texture = self._strongest_within(packets, self._model.kbps)
        for batch in self._batches(packets):
            lost = {}
            for path in {packet.description for packet in batch}:
                own = [packet for packet in batch if packet.description == path]
                lost[path] = map(operator.ne, own, self._received(own, path))
            yield from ((packet, next(lost[packet.description])) for packet in batch)

    def _strongest_within(self, packets: Iterable[Packet], kbps: float) -> int:
        """k of the strongest texture code that keeps the total rate, with parity, within `kbps`."""
        bits, frames = Counter[int](), 1
        for packet in packets:
            frames = max(frames, (packet.gop + 1) * self._header.gop_length)
            is_base_layer = self._is_base_layer(packet)
            for code in CODES:
                size = self._model.vital if is_base_layer else code
                bits[code] += 8 * packet.size + -(-8 * packet.size // size) * (LENGTH - size)
        seconds = self._header.seconds(self._header.frames or frames)
        rates = {code: bits[code] / 1000 / seconds for code in CODES}
        if rates[LENGTH] > kbps:
            cause = f"with no parity on texture, the stream takes {rates[LENGTH]:.1f} kbit/s"
            warnings.warn(f"--set kbps={kbps:g} is exceeded: {cause}", MdcWarning, stacklevel=2)
        return next((code for code in CODES if rates[code] <= kbps), LENGTH)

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
        """Each packet after BCH coding, noise and decoding; None where it fails its CRC."""
        sizes = [self._model.vital if self._is_base_layer(packet) else self._texture for packet in packets]
        messages, masks = zip(*map(_messages, packets, sizes), strict=True)
        errors = self._errors(packets, masks, path)
        received = dict[int, Packet | None]()
        for size in set(sizes):
            code = bch(size)
            members = [n for n, own in enumerate(sizes) if own == size]
            words = code.encode(np.concatenate([messages[n] for n in members]))
            decoded = code.decode(words ^ np.concatenate([errors[n] for n in members]))
            parts = np.split(decoded, np.cumsum([len(messages[n]) for n in members])[:-1])
            received |= {n: _checked(bits, packets[n].size) for n, bits in zip(members, parts, strict=True)}
        return [received[n] for n in range(len(packets))]
