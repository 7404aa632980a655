"""A structure-aware fuzzer: corrupt streams with valid CRCs, for every scheme in the registry.

tests/test_fuzz.py runs a few cases, and scripts/fuzz.py runs many.
"""

import contextlib
import functools
import itertools
import os
import random
import warnings
from dataclasses import replace

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.schemes.live.scheme import frame_bytes
from mdcvideo.schemes.registry import IMAGE_SCHEMES, VIDEO_SCHEMES
from mdcvideo.stream.chunks import Chunk, pack, unpack
from mdcvideo.stream.depacketiser import header_in
from mdcvideo.stream.layered import blocks_in, payloads_in
from mdcvideo.stream.md_fec import Layer, Layout, rows_of
from mdcvideo.stream.packet import MAX_MTU, Packet, Symbol
from tests.clips import joined, moving, packets_of
from tests.sound.samples import SoundingClip

TARGETS = [*VIDEO_SCHEMES, *(f"image {name}" for name in IMAGE_SCHEMES), "sound"]
_TUNABLE_VARIANTS = (
    {"lossless": True},
    {"loss": 0.3, "bitrate": 200, "descriptions": 3, "filter": "haar"},
    {"bitrate": 200, "levels": 1},
    {"bitrate": 200, "levels": 1, "key_interval": 4},
)
_MAX_FRAMES, _MAX_PIXELS = 1000, 20_000
"""A stream that claims more is not decoded, to keep each case fast."""
_EXTRACT_EVERY = 4


def enable_bounds_checks():
    """Make kernels raise IndexError outside an array. Call it before the process runs any kernel."""
    os.environ["NUMBA_BOUNDSCHECK"] = "1"


@functools.cache
def corpus(target):
    """Some tiny valid streams to mutate, each as a list of packets."""
    source, scheme = moving(VideoFormat(35, 22), 5), target.removeprefix("image ")
    if target.startswith("image"):
        results = [mdcvideo.encode_image(source[0][0], scheme=scheme, bpp=4)]
    elif target == "sound":
        clips = {rate: SoundingClip(source, VideoFormat(35, 22), count) for rate, count in ((8, 1), (48, 2))}
        results = [mdcvideo.encode(clip, bitrate=200, audio=rate) for rate, clip in clips.items()]
    else:
        variants = ({"bitrate": 100}, *(_TUNABLE_VARIANTS if scheme == "tunable" else ()))
        results = [mdcvideo.encode(source, scheme=scheme, mtu=200, **each) for each in variants]
    return [packets_of(*result.data) for result in results]


def corrupted(data, rng):
    """The bytes with one bit flipped, or with junk over a part, as the end, in front or in their place."""
    at, fill = rng.randrange(len(data) + 1), rng.choice([b"\0", b"\xff", None])
    count = rng.choice([1, 1, 2, 8, 60])
    junk = fill * count if fill else rng.randbytes(count)
    kind = rng.randrange(4)
    if kind == 0 and at < len(data):
        return data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]
    return (data[:at] + junk + data[at + count :], data[:at] + junk, junk + data, junk)[kind]


def _falsified(header, rng):
    """The header with one or two fields changed, so that it no longer describes its stream."""
    video, number = header.format, rng.choice([1, 2, 3, 5, 8, 17, 64, 100])
    parameters = [
        rng.choice([0, 1, 2, number, 1 << 20]) if rng.random() < 0.3 else each for each in header.parameters
    ]
    resized = replace(video, width=number, height=rng.randint(1, 70))
    resampled = replace(video, chroma=rng.choice(["mono", "422", "444"]), depth=rng.randint(8, 16))
    thousandths = [None, 0, 1, 999, 1000, 1001]
    fields = {
        "format": rng.choice([resized, resampled]),
        "scheme": rng.randrange(24),
        "frames": rng.choice([None, number]),
        "descriptions": rng.randint(1, 8),
        "gop_length": number,
        "parameters": tuple(parameters),
        "time_shift": rng.randrange(7),
        "scale_shift": rng.randrange(7),
        "redundancy": rng.choice(thousandths),
        "loss": rng.choice(thousandths),
        "parity": not header.parity,
    }
    return replace(header, **dict(rng.sample(sorted(fields.items()), rng.randint(1, 2))))


def _with_chunks(packet, change):
    if not packet.has_chunks:
        return packet
    chunks = {chunk.codestream: chunk for chunk in map(change, unpack(packet.payload))}
    return packet._replace(payload=pack(sorted(chunks.values()), MAX_MTU)[0])


def _unblocked(packets):
    """The same payloads, with those of MD-FEC blocks in ordinary packets, where they can be changed."""
    changed = [each for each in packets if not (each.layered and each.symbol)]
    for gop in sorted({each.gop for each in packets}):
        own = [each for each in packets if each.gop == gop]
        payloads = payloads_in(blocks_in(own))
        for number, payload in enumerate(payloads, len(own)):
            changed.append(Packet(own[0].stream, 0, gop, number, len(own) + len(payloads), payload))
    return changed


def with_header(packets, data):
    """The packets, with these bytes in place of every copy of the stream header."""
    header = Chunk(0, 0, data)
    return [
        _with_chunks(each, lambda chunk: chunk if chunk.codestream else header)
        for each in _unblocked(packets)
    ]


def _with_corrupt_codestreams(packets, rng):
    share = rng.choice([0.05, 0.3, 1])

    def corrupt(chunk):
        if not chunk.codestream or rng.random() > share:
            return chunk
        codestream = max(chunk.codestream + rng.choice([0, 0, 0, 0, 1, -1, 16, 32]), 1)
        return Chunk(codestream, chunk.offset, corrupted(chunk.data, rng))

    if any(packet.sound for packet in packets):
        return [
            with_corrupt_sound(each, rng) if each.sound and rng.random() < share else each for each in packets
        ]
    packets = _unblocked(packets)
    if any(packet.layered for packet in packets):
        return _with_corrupt_frames(packets, share, rng)
    return [_with_chunks(each, corrupt) for each in packets]


def with_corrupt_sound(packet, rng):
    """A sound packet with wrong Opus frames of the right length, or else with a wrong length or place."""
    size, first = len(packet.payload), rng.choice([0, 3, 300, 1 << 27])
    changes = [
        {"payload": corrupted(packet.payload, rng).ljust(size, b"\0")[:size]},
        {"payload": packet.payload[:1] + rng.randbytes(size - 1)},
        {"payload": bytes([rng.randrange(4)]) + rng.randbytes(rng.choice([0, 2, 6, 2552, 2600]))},
        {"number": first, "total": first + rng.choice([1, 2, 8, 1 << 20])},
    ]
    return packet._replace(**rng.choice(changes))


def _with_corrupt_frames(packets, share, rng):
    """Some live frames get corrupt bytes inside a valid layout, and others a corrupt row."""
    changed = []
    for _, group in itertools.groupby(sorted(packets, key=lambda each: each.gop), lambda each: each.gop):
        own = list(group)
        if rng.random() < share and (data := corrupted(frame_bytes(own), rng)):
            (row,) = rows_of(Layout((Layer(1, len(data) + 2),)), data, range(1))
            row = corrupted(row, rng) if rng.random() < 0.2 else row
            own = [each._replace(payload=row) if each.layered else each for each in own]
        changed += own
    return changed


def _with_corrupt_framing(packets, rng):
    """Some packets get a wrong payload or wrong fields; the others are dropped, kept or duplicated."""
    changed = []
    for packet in packets:
        numbers = [rng.choice([0, 1, 2, 7, 300, 1 << 27]) for _ in range(3)]
        changes = [
            {"payload": corrupted(packet.payload, rng)},
            {"symbol": Symbol(*numbers, packet.layered or rng.random() < 0.5), "sound": False},
            {"gop": numbers[0], "description": rng.randrange(8)},
            {"number": numbers[0], "total": numbers[1]},
        ]
        if rng.random() < 0.3:
            changed.append(packet._replace(**rng.choice(changes)))
        else:
            changed += [packet] * rng.randrange(3)
    return changed


def corrupt_stream(target, seed):
    """The bytes of one case. The same target and seed always give the same."""
    rng = random.Random(f"{target} {seed}")
    packets, kind = rng.choice(corpus(target)), rng.randrange(8)
    if kind < 2:
        header = header_in(each.payload for each in packets if each.has_chunks)
        data = bytes(_falsified(header, rng)) if kind else corrupted(bytes(header), rng)
        return joined(with_header(packets, data))
    mutate = _with_corrupt_codestreams if kind < 6 else _with_corrupt_framing
    return joined(mutate(packets, rng))


def _extract(data):
    # NumPy reports a division by zero in the loss model only as a RuntimeWarning.
    strict = warnings.catch_warnings(action="error", category=RuntimeWarning)
    with strict, contextlib.suppress(mdcvideo.MdcError):
        mdcvideo.extract(mdcvideo.transmit(data, loss=0.1).data, bitrate=40)


def _inspect(data):
    with mdcvideo.inspect(data, frames=6) as found:
        assert sum(row.bytes for row in found.bytes()) == len(data)
        for subband in found.subbands() if found.has_subbands else ():
            assert subband.motion is None or any(subband.motion.blocks())
            assert subband.picture is None or subband.picture[0].shape == found.format.shapes[0]


def run_case(target, seed, data):
    """Give a case to the functions that read streams. True if it was decoded, False if it was refused."""
    with warnings.catch_warnings(action="ignore", category=mdcvideo.MdcWarning):
        try:
            found = mdcvideo.info(data)
            if found.frames > _MAX_FRAMES or found.format.width * found.format.height > _MAX_PIXELS:
                return False
            if seed % _EXTRACT_EVERY == 0:
                _extract(data)
            _inspect(data)
            if target.startswith("image"):
                mdcvideo.decode_image(data, threads=1)
                return True
            with mdcvideo.decode(data, frames=6, threads=1) as video:
                shapes = [tuple(plane.shape for plane in frame) for frame in video]
                sound = video.sound()
        except mdcvideo.MdcError:
            return False
    assert shapes == [video.format.shapes] * video.frame_count
    assert sound is None or len(sound) == int(48_000 * video.frame_count / video.format.fps)
    return True
