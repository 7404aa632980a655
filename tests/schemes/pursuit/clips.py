"""Small generated clips, and functions to code them and to inspect or damage their streams."""

from fractions import Fraction

import cv2
import numpy as np

import mdcvideo
from mdcvideo.media.format import VideoFormat
from mdcvideo.schemes.pursuit.layout import PursuitLayout
from mdcvideo.stream.files import StoredStream
from tests.clips import joined, packets_of

FORMAT = VideoFormat(64, 48, Fraction(10))


def scene(count, format=FORMAT, seed=0):
    """A texture that drifts while it slowly turns into another."""
    rng, (rows, columns) = np.random.default_rng(seed), format.shapes[0]
    textures = [
        cv2.GaussianBlur(rng.normal(size=(rows + 9, columns + count + 9)), (0, 0), 2) for _ in range(2)
    ]
    frames = []
    for time in range(count):
        texture = np.cos(time / 12) * textures[0] + np.sin(time / 12) * textures[1]
        seen = cv2.warpAffine(texture, np.float32([[1, 0, -0.7 * time], [0, 1, -4]]), (columns, rows))
        planes = (cv2.resize(seen, shape[::-1]) / (1 + 2 * n) for n, shape in enumerate(format.shapes))
        frames.append(tuple(((0.5 + p).clip(0, 1) * format.peak).astype(format.dtype) for p in planes))
    return frames


def encoded(frames, format=FORMAT, **options):
    return mdcvideo.encode(frames, format=format, scheme="pursuit", **{"threads": 1, **options}).data


def decoded(data, **options):
    return list(mdcvideo.decode(data, threads=1, **options))


def without(data, is_lost):
    return joined(packet for packet in packets_of(*data) if not is_lost(packet))


def kinds(data):
    with StoredStream(data) as stream:
        layout = PursuitLayout(stream.header)
        headers = (
            stream.codestreams(time // layout.gop_length)[layout.header_number(time)]
            for time in range(stream.frames)
        )
        return [layout.read_header(header).kind for header in headers]
