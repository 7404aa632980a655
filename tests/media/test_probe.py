import warnings
from dataclasses import replace

import pytest

import mdcvideo
from mdcvideo.errors import MdcWarning, MediaError, SettingsError
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.writing import write_video
from tests.clips import moving
from tests.media.samples import ffmpeg, fifo, read, saved

DISPLAY = (13250, 34500, 7500, 3000, 34000, 16000, 15635, 16450, 10_000_000, 50)


def tracks(path, *described):
    """A file with a video track for each width, frame count and disposition."""
    inputs = [f"-f lavfi -i testsrc=s={width}x16:r=25:d={count / 25}" for width, count, _ in described]
    maps = [f"-map {n} -disposition:{n} {flags}" for n, (_, _, flags) in enumerate(described)]
    ffmpeg(*inputs, *maps, "-c:v ffv1 -pix_fmt yuv420p -default_mode passthrough", path)
    return path


@pytest.mark.parametrize(
    ("described", "width"),
    [
        ([(64, 1, 0), (32, 5, "default")], 32),
        ([(64, 5, 0), (32, 5, "default")], 32),
        ([(16, 5, 0), (48, 5, 0), (32, 5, 0)], 48),
        ([(64, 1, "default"), (32, 5, 0)], 32),
    ],
)
def test_the_default_track_is_read_or_else_the_largest_but_never_a_cover(tmp_path, described, width):
    found, frames, (note,) = read(tracks(tmp_path / "a.mkv", *described))
    assert (found.width, len(frames)) == (width, 5) and "track 2 of" in note


def test_a_flag_picks_another_track_in_a_file_or_a_pipe(tmp_path):
    path = tracks(tmp_path / "a.mkv", (32, 5, "default"), (16, 3, 0))
    with fifo(tmp_path / "pipe", path.read_bytes()) as pipe:
        for source in (pipe, path):
            found, frames, said = read(source, track=2)
            assert (found.width, len(frames), said) == (16, 3, [])
    with pytest.raises(SettingsError, match=r"last video track of .* is 2"):
        read(path, track=3)


def test_an_animated_avif_is_not_taken_for_its_cover(tmp_path):
    ffmpeg("-f lavfi -i testsrc=s=32x32:r=25:d=0.48 -pix_fmt yuv420p -cpu-used 8", tmp_path / "a.avif")
    found, frames, _ = read(tmp_path / "a.avif")
    assert (found.fps, len(frames)) == (25, 12)


@pytest.mark.parametrize(("name", "flags"), [("a.mp4", "-movflags faststart"), ("a.mov", ""), ("a.mkv", "")])
@pytest.mark.parametrize("length", [100, 300])
def test_a_file_that_ends_before_its_first_picture_is_called_cut_short(tmp_path, name, flags, length):
    ffmpeg("-f lavfi -i testsrc=s=32x32:d=1", flags, path := tmp_path / name)
    with pytest.raises(MediaError, match="is cut short"):
        read(saved(path, path.read_bytes()[:length]))


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("name", ["b.mp4", "b.mkv"])
def test_hdr_data_and_field_order_pass_through_the_codec(tmp_path, name, live):
    display = "G({},{})B({},{})R({},{})WP({},{})L({},{})".format(*DISPLAY)
    source = "-f lavfi -i testsrc=s=64x64:d=0.2 -vf setfield=bff -pix_fmt yuv420p10le -flags +ildct"
    ffmpeg(source, f"-x264-params mastering-display={display}:cll=1000,400", tmp_path / "a.mp4")
    video = mdcvideo.decode(mdcvideo.encode(tmp_path / "a.mp4", mtu=128).data)
    with warnings.catch_warnings(action="error"):
        write_video(tmp_path / name, video.format, video, live=live)
    found = read(tmp_path / name)[0]
    assert (found.mastering_display, found.content_light) == (DISPLAY, (1000, 400))
    assert found.field_order == "bottom"


@pytest.mark.parametrize(
    ("name", "fields", "lost"),
    [
        ("a.y4m", {"content_light": (1000, 400)}, "HDR"),
        ("a.yuv", {"mastering_display": DISPLAY}, "HDR"),
        ("a.mkv", {"mastering_display": (*DISPLAY[:8], 50, 1000)}, "HDR"),
        ("a.yuv", {"field_order": "top"}, "field order"),
        ("a.mp4", {"field_order": "top", "height": 18}, "field order"),
        ("a.mkv", {"field_order": "mixed"}, "field order"),
    ],
)
def test_what_an_output_cannot_hold_is_named(tmp_path, name, fields, lost):
    format = replace(VideoFormat(16, 16), **fields)
    with pytest.warns(MdcWarning, match=lost):
        assert write_video(tmp_path / name, format, moving(format, 2)) == 2


@pytest.mark.filterwarnings("ignore:.*RGB is converted")
@pytest.mark.parametrize("conversion", ["bt709", "bt2020", "bt601:out_range=pc"])
def test_rgb_is_compared_in_the_other_clips_matrix(tmp_path, conversion):
    rgb, copy, other = (tmp_path / name for name in ("rgb.mov", "copy.mkv", "other.mkv"))
    ffmpeg("-f lavfi -i testsrc=s=32x32:d=0.1 -c:v png", rgb)
    for path, matrix in ((copy, conversion), (other, "smpte240m")):
        ffmpeg("-i", rgb, f"-vf scale=out_color_matrix={matrix} -pix_fmt yuv444p -c:v ffv1", path)
    assert min(mdcvideo.compare(*pair).psnr["all"] for pair in ((rgb, copy), (copy, rgb))) > 50
    with pytest.warns(MdcWarning) as caught:
        mdcvideo.compare(copy, other)
    assert "has the matrix" in str(caught[-1].message)
