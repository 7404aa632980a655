from fractions import Fraction

import numpy as np
import pytest

from mdcvideo.media.format import VideoFormat
from mdcvideo.media.timing import Timed, at_constant_rate, constant_rate
from tests.media.samples import ffmpeg, fifo, noise, planar, read

FILM, NTSC = Fraction(24000, 1001), Fraction(30000, 1001)
FRAMES = noise(VideoFormat(16, 16), 36)
JITTER = np.random.default_rng(0).uniform(-0.008, 0.008, 3000)


def paced(*spans):
    """The times of pictures, from pairs of a count and a rate."""
    return np.cumsum([0, *(1 / rate for count, rate in spans for _ in range(count))])


@pytest.mark.parametrize(
    ("times", "stated", "rate"),
    [
        (paced((99, 1000)), 1000, 1000),
        (paced((99, 7)), 7, 7),
        (paced((99, 240)).round(3), 240, 240),
        (paced((12, 2), (23, 30)), 30, 30),
        (paced((40, 0.5), (10, 30), (40, 0.5)), 30, 30),
        (paced((200, 5), (100, 60)), 5, 60),
        (paced((40, 1), (20, 60), (40, 1)), 1000, 48),
        (paced(*[(1, 20 / 1.001), (1, 30 / 1.001)] * 50), NTSC, FILM),
        (paced(*[(1, 20 / 1.001), (1, 30 / 1.001)] * 50), 2 * NTSC, FILM),
        (paced((2999, 30)) + JITTER, 1000, 30),
        (paced((2999, 30.5)) + JITTER, 1000, 31),
        (paced((1000, 30), (5, 0.2), (1994, 30)) + JITTER, 1000, 30),
        (paced((1, 2)), 100, 2),
        (np.zeros(5), 25, 25),
    ],
)
def test_the_rate_suits_the_timestamps(times, stated, rate):
    assert constant_rate(list(times), Fraction(stated)) == rate


def test_pictures_that_come_too_fast_are_all_kept_with_a_warning():
    said = []
    pictures = [Timed(Fraction(n, 100), Fraction(1, 100), frame) for n, frame in enumerate(FRAMES)]
    assert planar(at_constant_rate(pictures, Fraction(10), said.append)) == planar(FRAMES)
    assert "slowed" in said[0]


def stamped(path, milliseconds, encoder="-c:v libx264 -preset ultrafast -qp 0"):
    """A file of FRAMES, at the times that an FFmpeg expression gives."""
    timing = f"-vf settb=1/1000,setpts='{milliseconds}' -fps_mode passthrough -enc_time_base 1/1000"
    ffmpeg("-f rawvideo -s 16x16 -r 30 -i -", timing, encoder, path, stdin=planar(FRAMES))
    return path


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.flv", "a.ts"])
def test_a_recording_with_pauses_keeps_every_picture_and_its_duration(tmp_path, name):
    found, frames, said = read(stamped(tmp_path / name, "if(lt(N,12),500*N,6000+(N-12)*100/3)"))
    assert (found.fps, said) == (30, [])
    assert planar(frames) == planar([frame for frame in FRAMES[:12] for _ in range(15)] + FRAMES[12:])


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.flv"])
def test_a_clock_that_jitters_gives_a_frame_for_each_picture(tmp_path, name):
    path = stamped(tmp_path / name, "N*100/3+7*sin(N*N)")
    with fifo(tmp_path / "pipe", path.read_bytes()) as pipe:
        for source in (pipe, path):
            found, frames, _ = read(source)
            assert (round(found.fps), planar(frames)) == (30, planar(FRAMES))


def test_film_with_pulldown_gets_its_own_rate(tmp_path):
    found, frames, _ = read(stamped(tmp_path / "a.mkv", "ceil(2.5*N)*1001/60"))
    assert (round(found.fps), planar(frames)) == (24, planar(FRAMES))


def test_a_gif_holds_its_last_picture(tmp_path):
    source = "-f rawvideo -s 16x16 -r 25 -i - -frames:v 20 -final_delay 200"
    ffmpeg(source, tmp_path / "a.gif", stdin=planar(FRAMES))
    found, frames, _ = read(tmp_path / "a.gif")
    assert (found.fps, len(frames), len({frame[0].tobytes() for frame in frames})) == (25, 69, 20)


def test_references_that_are_never_shown_do_not_raise_the_rate(tmp_path):
    source = "-f lavfi -i testsrc2=s=64x48:r=25:d=4 -c:v libvpx -auto-alt-ref 1 -lag-in-frames 16 -g 999"
    for number in (1, 2):
        ffmpeg(source, f"-pass {number} -passlogfile", tmp_path / "log", tmp_path / "a.webm")
    found, frames, _ = read(tmp_path / "a.webm")
    assert (found.fps, len(frames)) == (25, 100)
