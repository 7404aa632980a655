"""Hostile streams with sound CRCs, for every scheme in the registry. scripts/fuzz.py runs many."""

import contextlib
import functools
import random
import warnings
from dataclasses import replace

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.schemes.registry import IMAGE_SCHEMES, VIDEO_SCHEMES
from mdcvideo.stream.chunks import Chunk, pack, unpack
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import MAX_MTU, Symbol
from tests.clips import joined, moving, packets_of

TARGETS = [*VIDEO_SCHEMES, *(f"image {name}" for name in IMAGE_SCHEMES)]
_VARIANTS = ({"lossless": True}, {"loss": 0.3, "bitrate": 200, "descriptions": 3, "filter": "haar"})
_LARGEST_DECODED = 20_000


@functools.cache
def seeds(target):
    """The packets of some tiny streams."""
    source, (*still, scheme) = moving(VideoFormat(35, 22), 5), target.split()
    if still:
        results = [mdcvideo.encode_image(source[0][0], scheme=scheme, bpp=4)]
    else:
        variants = ({"bitrate": 100}, *(_VARIANTS if scheme == "tunable" else ()))
        results = [mdcvideo.encode(source, scheme=scheme, mtu=200, **each) for each in variants]
    return [packets_of(*result.data) for result in results]


def _spoiled(data, chance):
    at, fill = chance.randrange(len(data) + 1), chance.choice([b"\0", b"\xff", None])
    count = chance.choice([1, 1, 2, 8, 60])
    junk = fill * count if fill else chance.randbytes(count)
    kind = chance.randrange(4)
    if kind == 0 and at < len(data):
        return data[:at] + bytes([data[at] ^ 1 << chance.randrange(8)]) + data[at + 1 :]
    return (data[:at] + junk + data[at + count :], data[:at] + junk, junk + data, junk)[kind]


def _lying_header(data, chance):
    header, number = Header.parse(data), chance.choice([1, 2, 3, 5, 8, 17, 64, 100])
    parameters = [
        chance.choice([0, 1, 2, number, 1 << 20]) if chance.random() < 0.3 else each
        for each in header.parameters
    ]
    video = header.format
    lies = {
        "format": chance.choice(
            [
                replace(video, width=number, height=chance.randint(1, 70)),
                replace(video, chroma=chance.choice(["mono", "422", "444"]), depth=chance.randint(8, 16)),
            ]
        ),
        "scheme": chance.randrange(24),
        "frames": chance.choice([None, number]),
        "descriptions": chance.randint(1, 8),
        "gop_length": number,
        "parameters": tuple(parameters),
        "time_shift": chance.randrange(7),
        "scale_shift": chance.randrange(7),
    }
    return bytes(replace(header, **dict(chance.sample(sorted(lies.items()), chance.randint(1, 2)))))


def _with_chunks(packet, change):
    if packet.is_parity:
        return packet
    chunks = {chunk.codestream: chunk for chunk in map(change, unpack(packet.payload))}
    return packet._replace(payload=pack(sorted(chunks.values()), MAX_MTU)[0])


def mutated(packets, chance):
    kind = chance.randrange(8)
    if kind < 2:
        first = next(chunk.data for chunk in unpack(packets[0].payload) if chunk.codestream == 0)
        header = Chunk(0, 0, _lying_header(first, chance) if kind else _spoiled(first, chance))
        return [_with_chunks(each, lambda chunk: chunk if chunk.codestream else header) for each in packets]
    if kind < 6:
        share = chance.choice([0.05, 0.3, 1])

        def spoil(chunk):
            if not chunk.codestream or chance.random() > share:
                return chunk
            codestream = max(chunk.codestream + chance.choice([0, 0, 0, 0, 1, -1, 32]), 1)
            return Chunk(codestream, chunk.offset, _spoiled(chunk.data, chance))

        return [_with_chunks(each, spoil) for each in packets]
    changed = []
    for packet in packets:
        numbers = [chance.choice([0, 1, 2, 7, 300, 1 << 27]) for _ in range(3)]
        changes = [
            {"payload": _spoiled(packet.payload, chance)},
            {"symbol": Symbol(*numbers)},
            {"gop": numbers[0], "description": chance.randrange(8)},
            {"number": numbers[0], "total": numbers[1]},
        ]
        changed += (
            [packet._replace(**chance.choice(changes))]
            if chance.random() < 0.3
            else [packet] * chance.randrange(3)
        )
    return changed


def run_case(target, seed):
    """Give one hostile stream to what reads streams. True if it was decoded, False if it was refused."""
    chance = random.Random(f"{target} {seed}")
    data = joined(mutated(chance.choice(seeds(target)), chance))
    with warnings.catch_warnings(action="ignore", category=mdcvideo.MdcWarning):
        try:
            found = mdcvideo.info(data)
            if found.frames > 1000 or found.format.width * found.format.height > _LARGEST_DECODED:
                return False
            if seed % 16 == 0:
                with contextlib.suppress(mdcvideo.MdcError):
                    mdcvideo.extract(mdcvideo.transmit(data, loss=0.1).data, bitrate=40)
            if target.startswith("image"):
                mdcvideo.decode_image(data, threads=1)
                return True
            with mdcvideo.decode(data, frames=6, threads=1) as video:
                shapes = [tuple(plane.shape for plane in frame) for frame in video]
        except mdcvideo.MdcError:
            return False
    assert shapes == [video.format.shapes] * video.frame_count
    return True
