from fractions import Fraction

import pytest

from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.media import raw
from mdcvideo.media.format import MAX_FRAMES, VideoFormat
from mdcvideo.media.layout import parse_layout, planar_name
from mdcvideo.media.reading import open_clip
from mdcvideo.media.request import ReadRequest
from tests.media.samples import ffmpeg, fifo, noise, planar, read, saved, y4m

QCIF = VideoFormat(176, 144)


@pytest.mark.parametrize(
    ("ours", "theirs", "chroma", "depth"),
    [
        ("I420", "yuv420p", "420", 8),
        ("YV12", "yuv420p -vf shuffleplanes=0:2:1", "420", 8),
        ("nv12", "nv12", "420", 8),
        ("NV21", "nv21", "420", 8),
        ("yuyv", "yuyv422", "422", 8),
        ("uyvy422", "uyvy422", "422", 8),
        ("yuv422p10be", "yuv422p10be", "422", 10),
        ("p010", "p010le", "420", 10),
        ("gray12le", "gray12le", "mono", 12),
    ],
)
def test_each_layout_is_read_as_ffmpeg_writes_it(tmp_path, ours, theirs, chroma, depth):
    format = VideoFormat(18, 6, chroma=chroma, depth=depth)
    frames = noise(format)
    source = f"-f rawvideo -s 18x6 -pix_fmt {planar_name(chroma, depth)} -i -"
    ffmpeg(source, f"-pix_fmt {theirs} -f rawvideo", tmp_path / "a.yuv", stdin=planar(frames))
    found, back, said = read(tmp_path / "a.yuv", size="18x6", fps=30, pix_fmt=ours)
    assert (found, planar(back), said) == (format, planar(frames), [])
    assert all(plane.flags.c_contiguous and plane.flags.writeable for plane in back[0])


def test_a_packed_row_of_odd_width_ends_in_a_whole_pair(tmp_path):
    path = saved(tmp_path / "a.yuv", bytes([1, 10, 2, 20, 3, 11, 0, 21]))
    _, (frame,), _ = read(path, size=(3, 1), pix_fmt="yuyv")
    assert [plane.tolist() for plane in frame] == [[[1, 2, 3]], [[10, 11]], [[20, 21]]]


@pytest.mark.parametrize(
    ("name", "size", "fps", "pix_fmt"),
    [
        ("foreman_cif.yuv", (352, 288), 30, "i420"),
        ("Foreman_QCIF_15fps.YUV", (176, 144), 15, "i420"),
        ("carphone.qcif", (176, 144), 30, "i420"),
        ("crew_4cif.yuv", (704, 576), 30, "i420"),
        ("cif/pacific_64x48.yuv", (64, 48), 30, "i420"),
        ("Kimono_1920x1080_24.yuv", (1920, 1080), 24, "i420"),
        ("Market_1920x1080_60fps_10bit_420.yuv", (1920, 1080), 60, "yuv420p10le"),
        ("Beauty_3840x2160_120fps_420_8bit_YUV.yuv", (3840, 2160), 120, "i420"),
        ("ducks_1080p50_444.yuv", (1920, 1080), 50, "yuv444p"),
        ("tree_720p5994.yuv", (1280, 720), Fraction(60000, 1001), "i420"),
        ("a_352x288_29.97fps_yuv422p10le.yuv", (352, 288), Fraction(30000, 1001), "yuv422p10le"),
        ("camera-640x480.nv12", (640, 480), 30, "nv12"),
        ("uyvy_420x422.yuv", (420, 422), 30, "uyvy"),
        ("grey_owl_cif_400.yuv", (352, 288), 30, "i420"),
    ],
)
def test_the_name_gives_the_format(name, size, fps, pix_fmt):
    format, layout, _ = raw.describe(name, ReadRequest(), None)
    assert ((format.width, format.height), format.fps, layout) == (size, fps, parse_layout(pix_fmt))


def test_what_is_assumed_is_said_and_flags_win(tmp_path):
    path = saved(tmp_path / "a_qcif.yuv", planar(noise(QCIF, 4)))
    _, frames, (warning,) = read(path)
    assert len(frames) == 4
    assert "176x144 from its name and 30 frames/s, yuv420p by default" in warning
    found, frames, said = read(path, size="cif", fps=25, pix_fmt="i420")
    assert (found, len(frames), said) == (VideoFormat(352, 288, Fraction(25)), 1, [])


@pytest.mark.parametrize("name", ["a.yuv", "a.bin", "a"])
def test_an_unknown_size_is_never_guessed(tmp_path, name):
    with pytest.raises(MediaError, match="--size WxH"):
        read(saved(tmp_path / name, planar(noise(QCIF, 1))))


def test_a_name_with_two_sizes_is_refused(tmp_path):
    with pytest.raises(MediaError, match="more than one --size"):
        read(saved(tmp_path / "cif_to_qcif.yuv", planar(noise(QCIF, 4))))


def test_bytes_left_over_are_counted_with_the_sizes_that_would_fit(tmp_path):
    content = planar(noise(QCIF, 5))
    with fifo(tmp_path / "pipe", content) as pipe:
        for path in (pipe, saved(tmp_path / "a.yuv", content)):
            _, frames, (warning,) = read(path, size="cif", fps=30, pix_fmt="i420")
            assert planar(frames) == content[:152064]
            assert "38016 bytes are left over" in warning and "would fit: 176x144" in warning


def test_8_bit_samples_read_as_10_bit_do_not_pass(tmp_path):
    with pytest.raises(MediaError, match=r"over the 10-bit peak.*--pix-fmt"):
        read(saved(tmp_path / "a_qcif_10bit.yuv", planar(noise(QCIF, 2))))


@pytest.mark.parametrize("start", [b"\0\0\0\x01", b"\xff\xd8\xff", b"G@" * 200], ids=["h264", "jpeg", "ts"])
def test_samples_that_look_like_a_signature_are_still_samples(tmp_path, start):
    content = start + planar(noise(QCIF, 1))[len(start) :]
    assert planar(read(saved(tmp_path / "a_qcif.yuv", content))[1]) == content


@pytest.mark.parametrize("name", ["a_cif.yuv", "a.Y4M", "a.mp4"])
def test_y4m_is_known_by_content(tmp_path, name):
    frames = noise(QCIF, 1)
    found, back, said = read(saved(tmp_path / name, y4m("W176 H144 F30:1", frames)))
    assert (found, planar(back), said) == (QCIF, planar(frames), [])
    assert "--size is for raw video" in read(tmp_path / name, size="cif")[2][0]


def test_the_limit_on_frames_is_named(tmp_path):
    with (tmp_path / "a.yuv").open("wb") as file:
        file.truncate(MAX_FRAMES + 1)
    with pytest.raises(MediaError, match=f"limit of {MAX_FRAMES} frames"):
        open_clip(tmp_path / "a.yuv", size="1x1", fps=1, pix_fmt="gray")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"pix_fmt": "yuv420q"}, "did you mean yuv420p"),
        ({"skip": -1}, "skip -1"),
        ({"frames": 0}, "frames 0"),
        ({"frames": 2.5}, "frames 2.5"),
    ],
)
def test_bad_flags_are_refused(flags, cause):
    with pytest.raises(SettingsError, match=cause):
        open_clip("a.yuv", **flags)


def test_what_is_no_file_is_named(tmp_path):
    saved(tmp_path / "empty.yuv", b"")
    for name, cause in {"missing.yuv": "No such file", "empty.yuv": "is empty", "": "is a folder"}.items():
        with pytest.raises(MediaError, match=cause):
            open_clip(tmp_path / name)
