import numpy as np
import pytest

from mdcvideo.metrics.ssim import plane_ssim


def window_ssim(x, y, peak):
    """Wang et al. 2004, eq. 13, with sample variances and with C1 scaled as x264 scales it."""
    c1, c2 = (0.01 * peak) ** 2 / x.size, (0.03 * peak) ** 2
    (variance_x, covariance), (_, variance_y) = np.cov(x.ravel(), y.ravel())
    luminance = (2 * x.mean() * y.mean() + c1) / (x.mean() ** 2 + y.mean() ** 2 + c1)
    return luminance * (2 * covariance + c2) / (variance_x + variance_y + c2)


@pytest.mark.parametrize("peak", [255, 65535])
def test_it_is_the_mean_over_8_by_8_windows_at_steps_of_4(peak):
    x, noise = np.random.default_rng(0).integers(0, peak + 1, (2, 18, 23))
    y = (x + noise) // 2
    windows = [np.s_[top : top + 8, left : left + 8] for top in (0, 4, 8) for left in (0, 4, 8, 12)]
    expected = np.mean([window_ssim(x[window], y[window], peak) for window in windows])
    assert plane_ssim(x, y, peak=peak) == pytest.approx(expected)


def test_a_small_plane_is_one_window():
    x, y = np.random.default_rng(0).integers(0, 256, (2, 5, 17))
    assert plane_ssim(x, y, peak=255) == pytest.approx(window_ssim(x, y, 255))
