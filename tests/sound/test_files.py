"""Sound in files: `encode`, `decode`, `extract`, `channel` and `info`."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo import MdcWarning, SettingsError, VideoFormat
from mdcvideo.cli import mdc
from mdcvideo.media.soundtrack import TimedSoundtrack
from mdcvideo.media.writing import write_video
from mdcvideo.schemes.registry import VIDEO_SCHEMES
from tests.clips import joined, moving, packets_of, same_frames
from tests.media.samples import fifo, noise, planar, read
from tests.sound.samples import (
    IN_STEP,
    RATE,
    beeps,
    flash_clip,
    flashes,
    offsets,
    quietly,
    sound_of,
    tone_clip,
    tone_levels,
)


@pytest.fixture(scope="module")
def tone(tmp_path_factory):
    return tone_clip(tmp_path_factory.mktemp("tone") / "tone.mkv")


@pytest.fixture(scope="module")
def toned(tone):
    return mdcvideo.encode(tone, bitrate=250, audio=32).data


@pytest.fixture(scope="module")
def flashing(tmp_path_factory):
    clip = flash_clip(tmp_path_factory.mktemp("flash") / "flash.mkv", 8, "30000/1001")
    return mdcvideo.encode(clip, audio=24, levels=3).data


def saved(descriptions, path, **choices):
    with quietly(), mdcvideo.decode(descriptions, **choices) as video:
        video.save(path)
    return path


def heard(descriptions, **choices):
    with mdcvideo.decode(descriptions, **choices) as video:
        return video.sound()


@pytest.mark.parametrize("suffix", ["mkv", "mp4"])
def test_side_b_alone_plays_the_tone_for_the_clips_length(toned, tmp_path, suffix):
    samples = sound_of(saved(toned[1], tmp_path / f"b.{suffix}"))
    # AAC comes in whole frames of 1024 samples.
    assert 0 <= len(samples) - 2 * RATE <= 1024 * (suffix == "mp4")
    assert np.abs(tone_levels(samples) - 1).max() < 0.1


@pytest.mark.parametrize("scheme", VIDEO_SCHEMES)
def test_every_scheme_has_the_sound_in_each_description_within_the_rate(tone, scheme):
    with quietly():
        result = mdcvideo.encode(tone, scheme=scheme, bitrate=300, audio=24)
    assert 0.97 <= sum(result.kbps.values()) / 300 <= 1.01
    for description in result.data:
        assert np.abs(tone_levels(heard(description)[:, 0]) - 1).max() < 0.1


@pytest.mark.parametrize("suffix", ["mkv", "mp4"])
def test_a_flash_and_a_beep_coincide_after_20_percent_loss(flashing, tmp_path, suffix):
    sent = mdcvideo.transmit(flashing, loss=0.2, seed=1)
    assert mdcvideo.info(sent.data).sound.missing_seconds > 0
    found = offsets(saved(sent.data, tmp_path / f"lossy.{suffix}"))
    assert len(found) == 7
    assert np.abs(found).max() < IN_STEP


H264 = "-c:v libx264 -c:a aac"


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("name", "made", "count"),
    [
        ("5.1.mp4", {"layout": "5.1", "fps": "30000/1001", "codecs": H264}, 3),
        ("late.mkv", {"sound_filter": "atrim=start=1.5"}, 2),
        ("late.ts", {"sound_filter": "atrim=start=1.5", "codecs": H264}, 2),
        ("early.ts", {"codecs": f"-vf trim=start=0.6 -fps_mode passthrough {H264}"}, 3),
        ("gap.mkv", {"sound_filter": "aselect='not(between(t,1.5,2.6))'"}, 2),
        ("short.mkv", {"sound_filter": "atrim=end=1.5"}, 1),
    ],
)
def test_sound_is_placed_by_its_timestamps(tmp_path, name, made, count, piped):
    source = flash_clip(tmp_path / name, **made)
    if piped:
        with fifo(tmp_path / "pipe", source.read_bytes()) as pipe:
            stream = mdcvideo.encode(pipe, audio=32).data
    else:
        stream = mdcvideo.encode(source, audio=32).data
    found = offsets(saved(stream, tmp_path / "out.mkv"))
    assert len(found) == count
    assert np.abs(found).max() < 0.005
    assert mdcvideo.info(stream).sound.channels == (2 if "layout" in made else 1)


def test_a_part_of_a_pipe_has_the_sound_of_the_same_part_of_a_file(tone, tmp_path):
    with fifo(tmp_path / "pipe", tone.read_bytes()) as pipe:
        sounds = []
        for source in (tone, pipe):
            with mdcvideo.open_clip(source, skip=7, frames=20) as clip:
                sounds.append(heard(mdcvideo.encode(clip, audio=32).data))
    assert sounds[0].shape == (20 * RATE // 25, 1)
    assert np.array_equal(*sounds)


def test_skip_and_frames_keep_the_sound_in_step(flashing, tmp_path):
    with mdcvideo.open_clip(flash_clip(tmp_path / "in.mkv"), skip=13, frames=50) as clip:
        coded = mdcvideo.encode(clip, audio=32).data
    assert beeps(heard(coded)[:, 0]) == pytest.approx([0.48, 1.48], abs=0.005)
    part = saved(flashing, tmp_path / "part.mkv", skip=77, frames=60)
    assert len(sound_of(part)) == 60 * RATE * 1001 // 30000
    assert offsets(part) == pytest.approx([0, 0], abs=0.005)


def test_extract_keeps_the_sound_within_the_new_rate(toned):
    cut = mdcvideo.extract(toned, bitrate=170, fps_divisor=2)
    assert 0.97 <= sum(cut.kbps.values()) / 170 <= 1.01
    assert np.array_equal(heard(cut.data[1]), heard(toned))
    assert np.array_equal(heard(cut.data, skip=5), heard(toned, skip=10))
    with pytest.raises(SettingsError, match="leaves nothing for the video"):
        mdcvideo.extract(toned, bitrate=60)


def test_a_channel_loses_sound_as_it_does_pictures(toned):
    lossy = mdcvideo.transmit(toned, outage="AB:0.5-1.5").data
    assert mdcvideo.info(lossy).sound.missing_seconds == pytest.approx(1, abs=0.04)
    with pytest.warns(MdcWarning, match="s of the sound is lost"), mdcvideo.decode(lossy) as video:
        levels = tone_levels(video.sound()[:, 0])
        list(video)
    assert min(levels[:10]) > 0.9 and max(levels[15:29]) == 0 and min(levels[32:]) > 0.9
    assert mdcvideo.transmit(toned, capacity=400, delay=20).loss == 0


def test_a_short_loss_is_concealed(toned):
    kept = [each for each in packets_of(toned[0]) if not (each.sound and each.number == 50)]
    hole = heard(joined(kept))[50 * 960 : 52 * 960 - 312, 0]
    assert tone_levels(hole, 800).min() > 0.4


def test_sound_changes_no_byte_of_the_video(tone):
    with pytest.warns(MdcWarning, match="audio is left out.*--audio"):
        silent = mdcvideo.encode(tone, scheme="live")
    with warnings.catch_warnings(action="error"):
        sounding = mdcvideo.encode(tone, scheme="live", audio=32)
    assert joined(each for each in packets_of(*sounding.data) if not each.sound) == b"".join(silent.data)
    assert mdcvideo.info(silent.data).sound is heard(silent.data) is None


def test_a_decoded_stream_can_be_coded_again_with_its_sound(toned):
    with mdcvideo.decode(toned) as video:
        again = mdcvideo.encode(video, audio=16, mtu=128)
    assert max(each.size for each in packets_of(*again.data)) <= 128
    assert np.abs(tone_levels(heard(again.data)[:, 0]) - 1).max() < 0.2


def test_an_output_without_sound_says_so_once(toned, tmp_path):
    with pytest.warns(MdcWarning, match="the sound is left out") as said, mdcvideo.decode(toned) as video:
        video.save(tmp_path / "out.y4m")
        assert same_frames(read(tmp_path / "out.y4m")[1], list(video))
    assert len(said) == 1


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(
    "format",
    [
        VideoFormat(35, 21, "30000/1001", "422", 10, "mpeg2", (4, 3), "top", "full", 9),
        VideoFormat(18, 10, "1/2", "mono", 12),
        VideoFormat(18, 10, 120, "444", 16, content_light=(1000, 400)),
    ],
)
def test_sound_changes_nothing_of_the_pictures_written(tmp_path, format, live):
    frames = noise(format, 5)
    write_video(tmp_path / "silent.mkv", format, frames)
    write_video(tmp_path / "sound.mkv", format, frames, sound=TimedSoundtrack(2, format.fps), live=live)
    found, pictures, _ = read(tmp_path / "sound.mkv")
    assert found == read(tmp_path / "silent.mkv")[0]
    assert planar(pictures) == planar(frames)
    assert len(sound_of(tmp_path / "sound.mkv")) == int(5 * RATE / format.fps)


def test_a_growing_mp4_is_in_step(flashing, tmp_path):
    with mdcvideo.decode(flashing) as video:
        write_video(tmp_path / "live.mp4", video.format, video, sound=video.soundtrack(), live=True)
    assert len(flashes(tmp_path / "live.mp4")) == 7
    assert np.abs(offsets(tmp_path / "live.mp4")).max() < 0.005


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"audio": 3}, "outside 6 to 256"),
        ({"audio": "loud"}, "--audio"),
        ({"audio": 64, "mtu": 128}, "give at most 40"),
        ({"audio": 64, "bitrate": 100}, "leaves nothing for the video"),
        ({"audio": 32, "bitrate": 75, "scheme": "live"}, r"video's alone: .* takes 72.0 kbit/s more"),
    ],
)
def test_bad_rates_are_refused(tone, tmp_path, options, message):
    with pytest.raises(SettingsError, match=message):
        mdcvideo.encode(tone, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_another_frame_rate_is_refused(tone):
    with mdcvideo.open_clip(tone, fps=30) as clip, pytest.raises(SettingsError, match="out of step"):
        mdcvideo.encode(clip, audio=32)


def test_a_silent_source_gets_the_whole_rate():
    frames = moving(VideoFormat(32, 32), 8)
    with pytest.warns(MdcWarning, match="has no sound"):
        assert mdcvideo.encode(frames, bitrate=99, audio=32).data == mdcvideo.encode(frames, bitrate=99).data


def test_a_config_file_gives_the_rate_and_info_shows_it(tone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.toml").write_text('audio = "24k"\nbitrate = 200\n')
    assert CliRunner().invoke(mdc, ["encode", str(tone), "--config", "c.toml"]).exit_code == 0
    assert "mono sound, Opus at 24 kbit/s" in CliRunner().invoke(mdc, ["info", "tone"]).stdout
    found = json.loads(CliRunner().invoke(mdc, ["info", "tone", "--json"]).stdout)
    assert found["sound"] == {"channels": 1, "kbps": 24, "missing_seconds": 0}
    assert found["shares"]["sound"] == pytest.approx(0.28, abs=0.01)
    assert sum(found["shares"].values()) == pytest.approx(1)


def test_pyav_is_not_loaded_without_sound(tone, tmp_path):
    code = (
        "import sys, mdcvideo as m; m.send, m.receive; m.decode(m.encode(sys.argv[1]).data).save(sys.argv[2])"
    )
    command = [sys.executable, "-c", f"{code}; sys.exit('av' in sys.modules)", tone, tmp_path / "out.mkv"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 0
