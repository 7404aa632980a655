import tracemalloc
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mdcvideo.errors import MdcWarning, MediaError
from mdcvideo.media.format import CHROMAS, RANGES, SITINGS, VideoFormat
from mdcvideo.media.layout import planar_name
from mdcvideo.media.reading import open_clip
from mdcvideo.media.writing import write_video
from mdcvideo.media.y4m import header_line, parse_header
from tests.media.samples import ffmpeg, fifo, noise, planar, read, saved, y4m

FORMAT = VideoFormat(17, 9, Fraction(25))
FRAMES = noise(FORMAT, 5)
HEADER = "W17 H9 F25:1"
SEEDED = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck), max_examples=300
)


@pytest.mark.parametrize(("width", "height", "count"), [(1, 1, 1), (17, 9, 2), (353, 289, 33)])
def test_any_size_and_count_comes_back(tmp_path, width, height, count):
    format = VideoFormat(width, height)
    frames = noise(format, count)
    assert write_video(tmp_path / "a.y4m", format, frames) == count
    found, back, said = read(tmp_path / "a.y4m")
    assert (found, planar(back), said) == (format, planar(frames), [])
    assert back[0][1].shape == ((height + 1) // 2, (width + 1) // 2)
    assert all(plane.flags.c_contiguous and plane.flags.writeable for plane in back[0])


@pytest.mark.parametrize("depth", [8, 10, 12, 16])
@pytest.mark.parametrize("chroma", CHROMAS)
def test_ffmpeg_agrees_in_both_directions(tmp_path, chroma, depth):
    format = VideoFormat(18, 9, Fraction(30000, 1001), chroma, depth, "jpeg", (16, 15), "top", "full")
    frames = noise(format)
    write_video(tmp_path / "ours.y4m", format, frames)
    ffmpeg(
        "-i", tmp_path / "ours.y4m", "-strict -1", tmp_path / "theirs.y4m", "-f rawvideo", tmp_path / "raw"
    )
    assert (tmp_path / "raw").read_bytes() == planar(frames)
    found, back, said = read(tmp_path / "theirs.y4m")
    assert (found, planar(back), said) == (format, planar(frames), [])


def test_ffmpeg_takes_the_fullest_header(tmp_path):
    format = VideoFormat(
        1920, 1080, Fraction(60000, 1001), "420", 10, "paldv", (128, 117), "top", "limited", 9, 9, 16
    )
    write_video(tmp_path / "a.y4m", format, noise(format, 1))
    log = ffmpeg("-i", tmp_path / "a.y4m", "-f null -", log=True)
    assert f"{planar_name('420', 10)}(tv, top first), 1920x1080" in log


@pytest.mark.parametrize(
    ("header", "frame_line"),
    [
        (f"{HEADER} XCOMMENT={'é' * 400} XYSCSS=420JPEG X", b"FRAME\n"),
        ("C420jpeg Ip F25:1  H9 Zfuture W17 ", b"FRAME\n"),
        (f"{HEADER}\r", b"FRAME\n"),
        (HEADER, b"FRAME Ip XTIME=12\n"),
        (HEADER, b"FRAME X" + b"x" * 300 + b"\n"),
    ],
    ids=["long", "shuffled", "carriage return", "frame tags", "long frame tags"],
)
def test_an_untidy_file_reads_like_a_clean_one(tmp_path, header, frame_line):
    content = y4m(header, FRAMES, frame_line)
    with fifo(tmp_path / "pipe", content, piece=7) as pipe:
        for path in (pipe, saved(tmp_path / "a.y4m", content)):
            found, back, said = read(path)
            assert (found, planar(back), said) == (FORMAT, planar(FRAMES), [])


def test_frame_lines_that_add_up_to_a_whole_frame_do_not_mislead(tmp_path):
    frames = noise(VideoFormat(2, 2, chroma="mono"), 4)
    lines = [b"FRAME\n", b"FRAME X12345678\n", b"FRAME\n", b"FRAME\n"]
    body = b"".join(line + planar([frame]) for line, frame in zip(lines, frames, strict=True))
    with open_clip(saved(tmp_path / "a.y4m", y4m("W2 H2 F1:1 Cmono", []) + body)) as clip:
        assert (clip.frame_count, planar(clip)) == (4, planar(frames))


@pytest.mark.parametrize(
    ("tags", "fields"),
    [
        ("", {}),
        ("C420", {}),
        ("C420mpeg2 A128:117 It", {"siting": "mpeg2", "aspect": (128, 117), "field_order": "top"}),
        ("C420paldv Ib XCOLORRANGE=FULL", {"siting": "paldv", "field_order": "bottom", "range": "full"}),
        ("XYSCSS=420MPEG2 I? A0:0", {"siting": "mpeg2", "field_order": "unknown"}),
        ("XCICP=9,16,10", {"primaries": 9, "transfer": 16, "matrix": 10}),
    ],
)
def test_metadata_comes_back_out(tmp_path, tags, fields):
    found, frames, _ = read(saved(tmp_path / "a.y4m", y4m(f"{HEADER} {tags}", FRAMES)))
    assert found == replace(FORMAT, **fields)
    write_video(tmp_path / "b.y4m", found, frames)
    again, back, _ = read(tmp_path / "b.y4m")
    assert (again, planar(back)) == (found, planar(FRAMES))


@pytest.mark.parametrize("rate", ["", "F0:0", "F25:0"])
def test_no_frame_rate_is_30_with_a_warning(tmp_path, rate):
    path = saved(tmp_path / "a.y4m", y4m(f"W17 H9 {rate}", FRAMES))
    found, _, (warning,) = read(path)
    assert found.fps == 30 and "--fps" in warning
    found, _, said = read(path, fps="29.97")
    assert (found.fps, said) == (Fraction(30000, 1001), [])


@pytest.mark.parametrize("missing", [1, FORMAT.frame_bytes, FORMAT.frame_bytes + 3])
def test_a_last_frame_cut_short_is_left_out_with_one_warning(tmp_path, missing):
    content = y4m(HEADER, FRAMES)[:-missing]
    with (
        pytest.warns(MdcWarning, match="cut short") as said,
        open_clip(saved(tmp_path / "a", content)) as clip,
    ):
        assert planar(clip) == planar(clip) == planar(FRAMES[:4])
    assert (clip.frame_count, len(said)) == (4, 1)
    with fifo(tmp_path / "pipe", content) as pipe:
        _, back, (warning,) = read(pipe)
    assert planar(back) == planar(FRAMES[:4]) and "cut short" in warning


def test_skip_and_frames_choose_the_same_run_from_a_file_and_a_pipe(tmp_path):
    with open_clip(saved(tmp_path / "a.y4m", y4m(HEADER, FRAMES)), skip=1, frames=3) as clip:
        assert (clip.seekable, clip.rereadable, clip.frame_count) == (True, True, 3)
        assert planar([clip.frame_at(2)]) == planar([FRAMES[3]])
        assert planar(clip) == planar(FRAMES[1:4])
    with fifo(tmp_path / "pipe", y4m(HEADER, FRAMES)) as pipe, open_clip(pipe, skip=1, frames=3) as clip:
        assert (clip.seekable, clip.rereadable, clip.frame_count) == (False, False, None)
        assert planar(clip) == planar(FRAMES[1:4])
        with pytest.raises(MediaError, match="only once"):
            list(clip)
    assert "only 4 of the 9" in read(tmp_path / "a.y4m", skip=1, frames=9)[2][0]
    with pytest.raises(MediaError, match="has 5 frames, so --skip 5 leaves none"):
        read(tmp_path / "a.y4m", skip=5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (y4m("W100000 H100000 F25:1", FRAMES), "over the limit of 16384"),
        (y4m("W0 H9 F25:1", FRAMES), "empty"),
        (y4m("H9 F25:1", FRAMES), "no width"),
        (y4m("W17 H-9 F25:1", FRAMES), "height '-9'"),
        (y4m("W17 H9 F29.97", FRAMES), "F29.97"),
        (y4m(f"{HEADER} Cxyz", FRAMES), "colour space 'xyz'"),
        (y4m(HEADER, []), "no whole frame"),
        (y4m("W8000 H8000 F25:1", FRAMES), "no whole frame"),
        (y4m("W16 H9 F25:1", FRAMES), "no FRAME line where frame 1"),
        (y4m(HEADER, FRAMES) * 2, "second Y4M header where frame 5"),
        (b"YUV4MPEG2 W17 H9" + b" " * 70000, "header is cut short, or over the limit"),
        (y4m("W1 H1 F1:1 Cmono10", []) + b"FRAME\n\x00\x04", "1024, over the 10-bit peak"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(MediaError, match=f"a.y4m.*{cause}"):
        read(saved(tmp_path / "a.y4m", content))


def test_memory_does_not_grow_with_length(tmp_path):
    format = VideoFormat(64, 64)
    peaks = []
    for count in (100, 1000):
        write_video(tmp_path / f"{count}.y4m", format, noise(format, 1) * count)
        tracemalloc.start()
        with open_clip(tmp_path / f"{count}.y4m") as clip:
            write_video(tmp_path / f"{count}.yuv", format, clip)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2 * format.frame_bytes


@SEEDED
@given(
    st.builds(
        VideoFormat,
        width=st.integers(1, 8192),
        height=st.integers(1, 8192),
        fps=st.builds(Fraction, st.integers(1, 10**6), st.integers(1, 10**6)),
        chroma=st.sampled_from(CHROMAS),
        depth=st.integers(8, 16),
        siting=st.sampled_from(SITINGS),
        aspect=st.just((0, 0)) | st.tuples(st.integers(1, 999), st.integers(1, 999)),
        field_order=st.sampled_from(["progressive", "top", "bottom", "unknown"]),
        range=st.sampled_from(RANGES),
        matrix=st.integers(0, 255),
        primaries=st.integers(0, 255),
        transfer=st.integers(0, 255),
    )
)
def test_every_format_survives_its_header(format):
    assert parse_header(header_line(format)) == (format, True)


TAGS = st.builds(
    bytes.__add__,
    st.sampled_from(
        [b" W", b" H", b" F", b" A", b" I", b" C", b" XCICP=", b" XYSCSS=", b" XLOC=", b"\nFRAME"]
    ),
    st.text("0123456789:,-pmono", max_size=12).map(str.encode) | st.binary(max_size=6),
)


@SEEDED
@given(
    tags=st.lists(TAGS, max_size=2),
    edits=st.lists(st.tuples(st.integers(9, 110), st.integers(0, 8), st.binary(max_size=8)), max_size=3),
)
def test_a_mutated_file_gives_valid_frames_or_a_media_error(tmp_path, tags, edits):
    header, newline, body = y4m("W3 H2 F25:1 C420p10", noise(VideoFormat(3, 2, depth=10))).partition(b"\n")
    content = bytearray(header + b"".join(tags) + newline + body)
    for place, length, replacement in edits:
        content[place : place + length] = replacement
    try:
        format, frames, _ = read(saved(tmp_path / "a.y4m", content))
    except MediaError:
        return
    assert 0 < len(frames) * format.frame_bytes < len(content)
    for frame in frames:
        assert tuple(plane.shape for plane in frame) == format.shapes
        assert max(plane.max() for plane in frame) <= format.peak
