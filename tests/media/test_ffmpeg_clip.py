import socket
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from mdcvideo.errors import MdcWarning, MediaError, OutputError
from mdcvideo.media import ffmpeg as child
from mdcvideo.media.colour import BT601, to_rgb
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.layout import planar_name
from mdcvideo.media.reading import open_clip
from mdcvideo.media.writing import write_video
from tests.media.samples import ffmpeg, fifo, noise, planar, read, saved, y4m

FORMAT = VideoFormat(48, 32, Fraction(30000, 1001))
FRAMES = noise(FORMAT, 12)
RAW = "-f rawvideo -s 48x32 -r 30000/1001 -i -"
EXACT_H264 = "-c:v libx264 -preset ultrafast -qp 0"
RGB = np.random.default_rng(0).integers(0, 256, (3, 9, 17, 3), np.uint8)
RAW_RGB = "-f rawvideo -s 17x9 -pix_fmt rgb24 -r 10 -i -"


@pytest.fixture(scope="module")
def mp4(tmp_path_factory):
    path = tmp_path_factory.mktemp("mp4") / "a.mp4"
    ffmpeg(RAW, EXACT_H264, path, stdin=planar(FRAMES))
    return path


def test_a_file_can_be_read_twice_and_cut(mp4):
    with open_clip(mp4, skip=2, frames=5, fps=10) as clip:
        assert (clip.rereadable, clip.seekable, clip.format.fps) == (True, False, 10)
        assert planar(clip) == planar(clip) == planar(FRAMES[2:7])


@pytest.mark.parametrize(
    "container", ["mp4", "matroska", "mpegts", "mpegts -mpegts_m2ts_mode 1", "avi", "h264"]
)
def test_containers_are_known_by_content_in_files_and_pipes(tmp_path, container):
    ffmpeg(RAW, EXACT_H264, f"-f {container}", tmp_path / "a_cif.yuv", stdin=planar(FRAMES))
    with fifo(tmp_path / "pipe", (tmp_path / "a_cif.yuv").read_bytes(), piece=999) as pipe:
        for path in (pipe, tmp_path / "a_cif.yuv"):
            found, frames, said = read(path)
            assert (found.fps, planar(frames), said) == (FORMAT.fps, planar(FRAMES), [])


@pytest.mark.parametrize(
    "name",
    [
        "a b.é.mp4",
        "12:30.mp4",
        "100%.mp4",
        "%d.mp4",
        "-i.mp4",
        "concat:a|b",
        "http:a.mp4",
        "pipe:0",
        "a\nb\udcff",
    ],
)
def test_any_name_is_a_plain_local_file(tmp_path, monkeypatch, mp4, name):
    monkeypatch.chdir(tmp_path)
    assert planar(read(saved(Path(name), mp4.read_bytes()))[1]) == planar(FRAMES)
    write_video(name + ".mkv", FORMAT, FRAMES)
    assert planar(read(name + ".mkv")[1]) == planar(FRAMES)


@pytest.mark.parametrize(
    "playlist",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}/a.ts\n#EXT-X-ENDLIST\n",
        "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{url}/b.m3u8\n",
        "ffconcat version 1.0\nfile {url}/a.ts\n",
        '<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-on-demand:2011" '
        'type="static" mediaPresentationDuration="PT1S"><Period><AdaptationSet contentType="video">'
        '<Representation id="0" mimeType="video/mp4" bandwidth="1"><BaseURL>{url}/a.mp4</BaseURL>'
        "</Representation></AdaptationSet></Period></MPD>",
    ],
    ids=["hls", "nested hls", "concat", "dash"],
)
def test_a_playlist_opens_no_network_address(tmp_path, monkeypatch, playlist):
    monkeypatch.setattr(child, "STALL_SECONDS", 5)
    with socket.create_server(("127.0.0.1", 0)) as server:
        content = playlist.format(url=f"http://127.0.0.1:{server.getsockname()[1]}").encode()
        with fifo(tmp_path / "pipe", content) as pipe:
            for path in (pipe, saved(tmp_path / "a.m3u8", content), saved(tmp_path / "%.m3u8", content)):
                with pytest.raises(MediaError) as refusal:
                    read(path)
                assert "did nothing" not in str(refusal.value)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_rotated_video_comes_upright(tmp_path, mp4):
    ffmpeg("-display_rotation 90 -i", mp4, "-c copy", tmp_path / "a.mp4")
    found, frames, _ = read(tmp_path / "a.mp4")
    assert (found.width, found.height) == (32, 48)
    assert planar(frames) == planar([[np.rot90(plane) for plane in frame] for frame in FRAMES])


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_variable_rate_keeps_its_duration(tmp_path, name):
    dropped = r"-vf select=not(between(n\,4\,6)) -fps_mode vfr"
    ffmpeg(RAW, dropped, EXACT_H264, tmp_path / name, stdin=planar(FRAMES))
    found, frames, _ = read(tmp_path / name)
    assert found.fps == FORMAT.fps
    assert planar(frames) == planar(FRAMES[:4] + [FRAMES[3]] * 3 + FRAMES[7:])


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
def test_a_very_short_clip_keeps_its_count(tmp_path, name, count):
    ffmpeg(RAW, tmp_path / name, stdin=planar(FRAMES[:count]))
    found, frames, _ = read(tmp_path / name)
    assert (found.fps, len(frames)) == (FORMAT.fps, count)


def test_audio_is_left_out_with_one_line_and_its_head_start_adds_no_frames(tmp_path, mp4):
    ffmpeg("-f lavfi -i sine=d=2 -itsoffset 0.5 -i", mp4, "-c:v copy -c:a flac", tmp_path / "a.mkv")
    with pytest.warns(MdcWarning, match="audio is left out") as said, open_clip(tmp_path / "a.mkv") as clip:
        assert planar(clip) == planar(clip) == planar(FRAMES)
    assert len(said) == 1


def test_10_bit_hevc_keeps_its_samples_and_colour(tmp_path):
    frames = noise(VideoFormat(64, 64, depth=10), 2)
    labels = "-vf setparams=range=tv:colorspace=bt2020nc:color_primaries=bt2020:color_trc=arib-std-b67"
    source = f"-f rawvideo -s 64x64 -pix_fmt {planar_name('420', 10)} -i -"
    encoder = "-c:v libx265 -preset ultrafast -x265-params lossless=1"
    ffmpeg(source, labels, encoder, tmp_path / "a.mov", stdin=planar(frames))
    found, back, _ = read(tmp_path / "a.mov")
    assert (found.depth, found.range, found.matrix, found.primaries, found.transfer) == (
        10,
        "limited",
        9,
        9,
        18,
    )
    assert planar(back) == planar(frames)


def test_full_range_samples_are_not_rescaled(tmp_path):
    ffmpeg("-pix_fmt yuvj420p", RAW, EXACT_H264, tmp_path / "a.mp4", stdin=planar(FRAMES))
    found, frames, _ = read(tmp_path / "a.mp4")
    assert (found.range, planar(frames)) == ("full", planar(FRAMES))


def test_an_elementary_stream_without_timing_is_30_with_a_warning(tmp_path):
    ffmpeg(RAW, "-preset ultrafast -x265-params vui-timing-info=0", tmp_path / "a.265", stdin=planar(FRAMES))
    found, frames, (warning,) = read(tmp_path / "a.265")
    assert (found.fps, len(frames)) == (30, len(FRAMES)) and "no frame rate" in warning


def test_411_becomes_422_with_its_luma_untouched(tmp_path):
    luma, chroma = FRAMES[0][0], np.full((32, 12), 99, np.uint8)
    path = saved(tmp_path / "a.y4m", y4m("W48 H32 F25:1 C411", [(luma, chroma, chroma)]))
    found, (frame,), (warning,) = read(path)
    assert found.chroma == "422" and "converted" in warning
    assert np.array_equal(frame[0], luma) and np.all(frame[1] == 99)


def test_numbered_pictures_are_converted_once_with_the_matrix_recorded(tmp_path):
    folder = tmp_path / "50%d"
    folder.mkdir()
    ffmpeg(RAW_RGB, "-start_number 98", tmp_path / "%03d.png", stdin=RGB.tobytes())
    for picture in tmp_path.glob("*.png"):
        picture.rename(folder / f"a{picture.name}")
    saved(folder / "a102.png", (folder / "a100.png").read_bytes())
    found, frames, said = read(folder / "a%03d.png")
    assert (found.chroma, found.matrix, found.range, found.fps) == ("444", BT601, "limited", 30)
    assert np.abs(np.array([to_rgb(frame, found) for frame in frames], int) - RGB).max() <= 2
    assert any("number 101 is missing" in warning for warning in said)
    assert read(folder / "a%03d.png", pix_fmt="yuv420p")[0].chroma == "420"


def test_size_does_not_turn_a_format_without_a_signature_into_raw_video(tmp_path):
    ffmpeg(RAW_RGB, "-frames:v 1", tmp_path / "a.tga", stdin=RGB.tobytes())
    found, _, said = read(tmp_path / "a.tga", size="8x8")
    assert (found.width, found.height) == (17, 9) and "--size is for raw video" in " ".join(said)


def test_a_picture_named_like_a_pattern_is_one_picture(tmp_path):
    ffmpeg(RAW_RGB, tmp_path / "%d.png", stdin=RGB.tobytes())
    assert len(read(saved(tmp_path / "%d.png", (tmp_path / "2.png").read_bytes()))[1]) == 1


def test_a_gif_keeps_its_frames_and_rate(tmp_path):
    colours = np.broadcast_to(255 * np.eye(3, dtype=np.uint8)[:, None, None], RGB.shape)
    ffmpeg(
        RAW_RGB,
        "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse",
        tmp_path / "a.gif",
        stdin=colours.tobytes(),
    )
    found, frames, _ = read(tmp_path / "a.gif")
    assert found.fps == 10
    assert [[int(plane[0, 0]) for plane in frame] for frame in frames] == [
        [81, 90, 240],
        [145, 54, 34],
        [41, 240, 110],
    ]


def test_a_file_cut_short_gives_what_is_there_with_a_warning(tmp_path):
    content = ffmpeg(RAW, "-c:v ffv1 -f matroska -", stdin=planar(FRAMES))
    _, frames, (warning,) = read(saved(tmp_path / "a.mkv", content[: len(content) // 2]))
    assert 0 < len(frames) < len(FRAMES) and planar(frames) == planar(FRAMES[: len(frames)])
    assert "cut short" in warning


def test_a_change_of_size_midway_is_said(tmp_path):
    parts = [
        ffmpeg(RAW, f"-s {size}", EXACT_H264, "-f h264 -", stdin=planar(FRAMES))
        for size in ("48x32", "64x64")
    ]
    _, frames, (warning,) = read(saved(tmp_path / "a.264", b"".join(parts)))
    assert len(frames) == 2 * len(FRAMES) and "changes midway" in warning


def test_what_is_no_video_is_refused_with_its_cause(tmp_path, mp4):
    ffmpeg("-f lavfi -i sine=d=0.1", tmp_path / "a.wav")
    saved(tmp_path / "a.mp4", mp4.read_bytes()[:5000])
    saved(tmp_path / "a.txt", b"Some notes.\n" * 500)
    for name, cause in {
        "a.wav": "no video track",
        "a.mp4": "moov atom not found",
        "a.txt": "no picture",
    }.items():
        with pytest.raises(MediaError, match=cause):
            read(tmp_path / name)


def test_closing_a_clip_ends_its_child(tmp_path, monkeypatch):
    write_video(tmp_path / "a.mkv", FORMAT, FRAMES * 20)
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    with open_clip(tmp_path / "a.mkv") as clip:
        frames = iter(clip)
        next(frames)
        assert started[-1].poll() is None
    assert all(process.poll() is not None for process in started)


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Put a Python script in FFmpeg's place."""

    def install(body):
        script = tmp_path / "ffmpeg"
        script.write_text(f"#!{sys.executable}\nimport os, sys, time\nout = sys.stdout.buffer\n{body}\n")
        script.chmod(0o755)
        monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(script))

    return install


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("out.write(bytes(2304)); sys.exit(3)", "status 3"),
        ("out.write(bytes(2304)); out.flush(); os.kill(os.getpid(), 9)", "signal 9"),
        ("out.write(b'0, 0, 0, 1, 2304\\n' + bytes(2000))", "mid-frame"),
        ("sys.stderr.write('[error] noise\\n' * 20000); sys.exit(1)", "says: noise"),
    ],
)
def test_a_child_that_fails_is_not_taken_for_the_end(mp4, stand_in, body, cause):
    with open_clip(mp4) as clip:
        stand_in(body)
        with pytest.raises(MediaError, match=cause):
            list(clip)


def test_a_child_that_hangs_is_stopped(tmp_path, mp4, stand_in, monkeypatch):
    with open_clip(mp4) as clip:
        stand_in("time.sleep(60)")
        monkeypatch.setattr(child, "STALL_SECONDS", 0.1)
        for job in (lambda: list(clip), lambda: open_clip(mp4)):
            with pytest.raises(MediaError, match="did nothing"):
                job()
    with pytest.raises(OutputError, match="did nothing"):
        write_video(tmp_path / "a.mp4", FORMAT, FRAMES * 20)


def test_a_writer_that_fails_leaves_nothing(tmp_path, stand_in):
    stand_in("sys.exit('[error] No space left on device')")
    with pytest.raises(OutputError, match=r"a\.mp4.*No space left"):
        write_video(tmp_path / "a.mp4", FORMAT, FRAMES * 20)
    assert [path.name for path in tmp_path.iterdir()] == ["ffmpeg"]


def test_a_missing_ffmpeg_is_named(tmp_path, mp4, monkeypatch):
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(tmp_path / "absent"))
    with pytest.raises(MediaError, match=r"cannot run FFmpeg at .*absent"):
        open_clip(mp4)
