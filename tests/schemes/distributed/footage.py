"""A textured scene that pans, and functions to code it, damage its stream and measure its PSNR."""

import numpy as np
from scipy import ndimage

import mdcvideo
from mdcvideo.media.format import VideoFormat
from mdcvideo.stream.chunks import Chunk, merge, pack
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from tests import clips
from tests.clips import packets_of

SMALL = VideoFormat(96, 64)


def panning(video=SMALL, count=17, speed=1, seed=0):
    random, planes = np.random.default_rng(seed), []
    for (rows, columns), (_, across) in zip(video.shapes, video.subsampling, strict=True):
        noise = random.normal(size=(2, rows + 8, columns + speed * count + 8))
        scene = 0.5 + ndimage.gaussian_filter(noise[0], 3) + 0.15 * ndimage.gaussian_filter(noise[1], 1)
        scene = (scene.clip(0, 1) * video.peak).astype(video.dtype)
        planes.append([scene[:rows, speed * time >> across :][:, :columns].copy() for time in range(count)])
    return list(zip(*planes, strict=True))


def coded(frames, scheme, video=SMALL, threads=1, **options):
    """Keywords that are not flags are --set keys."""
    names = ("bitrate", "quality", "mtu", "cbr", "key_interval", "preset", "loss")
    flags = {name: options.pop(name) for name in names if name in options}
    return mdcvideo.encode(frames, format=video, scheme=scheme, threads=threads, set=options, **flags)


def psnrs(frames, descriptions, video=SMALL):
    return clips.psnrs(frames, mdcvideo.decode(descriptions), video.peak)


def with_codestreams(data, change):
    """A description with each codestream replaced by change(GOP, number, bytes), under valid CRCs."""
    packets, result = packets_of(data), b""
    for gop in sorted({packet.gop for packet in packets}):
        own = [packet for packet in packets if packet.gop == gop]
        chunks = [
            Chunk(number, 0, change(gop, number, content) if number >= FIRST_CODESTREAM else content)
            for number, content in merge(chunks_of(packet.payload for packet in own)).items()
        ]
        payloads = pack(sorted(chunks), 1100)
        for number, payload in enumerate(payloads):
            result += bytes(own[0]._replace(number=number, total=len(payloads), payload=payload))
    return result
