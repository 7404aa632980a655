"""Packets over links with bit errors: BCH coding, interleaving, noise, decoding, and the packet's own CRC."""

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
from mdcvideo.channel.noise import CODES, Model, Noise, Times
from mdcvideo.errors import MdcWarning, StreamError
from mdcvideo.schemes.registry import scheme_coded
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.codestreams import FIRST_CODESTREAM, HEADER_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet, parse

_BATCH_BYTES = 1 << 17
_USUAL_CODE = 78


def _base_layer_test(header: Header) -> Callable[[Packet], bool]:
    """Whether a packet holds any of the header, or of a codestream that its scheme calls vital."""
    try:
        scheme = scheme_coded(header.scheme)
    except StreamError:
        return lambda _: False

    def is_base_layer(packet: Packet) -> bool:
        codestreams = [] if packet.is_parity else [chunk.codestream for chunk in chunks_of([packet.payload])]
        return any(
            n == HEADER_CODESTREAM or (n >= FIRST_CODESTREAM and scheme.is_base_layer(header.gop_length, n))
            for n in codestreams
        )

    return is_base_layer


def interleaved(flips: NDArray[np.bool_], sent: NDArray[np.bool_], blocks: NDArray[np.int64]) -> Bits:
    """Where errors, in the order of time, land in words that were written in rows and sent in columns.

    `sent` marks each word's bits that go on the air, and `blocks` has each word's rising block number.
    """
    errors, at = np.zeros(sent.shape, np.uint8), 0
    for start, end in itertools.pairwise([0, *np.flatnonzero(np.diff(blocks)) + 1, len(blocks)]):
        count = int(sent[start:end].sum())
        errors[start:end].T[sent[start:end].T] = flips[at : at + count]
        at += count
    return errors


def _messages(packet: Packet, size: int) -> tuple[Bits, NDArray[np.bool_]]:
    """A packet as rows of `size` bits, and which bits of their words are sent.

    The first word is shortened: its leading zeros are known to the receiver.
    """
    bits = np.unpackbits(np.frombuffer(bytes(packet), np.uint8))
    zeros = -len(bits) % size
    messages = np.concatenate([np.zeros(zeros, np.uint8), bits]).reshape(-1, size)
    sent = np.ones((len(messages), LENGTH), bool)
    sent[0, :zeros] = False
    return messages, sent


def _checked(bits: Bits, size: int) -> Packet | None:
    """The packet of `size` bytes that the decoded bits end with, if it passes its CRC."""
    with contextlib.suppress(Malformed, StreamError):
        return parse(np.packbits(bits.ravel()[-8 * size :]).tobytes())[0]
    return None


class Radio:
    """One stream's paths. Each sends a GOP's bits evenly over the time of that GOP's frames."""

    def __init__(
        self, model: Model, header: Header, seed: int, bits: Counter[int], flipped: Counter[int]
    ) -> None:
        """Each path's bits on the air are added to `bits`, and its errors to `flipped`."""
        self._bits = bits
        self._flipped = flipped
        self._texture = model.texture or _USUAL_CODE
        self._model = model
        self._header = header
        self._is_base_layer = _base_layer_test(header)
        self._noises: list[Noise] = [
            model.noise(seed, path, float(header.format.fps)) for path in range(header.descriptions)
        ]

    def fates(self, packets: Iterable[Packet]) -> Iterator[tuple[Packet, bool]]:
        """Each packet, in the order of their GOPs, and whether it is lost.

        Where the model has a rate to fit, the packets are read twice.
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
        bits, frames = Counter[int](), 1
        for packet in packets:
            frames = max(frames, (packet.gop + 1) * self._header.gop_length)
            is_base_layer = self._is_base_layer(packet)
            for code in CODES:
                size = self._model.vital if is_base_layer else code
                bits[code] += 8 * packet.size + -(-8 * packet.size // size) * (LENGTH - size)
        rates = {
            code: bits[code] / 1000 / self._header.seconds(self._header.frames or frames) for code in CODES
        }
        if rates[LENGTH] > kbps:
            said = f"--set kbps={kbps:g} is exceeded: with no parity on texture, it takes {rates[LENGTH]:.1f}"
            warnings.warn(said, MdcWarning, stacklevel=2)
        return next((code for code in CODES if rates[code] <= kbps), LENGTH)

    def _batches(self, packets: Iterable[Packet]) -> Iterator[list[Packet]]:
        """Runs of whole GOPs that bound the memory. They end where the interleaver turns over."""
        batch = list[Packet]()
        size = 0
        last = 0
        span = self._model.interleave
        for gop, own in itertools.groupby(packets, lambda packet: packet.gop):
            block = int(self._span(gop)[0] / span + 1e-9) if span else gop
            if size >= _BATCH_BYTES and block != last:
                yield batch
                batch, size = [], 0
            fresh, last = list(own), block
            batch = batch + fresh
            size = size + sum(packet.size for packet in fresh)
        yield batch

    def _span(self, gop: int) -> tuple[float, float]:
        header, first = self._header, gop * self._header.gop_length
        frames = min(header.gop_length, max(header.frames - first, 1)) if header.frames else header.gop_length
        return header.seconds(first), header.seconds(frames)

    def _times(self, packets: Sequence[Packet], counts: Sequence[int]) -> Times:
        """The middle of each bit's slot, given the bits of each packet."""
        times = []
        for gop, own in itertools.groupby(zip(packets, counts, strict=True), lambda each: each[0].gop):
            start, duration = self._span(gop)
            bits = sum(count for _, count in own)
            times.append(start + duration * (np.arange(bits) + 0.5) / bits)
        return np.concatenate(times)

    def _errors(self, packets: Sequence[Packet], masks: Sequence[NDArray[np.bool_]], path: int) -> list[Bits]:
        """For the words of each packet."""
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
