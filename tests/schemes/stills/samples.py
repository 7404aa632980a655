import warnings

import numpy as np

import mdcvideo


def scene(rows=96, columns=128, colour=False, dtype=np.uint8, seed=0):
    """Noise with the falling spectrum of a photograph, and an edge."""
    random = np.random.default_rng(seed)
    radius = np.hypot(*np.meshgrid(np.fft.fftfreq(columns), np.fft.fftfreq(rows)))
    fields = np.fft.ifft2(np.fft.fft2(random.normal(size=(3, rows, columns))) / (radius + 0.02) ** 1.6).real
    fields /= np.sqrt(np.mean(fields**2))
    luma = 0.4 + 0.12 * fields[0] + 0.2 * (np.arange(columns) > np.arange(rows)[:, None] / 2 + columns / 3)
    image = np.dstack([luma + 0.05 * fields[1], luma, luma + 0.05 * fields[2]]) if colour else luma
    return np.rint(image.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)


def psnr(image, decoded):
    error = np.mean((image.astype(float) - decoded) ** 2)
    return 10 * np.log10(float(np.iinfo(image.dtype).max) ** 2 / max(error, 1e-9))


def decoded(descriptions, **choices):
    with warnings.catch_warnings(action="ignore", category=mdcvideo.MdcWarning):
        return mdcvideo.decode_image(descriptions, threads=1, **choices).pixels
