"""Backward compatibility: a stream written by one release decodes to the same frames in every later one."""

import numpy as np
import pytest

from tests.frozen import EXACT, FOLDER, RECIPES, SENDINGS, play_sending, read

LARGEST_DIFFERENCE, MEAN_DIFFERENCE = 2, 0.05
SOUND_ERROR = 0.01


@pytest.mark.parametrize("name", RECIPES)
def test_a_frozen_stream_gives_its_frames(name):
    if name == "feature-parity":
        pytest.importorskip("raptorq")
    found, expected = read(name), np.load(FOLDER / f"{name}.npz")
    assert found.keys() == set(expected)
    for key, array in found.items():
        if key == "sound":
            # Opus is specified only to a tolerance.
            assert array.shape == expected[key].shape
            assert np.std(array - expected[key].astype(float)) < SOUND_ERROR * np.std(expected[key])
        elif key == "format" or name.removeprefix("still-").startswith(EXACT):
            assert np.array_equal(array, expected[key])
        else:
            assert array.shape == expected[key].shape
            differences = np.abs(array.astype(int) - expected[key])
            assert differences.max() <= LARGEST_DIFFERENCE
            assert differences.mean() <= MEAN_DIFFERENCE


@pytest.mark.parametrize("name", SENDINGS)
def test_a_frozen_sending_gives_its_frames(name):
    assert np.array_equal(play_sending(name), np.load(FOLDER / f"{name}.npz")["luma"])
