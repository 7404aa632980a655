import math
import re
from dataclasses import replace

import numpy as np
import pytest

from mdcvideo.api.comparison import compare
from mdcvideo.errors import MdcWarning, MediaError
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.writing import write_video
from mdcvideo.metrics.psnr import MAX_PSNR
from tests.media.samples import ffmpeg, noise

FORMAT = VideoFormat(16, 16)


def flat(format, *levels):
    frames = [tuple(np.full(shape, level, format.dtype) for shape in format.shapes) for level in levels]
    return ArrayClip(frames, format)


@pytest.mark.parametrize(
    "format",
    [
        VideoFormat(67, 45),
        VideoFormat(64, 48, chroma="422", depth=10),
        VideoFormat(35, 33, chroma="444", depth=12),
        VideoFormat(40, 24, chroma="mono", depth=16),
    ],
)
def test_ffmpegs_filters_agree(tmp_path, format):
    original = noise(format)
    mixed = [
        tuple((a * (1 - share) + b * share).astype(format.dtype) for a, b in zip(ours, other, strict=True))
        for ours, other, share in zip(original, noise(format, seed=1), (0.1, 0.5, 0.2), strict=True)
    ]
    write_video(tmp_path / "a.y4m", format, original)
    write_video(tmp_path / "b.y4m", format, mixed)
    inputs = "-i", tmp_path / "a.y4m", "-i", tmp_path / "b.y4m"
    # FFmpeg's vector code for SSIM differs from its plain code at some widths.
    log = ffmpeg("-cpuflags 0", *inputs, "-lavfi [0][1]psnr;[0][1]ssim -f null -", log=True)
    psnr = [float(value) for value in re.findall(r" (?:[yuv]|average):([\d.]+)", log)]
    ssim = [float(value) for value in re.findall(r" (?:[YUV]|All):([\d.]+)", log)]
    result = compare(tmp_path / "a.y4m", tmp_path / "b.y4m")
    assert list(result.pooled_psnr.values()) == pytest.approx(psnr, abs=1e-5)
    assert list(result.ssim.values()) == pytest.approx(ssim, abs=1e-5)
    assert result.worst_frame == 1


def test_mean_and_pooled_psnr_have_their_known_values():
    result = compare(flat(FORMAT, 0, 0), flat(FORMAT, 1, 10), ssim=False)
    assert result.frame_psnr["y"] == pytest.approx([48.1308, 28.1308], abs=1e-4)
    assert result.psnr["y"] == pytest.approx(38.1308, abs=1e-4)
    assert result.pooled_psnr["y"] == pytest.approx(10 * math.log10(255**2 / 50.5))
    assert (result.worst_frame, result.worst_psnr, result.ssim) == (1, result.frame_psnr["y"][1], {})


@pytest.mark.parametrize("format", [FORMAT, VideoFormat(1, 1), VideoFormat(17, 5, chroma="mono")])
def test_identical_clips_have_a_stated_value(format):
    result = compare(ArrayClip(noise(format), format), ArrayClip(noise(format), format))
    assert result.identical and {*result.psnr.values(), *result.pooled_psnr.values()} == {MAX_PSNR}
    assert list(result.ssim.values()) == pytest.approx([1] * len(result.ssim))


def test_4k_12_bit_does_not_overflow():
    format = VideoFormat(3840, 2160, chroma="mono", depth=12)
    assert compare(flat(format, 0), flat(format, 4095), ssim=False).psnr["y"] == 0
    brightest = 2 * 4095 * 4000 / (4095**2 + 4000**2)
    assert compare(flat(format, 4000), flat(format, 4095)).ssim["y"] == pytest.approx(brightest)


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (flat(replace(FORMAT, width=8), 0), r"size \(16x16 against 8x16\)"),
        (flat(replace(FORMAT, depth=10), 0), r"depth \(8 bits against 10 bits\)"),
        (flat(replace(FORMAT, chroma="444"), 0), r"sampling \(420 against 444\)"),
        (flat(FORMAT, 0, 0, 0), r"length \(1 frames against 3\); --frames 1"),
        (ArrayClip(iter(noise(FORMAT))), r"length \(1 frames against more\)"),
    ],
)
def test_a_difference_is_named(other, difference):
    with pytest.raises(MediaError, match=difference):
        compare(flat(FORMAT, 0), other)


def test_different_ranges_are_said():
    with pytest.warns(MdcWarning, match="full range"):
        compare(flat(replace(FORMAT, range="full"), 0), flat(replace(FORMAT, range="limited"), 0))


@pytest.mark.parametrize("step", [1, -1])
def test_raw_video_borrows_the_other_clips_format(tmp_path, step):
    format = VideoFormat(17, 9, chroma="422", depth=10)
    paths = [tmp_path / "a.yuv", tmp_path / "a.y4m"]
    for path in paths:
        write_video(path, format, noise(format))
    with pytest.warns(MdcWarning, match=r"17x9, 30 frames/s, yuv422p10le as in .*a\.y4m"):
        assert compare(*paths[::step]).identical
