import numpy as np
import pytest

from mdcvideo.metrics.psnr import MAX_PSNR, plane_mse, psnr_from_mse


def test_psnr_has_its_known_values_and_is_capped():
    assert psnr_from_mse([255**2, 1, 1e-9, 0], 255) == pytest.approx(
        [0, 48.1308, MAX_PSNR, MAX_PSNR], abs=1e-4
    )


def test_the_mse_of_unsigned_samples_does_not_wrap_around():
    plane = np.array([[0, 65535]], np.uint16)
    assert plane_mse(plane, plane[:, ::-1]) == 65535**2
