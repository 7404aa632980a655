"""Generated clips, and sweeps of them."""

import csv
from pathlib import Path

import cv2
import numpy as np
from click.testing import CliRunner

from mdcvideo.cli import mdc
from mdcvideo.lab.sweep.jobs import run_job
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.writing import write_video

FORMAT = VideoFormat(64, 64)


class InlineWorkers:
    """Runs jobs in the test's process, and is interrupted once it has done `limit` of them."""

    limit = None

    def __init__(self, count):
        self.waiting, self.done = [], 0

    def submit(self, key, clip, job):
        self.waiting.append((key, clip, job))

    def next_done(self):
        if self.done == self.limit:
            raise KeyboardInterrupt
        key, clip, job = self.waiting.pop()
        self.done += 1
        return key, run_job(clip, job)

    def close(self):
        pass


def panning(frames=24, format=FORMAT, seed=0):
    """A texture that moves a pixel a frame, under fresh noise, so that every frame costs bytes."""
    random = np.random.default_rng(seed)
    textures = [
        cv2.GaussianBlur(random.normal(128, 200, (rows, columns + frames)), (0, 0), 1.5)
        for rows, columns in format.shapes
    ]

    def plane(texture, start, shape):
        samples = texture[:, start : start + shape[1]] + random.normal(0, 3, shape)
        return (samples.clip(0, 255) * 2 ** (format.depth - 8)).astype(format.dtype)

    planes = list(zip(textures, format.subsampling, format.shapes, strict=True))
    return ArrayClip(
        [
            tuple(plane(each, time >> shift[1], shape) for each, shift, shape in planes)
            for time in range(frames)
        ],
        format,
    )


def save_clip(path, *arguments, **options):
    clip = panning(*arguments, **options)
    write_video(path, clip.format, clip, overwrite=True)


def sweep(folder, config, *words, output="out"):
    Path(folder, "sweep.toml").write_text(config, encoding="utf-8")
    arguments = ["sweep", Path(folder, "sweep.toml"), "-o", Path(folder, output), *words]
    return CliRunner().invoke(mdc, list(map(str, arguments)), catch_exceptions=False)


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def without_times(rows):
    return [{key: value for key, value in row.items() if not key.endswith("_seconds")} for row in rows]
