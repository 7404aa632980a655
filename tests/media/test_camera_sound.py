from collections import deque
from fractions import Fraction

import numpy as np
import pytest

from mdcvideo.media.camera_sound import CameraSound, Moment
from mdcvideo.media.soundtrack import SAMPLE_RATE, sample_at

FPS, BLOCK = Fraction(30), 1024


@pytest.mark.parametrize("true_fps", [30, 29.97, 30.05])
def test_sound_keeps_to_its_pictures_through_drift_jitter_drops_and_a_reopening(true_fps):
    """Each sample holds the time at which it was heard, in units of 2 ms. The sound trails by 0.1 s."""
    rng, moments, parts = np.random.default_rng(0), {}, []
    track, number = CameraSound(1, FPS, lambda: moments[number]), -1
    for _opening in range(2):
        blocks, heard = deque(), 0
        for picture in range(1800):
            seconds, number = picture / true_fps, number + 1
            while heard < (seconds - 0.1) * SAMPLE_RATE:
                blocks.append(
                    (heard / SAMPLE_RATE, (np.arange(heard, heard + BLOCK) // 96).astype(np.int16)[:, None])
                )
                heard += BLOCK
            if rng.random() > 0.1:
                moments[number] = Moment(seconds + rng.uniform(-0.005, 0.005), blocks)
                parts.append(track.read(sample_at(number + 1, FPS)))
    sound = np.concatenate(parts)[:, 0] * 0.002
    errors = [sound[sample_at(n, FPS)] - n % 1800 / true_fps for n in range(3600) if n % 1800 < 1790]
    assert np.abs(errors).max() < 0.04
