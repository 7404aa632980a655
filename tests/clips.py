"""Synthetic video in any format, with functions to decode it, measure its PSNR and split it into packets."""

import warnings

import cv2
import numpy as np

import mdcvideo
from mdcvideo.stream.packet import parse


def wall(rows, columns, seed=0):
    """A random texture with detail at several scales, of zero mean and unit variance."""
    noise = np.random.default_rng(seed).normal(size=(rows, columns)).astype(np.float32)
    texture = sum(cv2.GaussianBlur(noise, (0, 0), scale) * scale for scale in (0.8, 2, 5))
    return texture / texture.std()


def moving(format, count, seed=0, noise=1.0):
    """`count` frames of a texture that pans by fractions of a pixel, behind a block moving the other way."""
    rng, size = np.random.default_rng(seed), (format.width, format.height)
    walls = [wall(format.height + count + 16, format.width + count + 16, seed + n) for n in range(3)]
    frames = []
    for time in range(count):
        planes = []
        for n, (rows, columns) in enumerate(format.shapes):
            seen = cv2.warpAffine(walls[n], np.float32([[1, 0, -0.75 * time], [0, 1, -0.25 * time]]), size)
            left = time % format.width
            seen[format.height // 4 : format.height // 2, left : left + format.width // 4] = 1.5
            seen = cv2.resize(seen, (columns, rows), interpolation=cv2.INTER_AREA) * (12 if n else 36)
            levels = (128 + seen + noise * rng.normal(size=seen.shape)) * (format.peak + 1) / 256
            planes.append(levels.round().clip(0, format.peak).astype(format.dtype))
        frames.append(tuple(planes))
    return frames


def typing(count, width=128, height=64):
    """`count` frames of a terminal in which sharp text is typed."""
    grey, frames = np.full((height // 2, width // 2), 128, np.uint8), []
    for time in range(count):
        screen = np.full((height, width), 30, np.uint8)
        for row, line in enumerate(("$ ls -l", "total 48", "$ make test && echo done"[: 2 + time])):
            cv2.putText(screen, line, (2, 14 + 18 * row), cv2.FONT_HERSHEY_PLAIN, 1, 220)
        frames.append((screen, grey, grey))
    return frames


def decoded(descriptions, **choices):
    """The decoded frames as a list, with warnings about loss suppressed."""
    quiet = warnings.catch_warnings(action="ignore", category=mdcvideo.MdcWarning)
    with quiet, mdcvideo.decode(descriptions, **choices) as video:
        return list(video)


def psnrs(source, frames, peak=255):
    """The luma PSNR of each frame, in dB."""
    errors = [np.mean((a[0] - b[0].astype(float)) ** 2) for a, b in zip(source, frames, strict=True)]
    return 10 * np.log10(peak**2 / np.maximum(errors, 1e-6))


def quality(source, descriptions, **choices):
    return psnrs(source, decoded(descriptions, **choices)).mean()


def same_frames(some, others):
    pairs = zip(some, others, strict=True)
    return all(np.array_equal(a, b) for one, other in pairs for a, b in zip(one, other, strict=True))


def packets_of(*descriptions):
    packets = []
    for data in descriptions:
        at = 0
        while at < len(data):
            packet, at = parse(data, at)
            packets.append(packet)
    return packets


def joined(packets):
    return b"".join(map(bytes, packets))
