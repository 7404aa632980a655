"""Sound over a link: on loopback, and in virtual time."""

import contextlib
import random
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo import SettingsError
from mdcvideo.media.ffmpeg import Ffmpeg, executable
from mdcvideo.media.soundtrack import TimedSoundtrack
from mdcvideo.sound.receiving import RunSound
from mdcvideo.viewing.forwarding import Forwarder
from mdcvideo.viewing.playout import TimedFrame
from mdcvideo.viewing.targets import Target
from tests.clips import packets_of
from tests.media.samples import ffmpeg, fifo
from tests.sound.links import SoundTrial
from tests.sound.samples import (
    IN_STEP,
    RATE,
    flash_clip,
    offsets,
    quietly,
    sound_of,
    tone_clip,
    tone_levels,
)
from tests.transport.links import KEY, between, path, randomly
from tests.transport.relay import Relay, impaired
from tests.viewing.players import CLIP, VIDEO, free_port, repeating

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")
PATIENCE = {"latency": 3000, "wait": 120, "timeout": 60, "threads": 1}
"""So that a busy machine loses nothing."""


@pytest.fixture(scope="module")
def tone(tmp_path_factory):
    return tone_clip(tmp_path_factory.mktemp("tone") / "tone.mkv")


@pytest.fixture(scope="module")
def flashing(tmp_path_factory):
    return flash_clip(tmp_path_factory.mktemp("flash") / "flash.mkv", 4, "30000/1001")


def carry(source, output, delays=None, record=None, key=None, forward=(), **options):
    """Send to a receiver that saves; through a one-way relay, if that is given its `delays`."""
    with contextlib.ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(1))
        receiver = stack.enter_context(mdcvideo.receive([0, 0], key=key, forward=forward, **PATIENCE))
        to = (stack.enter_context(Relay(receiver.addresses, delays, key)) if delays else receiver).addresses
        saving = threads.submit(receiver.save, output, record=record)
        sent = mdcvideo.send(source, to, key=key, threads=1, **options)
        saving.result()
    return sent


def only_b(path, _packet):
    return [0] * path


@pytest.mark.parametrize("stored", [False, True])
def test_path_b_alone_plays_the_tone_for_the_clips_length(tone, tmp_path, stored):
    options = {"bitrate": 250, "audio": 32, "levels": 3}
    source, options = (mdcvideo.encode(tone, **options).data, {}) if stored else (tone, options)
    carry(source, tmp_path / "b.mkv", only_b, tmp_path / "kept", **options)
    samples = sound_of(tmp_path / "b.mkv")
    assert len(samples) == 2 * RATE
    assert np.abs(tone_levels(samples) - 1).max() < 0.1
    with mdcvideo.decode(tmp_path / "kept", side="B") as kept:
        assert np.array_equal(kept.sound()[:, 0], samples)


@pytest.mark.parametrize(("scheme", "suffix"), [("tunable", "mkv"), ("live", "mp4")])
def test_a_flash_and_a_beep_coincide_after_20_percent_loss(flashing, tmp_path, scheme, suffix):
    output = tmp_path / f"out.{suffix}"
    carry(flashing, output, impaired, tmp_path / "kept", scheme=scheme, bitrate=200, audio=32)
    with mdcvideo.decode(tmp_path / "kept") as kept:
        kept.save(tmp_path / "kept.mkv")
    assert mdcvideo.info(tmp_path / "kept").sound.missing_seconds > 0
    for each in (output, tmp_path / "kept.mkv"):
        assert offsets(each) == pytest.approx([0, 0, 0], abs=IN_STEP)


@pytest.mark.parametrize("scheme", ["tunable", "live"])
def test_the_sound_of_a_pipe_is_sent_within_the_rate(tone, tmp_path, scheme):
    options = {"scheme": scheme, "bitrate": 250, "audio": 32, "key": KEY}
    with fifo(tmp_path / "pipe", tone.read_bytes()) as pipe:
        sent = carry(pipe, None, record=tmp_path / "kept", **options)
    assert sum(each.bytes for each in sent.descriptions.values()) < 1.05 * 250 * 125 * max(2, sent.seconds)
    with mdcvideo.decode(tmp_path / "kept") as kept:
        assert np.median(tone_levels(kept.sound()[:, 0])) == pytest.approx(1, abs=0.05)


def test_outputs_without_sound_say_so_once_each(tone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stream = mdcvideo.encode(tone, audio=16).data
    with warnings.catch_warnings(record=True, action="always") as said:
        carry(stream, "out.y4m", forward=f"rtp://127.0.0.1:{free_port()}")
    lines = sorted(str(each.message)[:7] for each in said if "the sound is left out" in str(each.message))
    assert lines == ["out.y4m", "rtp://1"]
    with pytest.raises(SettingsError, match="--audio is for a video"):
        mdcvideo.send(stream, free_port(), audio=16)


def test_a_forwarded_beep_comes_with_its_flash_though_the_sound_trails(tmp_path):
    url, size = f"udp://127.0.0.1:{free_port()}", RATE // 25
    wave = (8192 * np.sin(np.arange(size) * 2 * np.pi / 96)).astype(np.int16)[:, None]

    def show(number):
        frame = (np.full_like(CLIP[0][0], 16 + 200 * (number % 25 < 5)), *CLIP[0][1:])
        sound = ((number - 3) / 25, wave * ((number - 3) % 25 < 5))
        forwarder.show(TimedFrame(frame, VIDEO, number / 25, sound=sound))

    with contextlib.closing(Forwarder(Target.parse(url))) as forwarder, repeating(show):
        arguments = [
            "-analyzeduration",
            "1500000",
            "-i",
            url,
            "-t",
            "5",
            "-c",
            "copy",
            str(tmp_path / "seen.mkv"),
        ]
        with Ffmpeg(arguments) as player, player.watched():
            assert player.finish() is None
    assert abs(np.median(offsets(tmp_path / "seen.mkv"))) < IN_STEP


def test_a_receiver_forwards_the_sound_in_step(tmp_path):
    url, clip = f"udp://127.0.0.1:{free_port()}", flash_clip(tmp_path / "long.mkv", 8)
    arguments = ["-analyzeduration", "1500000", "-i", f"{url}?timeout=60000000", "-t", "4", "-c", "copy"]
    with Ffmpeg([*arguments, str(tmp_path / "seen.mkv")]) as player, player.watched():
        carry(clip, None, forward=url, scheme="live", bitrate=200, audio=32)
        assert player.finish() is None
    assert np.abs(offsets(tmp_path / "seen.mkv")).min() < IN_STEP


@contextlib.contextmanager
def filming(clip, address):
    command = [executable(), "-nostdin", "-v", "quiet", "-re", "-stream_loop", "-1", "-i", clip]
    command += ["-c:v", "libx264", "-tune", "zerolatency", "-g", "5", "-c:a", "aac", "-f", "mpegts", address]
    with subprocess.Popen(command) as process:
        try:
            yield
        finally:
            process.kill()


def test_a_cameras_sound_is_sent_in_step(tmp_path):
    address = f"udp://127.0.0.1:{free_port()}"
    with (
        filming(flash_clip(tmp_path / "scene.mkv", 12), address),
        mdcvideo.open_camera(address, frames=125, sound=True) as camera,
    ):
        carry(camera, tmp_path / "out.mkv", bitrate=200, audio=32)
    found = offsets(tmp_path / "out.mkv")
    # On a busy machine, the first frame of a flash may be dropped.
    assert len(found) >= 2 and np.sort(np.abs(found))[1] < IN_STEP


def test_a_camera_says_what_it_does_with_sound(tmp_path):
    address, clip = f"udp://127.0.0.1:{free_port()}", flash_clip(tmp_path / "scene.mkv")
    with (
        filming(clip, address),
        pytest.warns(mdcvideo.MdcWarning, match="audio is left out"),
        mdcvideo.open_camera(address) as camera,
        pytest.raises(SettingsError, match="sound=True"),
    ):
        camera.soundtrack()
    ffmpeg("-i", clip, "-an -c copy", tmp_path / "silent.mkv")
    address = f"udp://127.0.0.1:{free_port()}"
    with (
        filming(tmp_path / "silent.mkv", address),
        mdcvideo.open_camera(address, sound=True, frames=3) as camera,
    ):
        assert camera.soundtrack() is None and len(list(camera)) == 3


def test_a_live_link_keeps_its_rate_and_its_sound_while_each_path_goes_dark():
    trial = SoundTrial([path(1000, lost=between(2, 3)), path(1000, lost=between(4, 5))], 300).run(6)
    assert 0.9 * 300 < trial.kbps_sent(1, 2) < 1.05 * 300
    assert trial.kbps_sent(2.5, 3, path=0) < 30
    assert tone_levels(trial.heard()[: int(5.7 * RATE), 0]).min() > 0.9


def test_the_video_makes_room_for_the_sound_on_slow_paths():
    trial = SoundTrial([path(120, lost=randomly(0.05, seed)) for seed in range(2)], 1000).run(8)
    assert np.percentile(trial.delays(4, 8), 95) < 0.2
    assert np.mean(tone_levels(trial.heard()[4 * RATE : 7 * RATE, 0]) > 0.9) > 0.9


def test_a_receiver_that_joins_late_renumbers_the_sound():
    trial = SoundTrial([path(1000)], 200).run(11.03)
    trial.start_receiver()
    buffer = trial.run(12).link.receiver.buffer
    packets, missed = buffer.sound.take(), round(buffer.first_frame / 30 / 0.02)
    assert all(each.payload == trial.payloads[each.number + missed] for each in packets)
    assert buffer.first_frame > 300 and len(packets) > 10


def test_sound_that_trails_or_is_skipped_keeps_its_place(tone):
    """The packets come ten frames late and out of order, and frames 20 to 29 are left out of the file."""
    with quietly():
        stream = mdcvideo.encode(tone, audio=32).data
    packets = sorted((each for each in packets_of(*stream) if each.sound), key=lambda each: each.number)
    rng, track = random.Random(0), TimedSoundtrack(1, Fraction(25))
    arrivals = [(each.number / 2 + 10 + rng.uniform(0, 3), each) for each in packets]
    run, parts, written = RunSound(1, Fraction(25), 0, 0.2, track), [], 0
    for frame in range(50):
        kept = not 20 <= frame < 30
        run.advance([each for time, each in arrivals if int(time) == frame], written if kept else None)
        written += 1920 * kept
        parts.append(track.read(written))
    run.finish(packets)
    with mdcvideo.decode(stream) as video:
        whole = np.delete(video.sound(), np.s_[20 * 1920 : 30 * 1920], axis=0)
    assert np.array_equal(np.concatenate([*parts, track.read(written, final=True)]), whole)
