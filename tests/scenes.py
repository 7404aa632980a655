"""A synthetic grey clip with a steady pan, for tests in which motion compensation must pay off."""

import cv2
import numpy as np

from mdcvideo.media.format import VideoFormat

FORMAT = VideoFormat(96, 64, chroma="mono")


def panning(count, seed=0, speed=0.5, blur=1.5):
    """A texture that moves sideways at `speed` pixels a frame, with a little noise."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(FORMAT.height, FORMAT.width + int(speed * count) + 2)).astype(np.float32)
    texture = sum(cv2.GaussianBlur(noise, (0, 0), blur * scale) * scale for scale in (1, 3))
    texture = 128 + 36 * texture / texture.std()
    frames = []
    for time in range(count):
        shift = np.float32([[1, 0, -speed * time], [0, 1, 0]])
        seen = cv2.warpAffine(texture, shift, (FORMAT.width, FORMAT.height), flags=cv2.INTER_CUBIC)
        frames.append(((seen + rng.normal(size=seen.shape)).clip(0, 255).astype(np.uint8),))
    return frames
