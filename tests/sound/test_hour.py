"""Picture and sound stay in step for an hour."""

from collections import deque
from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo.media.soundtrack import TimedSoundtrack, sample_at
from mdcvideo.sound.opus import OpusEncoder
from tests.media.samples import ffmpeg, fifo
from tests.sound.samples import IN_STEP, RATE, flash_clip, offsets, quietly


@pytest.fixture
def quick_silence(monkeypatch):
    """Opus takes most of a minute over an hour, so each silence is coded only until its frames repeat."""
    encode, recent = OpusEncoder.encode, deque([b"", b"?"], maxlen=2)

    def remembering(self, samples):
        if samples.any() or recent[0] != recent[1]:
            recent.append(encode(self, samples))
        return recent[1]

    monkeypatch.setattr(OpusEncoder, "encode", remembering)


def test_an_hour_of_44_1_khz_at_an_ntsc_rate_ends_in_step(tmp_path, quick_silence):
    """A frame lasts as long as 300 at 29.97 frames/s, and the beep starts with frame 360."""
    video = "color=s=16x16:r=100/1001:d=3620,geq='16+200*eq(N,360)':128:128"
    sound = f"sine=r=44100:d=0.2,volume=2,adelay={360 * 441 * 1001}S,asetnsamples=32768"
    codecs = "-c:v ffv1 -c:a flac -compression_level 0 -frame_size 32768"
    ffmpeg(f"-f lavfi -i {video} -f lavfi -i {sound} {codecs}", tmp_path / "hour.mkv")
    stream = mdcvideo.encode(tmp_path / "hour.mkv", audio=48, scheme="single", threads=1).data
    with quietly(), mdcvideo.decode(stream, skip=359) as end:
        assert end.format.fps == Fraction(100, 1001)
        end.save(tmp_path / "end.mkv")
    assert offsets(tmp_path / "end.mkv") == pytest.approx([0], abs=IN_STEP / 8)


def test_sound_follows_pictures_that_run_faster_than_their_stated_rate(tmp_path):
    """They are 0.3% fast, which a pipe cannot show beforehand. So the last is placed 90 ms late."""
    faster = "-vf settb=1/90000,setpts=PTS*0.997 -fps_mode passthrough -enc_time_base 1/90000"
    made = {"sound_filter": "asetrate=44100/0.997", "codecs": f"{faster} -c:v ffv1 -c:a pcm_s16le"}
    with fifo(tmp_path / "pipe", flash_clip(tmp_path / "fast.mkv", 31, **made).read_bytes()) as pipe:
        stream = mdcvideo.encode(pipe, audio=32, scheme="single", threads=1).data
    with mdcvideo.decode(stream) as video:
        assert (video.format.fps, video.frame_count) == (25, 31 * 25)
        video.save(tmp_path / "out.mkv")
    assert offsets(tmp_path / "out.mkv") == pytest.approx([0] * 30, abs=IN_STEP / 2)


@pytest.mark.parametrize("skew", [0, 300e-6, -300e-6])
def test_a_sound_clock_that_drifts_from_its_timestamps_is_followed_without_a_cut(skew):
    """Each sample holds its block's number, and the timestamps are in whole milliseconds."""
    fps, size = Fraction(30000, 1001), RATE // 4
    starts = (np.arange(14_500) * size * (1 + skew) / 48).round().astype(int) * 48
    blocks = enumerate(starts.tolist(), 1)

    def fetch():
        number, start = next(blocks)
        track.add(start, np.full((size, 1), number, np.int16))
        return True

    track, position = TimedSoundtrack(1, fps, fetch), 0
    for frame in range(300, 108_000, 300):
        samples = track.read(sample_at(frame, fps))[:, 0]
        assert position + len(samples) == frame * 1001 * RATE // 30000
        assert samples.min() > 0
        changes = np.flatnonzero(np.diff(samples)) + 1
        assert np.abs(position + changes - starts[samples[changes] - 1]).max() < 0.01 * RATE
        assert np.abs(np.diff(changes) / size - 1).max() < 0.006
        position += len(samples)
