import numpy as np
import PIL.Image
import pytest

from mdcvideo.media.colour import to_rgb
from mdcvideo.media.format import VideoFormat
from tests.media.samples import ffmpeg, noise, planar, read, saved

RGBA = np.zeros((3, 16, 48, 4), np.uint8)
RGBA[...] = 200, 40, 90, 255
RGBA[:, :, 16:, 3], RGBA[:, :, 32:, 3] = 128, 0
OVER_WHITE = [[200, 40, 90], [227, 147, 172], [255, 255, 255]]
RAW_RGBA = "-f rawvideo -s 48x16 -pix_fmt rgba -i -"


def check_over_white(path, **flags):
    found, frames, said = read(path, **flags)
    assert len(frames) == 3 and any("over white" in each for each in said)
    assert np.abs(to_rgb(frames[-1], found)[8, 8::16].astype(int) - OVER_WHITE).max() <= 4


@pytest.mark.parametrize(
    ("name", "encoder"),
    [
        ("a.mov", "-c:v qtrle"),
        ("a.mov", "-c:v prores_ks -pix_fmt yuva444p10le"),
        ("a.mkv", "-c:v ffv1 -pix_fmt yuva420p"),
        ("a.mkv", "-c:v ffv1 -pix_fmt gbrap16le"),
        ("%d.exr", "-vf format=gbrapf32le,premultiply=inplace=1"),
        ("a.webm", "-c:v libvpx-vp9 -lossless 1 -pix_fmt yuva420p"),
        ("a.apng", ""),
    ],
)
def test_transparency_is_laid_over_white(tmp_path, name, encoder):
    ffmpeg(RAW_RGBA, encoder, tmp_path / name, stdin=RGBA.tobytes())
    check_over_white(tmp_path / name)


def test_transparency_is_laid_over_white_in_any_sampling(tmp_path):
    ffmpeg(RAW_RGBA, "-c:v png", path := tmp_path / "a.mov", stdin=RGBA.tobytes())
    check_over_white(path, pix_fmt="yuv420p12le")
    assert read(path, pix_fmt="gray")[1][0][0][8, 8::16].tolist() == pytest.approx([94, 174, 255], abs=1)


@pytest.mark.skipif(".avif" not in PIL.Image.registered_extensions(), reason="needs Pillow with AVIF")
def test_an_animated_avif_has_its_transparency_in_another_track(tmp_path):
    first, *others = (PIL.Image.fromarray(each - np.uint8([n, 0, 0, 0])) for n, each in enumerate(RGBA))
    first.save(tmp_path / "a.avif", save_all=True, append_images=others, duration=40, quality=100)
    check_over_white(tmp_path / "a.avif")


def test_opaque_alpha_changes_nothing_and_is_not_mentioned(tmp_path):
    source, rgb = "-f rawvideo -s 16x16 -pix_fmt rgb24 -i - -c:v png", np.random.default_rng(0).bytes(768)
    ffmpeg(source, tmp_path / "a.mov", "-c:v png -pix_fmt rgba", tmp_path / "b.mov", stdin=rgb)
    _, frames, (note,) = read(tmp_path / "b.mov")
    assert planar(frames) == planar(read(tmp_path / "a.mov")[1]) and "RGB is converted" in note


def part(filters, encoder):
    """Six frames of one colour."""
    source = f"-f lavfi -i color=0xC8285A:s=32x32:r=25:d=0.24 -vf {filters}"
    return ffmpeg(source, f"-c:v libx264 -crf 5 {encoder} -f h264 -")


UNLABELLED, FULL = "setparams=range=unknown", "scale=out_range=pc"


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (UNLABELLED, FULL),
        (FULL, UNLABELLED),
        ("scale=out_color_matrix=bt709", "scale=out_color_matrix=bt601"),
        (UNLABELLED, "format=yuv444p10le"),
        (UNLABELLED, "scale=64:48"),
    ],
)
@pytest.mark.parametrize("container", ["h264", "mpegts"])
def test_later_frames_are_converted_to_the_first(tmp_path, first, later, container):
    encoder = "-bf 0" if container == "mpegts" else ""
    content = b"".join(part(filters, encoder) for filters in (first, later, first))
    if container == "mpegts":
        content = ffmpeg("-i - -c copy -bsf:v setts=ts=N/25/TB -f mpegts -", stdin=content)
    _, frames, (warning,) = read(saved(tmp_path / "a.video", content))
    samples = np.array([[plane[4, 4] for plane in frame] for frame in frames], int)
    assert len(frames) == 18 and np.abs(samples - samples[0]).max() <= 2 and "changes midway" in warning


def test_a_change_of_size_in_a_container_loses_no_frame(tmp_path):
    frames = planar(noise(VideoFormat(32, 32), 6))
    for name, size in (("a", "32x32"), ("b", "48x64")):
        ffmpeg(f"-f rawvideo -s 32x32 -i - -s {size} -c:v libvpx", tmp_path / f"{name}.webm", stdin=frames)
    parts = saved(tmp_path / "parts", b"file a.webm\nfile b.webm\nfile a.webm\n")
    ffmpeg("-f concat -i", parts, "-c copy", tmp_path / "all.webm")
    assert len(read(tmp_path / "all.webm")[1]) == 18
