"""Train the weights that the atom coder's contexts start from, on the clips named.

The priors are part of the stream format: new ones need a new format version.
Each clip is reduced to QCIF and 10 frames/s, the format that the scheme is meant for.
"""

from __future__ import annotations

import argparse
import functools
import itertools
from unittest import mock

import cv2
import numpy as np
from train_priors import Example, train

import mdcvideo
from mdcvideo.entropy import mixer
from mdcvideo.schemes.pursuit import coding, frame_coder

FRAMES = 32
SIZES = (176, 144), (88, 72), (88, 72)
ENCODES = (
    {"set": {"c": 50}},
    {"set": {"c": 120, "l": 20, "s": 60, "slice": 3}},
    {"set": {"c": 250}, "descriptions": 1},
)


def reduced(path: str) -> list[tuple[np.ndarray, ...]]:
    with mdcvideo.open_clip(path) as clip:
        return [
            tuple(cv2.resize(*pair, interpolation=cv2.INTER_AREA) for pair in zip(frame, SIZES, strict=True))
            for frame in itertools.islice(clip, 0, 3 * FRAMES, 3)
        ]


def length(*arguments: object) -> int:
    return len(coding.encode_slice(*arguments))


def collect(path: str) -> list[tuple[Example, float]]:
    video = reduced(path)
    with mock.patch.object(frame_coder, "encode_slice", wraps=coding.encode_slice) as watched:
        for options in ENCODES:
            mdcvideo.encode(video, scheme="pursuit", threads=1, **options)
    return [(functools.partial(length, *call.args), 1.0) for call in watched.call_args_list]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", metavar="CLIP")
    parser.add_argument("--epochs", type=int, default=6)
    arguments = parser.parse_args()
    path = mixer.PRIORS / "atoms-inter.bin"
    # The search favours cheap shapes, so training under the old priors would only reinforce them.
    path.write_bytes(bytes(2 * coding.ATOMS.size))
    with mock.patch.object(frame_coder, "shape_bits", lambda: np.zeros(coding.SHAPES)):
        examples = [example for clip in arguments.clips for example in collect(clip)]
    weights = {"atoms-inter": np.zeros(coding.ATOMS.size)}
    train(examples, weights, arguments.epochs)
    np.rint(weights["atoms-inter"] / 2**mixer.PRIOR_SHIFT).astype("<i2").tofile(path)


if __name__ == "__main__":
    main()
