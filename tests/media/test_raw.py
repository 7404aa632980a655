from fractions import Fraction

import cv2
import numpy as np
import pytest

import mdcvideo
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
        ("176x144_444p_8bit.yuv", (176, 144), 30, "yuv444p"),
        ("yuv422p_176x144.yuv", (176, 144), 30, "yuv422p"),
        ("720p5994_stockholm_ter.yuv", (1280, 720), Fraction(60000, 1001), "i420"),
        ("ducks_take_off_444_720p50.yuv", (1280, 720), 50, "yuv444p"),
        ("BUS_176x144_7.5_orig_01.yuv", (176, 144), Fraction(15, 2), "i420"),
        ("Market3_1920x1080p_50_10b_pq_709_ct2020_420_rev1.yuv", (1920, 1080), 50, "yuv420p10le"),
        ("sc_robot_1280x720_30_8bit_300_444.yuv", (1280, 720), 30, "yuv444p"),
        ("Nebuta_2560x1600_60_10bit_crop.yuv", (2560, 1600), 60, "yuv420p10le"),
        ("depth_1024x768_cf400_16bit.yuv", (1024, 768), 30, "gray16le"),
        ("hdv_1080p_1440x1080.yuv", (1440, 1080), 30, "i420"),
        ("a_1920x1080p420.yuv", (1920, 1080), 30, "i420"),
        ("a_cif_4-2-2.yuv", (352, 288), 30, "yuv422p"),
        ("a_cif_yuv422_uyvy_packed.yuv", (352, 288), 30, "uyvy"),
        ("foreman_cif.y", (352, 288), 30, "gray"),
        ("foreman_cif_420.yuv", (352, 288), 30, "i420"),
        ("foreman_cif_yuv420p_444.yuv", (352, 288), 30, "i420"),
        ("foreman_cif_4448.yuv", (352, 288), 30, "i420"),
        ("foreman_cif_q10_B.yuv", (352, 288), 30, "i420"),
        ("foreman_cif_qp12b.yuv", (352, 288), 30, "i420"),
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


def pan(format, count=6):
    """The bytes of a smooth scene that moves by a pixel each frame."""
    scene = cv2.GaussianBlur(np.random.default_rng(1).normal(size=(400, 400)), (0, 0), 6)
    scene = (0.5 + scene / scene.std() / 6).clip(0, 1)
    planes = [
        (0.5 + (scene[:rows, time : time + columns] - 0.5) / (4 if plane else 1)) * format.peak
        for time in range(count)
        for plane, (rows, columns) in enumerate(format.shapes)
    ]
    return b"".join(plane.astype(format.dtype).tobytes() for plane in planes)


@pytest.mark.parametrize("name", ["q10_B", "qp12_b", "q_10b", "rec_444_A", "422", "rec_411", "cif_to_qcif"])
def test_an_output_named_for_its_settings_is_compared(tmp_path, name):
    paths = [saved(tmp_path / f"{each}.yuv", pan(QCIF)) for each in ("clip_qcif", name)]
    with pytest.warns(mdcvideo.MdcWarning, match="raw video"):
        found = mdcvideo.compare(*paths)
    assert (found.frames, found.identical) == (6, True)


@pytest.mark.parametrize(
    "tag", ["rgb24", "gbrp10le", "411", "yuv410p", "v210", "p016", "420sp", "nv12_10bit"]
)
def test_a_layout_that_is_not_read_is_refused_unless_a_flag_corrects_it(tmp_path, tag):
    path = saved(tmp_path / f"a_qcif_{tag}.yuv", pan(QCIF))
    with pytest.raises(MediaError, match=r"does not read raw.*--pix-fmt"):
        read(path)
    assert len(read(path, pix_fmt="i420")[1]) == 6


@pytest.mark.parametrize(
    ("name", "format", "cause"),
    [
        ("a_qcif", VideoFormat(176, 144, depth=10), "10-bit yuv420p10le; give --pix-fmt"),
        ("a_qcif_444", VideoFormat(176, 144, chroma="444", depth=12), "12-bit yuv444p12le"),
        ("a_qcif_8bit", VideoFormat(176, 144, depth=16), "16-bit"),
        ("a_qcif", VideoFormat(176, 144, chroma="422"), "like 8-bit yuv422p"),
        ("a_qcif", VideoFormat(176, 144, chroma="444"), "like 8-bit yuv444p"),
        ("a_qcif_400", VideoFormat(176, 144, chroma="mono"), "like 8-bit gray"),
        ("a_qcif_444", QCIF, "as yuv444p, but its samples look like 8-bit yuv420p"),
        ("a_qcif_422", QCIF, "like 8-bit yuv420p"),
        ("a_qcif_16b", QCIF, "like 8-bit yuv420p"),
        ("a_sif", VideoFormat(352, 288), "as 352x240, but it looks like 352x288"),
        ("a_6x176x144", QCIF, "looks like 176x144"),
        ("a_144x176", QCIF, "looks like 176x144"),
        ("a_qcif_16x16", QCIF, "more than one --size"),
    ],
)
def test_samples_that_contradict_the_name_are_refused(tmp_path, name, format, cause):
    path = saved(tmp_path / f"{name}.yuv", pan(format))
    with pytest.raises(MediaError, match=cause):
        read(path)
    flags = {"size": (format.width, format.height), "pix_fmt": planar_name(format.chroma, format.depth)}
    assert planar(read(path, **flags)[1]) == pan(format)


@pytest.mark.parametrize("count", [1, 2, 6])
@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("a_sif", VideoFormat(352, 240)),
        ("a_qcif_444", VideoFormat(176, 144, chroma="444")),
        ("a_qcif_422_10b", VideoFormat(176, 144, chroma="422", depth=10)),
        ("a_qcif_16b", VideoFormat(176, 144, depth=16)),
        ("a_qcif_gray", VideoFormat(176, 144, chroma="mono")),
        ("a_144x176", VideoFormat(144, 176)),
        ("a_1080p_176x144", QCIF),
    ],
)
def test_samples_that_agree_with_the_name_are_read(tmp_path, name, format, count):
    found, frames, _ = read(saved(tmp_path / f"{name}.yuv", pan(format, count)))
    assert (found, planar(frames)) == (format, pan(format, count))


def test_a_pipe_of_10_bit_samples_is_refused(tmp_path):
    content = pan(VideoFormat(32, 32, depth=10), 2)
    with fifo(tmp_path / "pipe", content) as pipe, pytest.raises(MediaError, match="10-bit"):
        read(pipe, size="32x32")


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
