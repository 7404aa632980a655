"""Key frames that are predicted from the one before."""

import functools

import numpy as np
import pytest

import mdcvideo
from tests.clips import decoded, joined, packets_of, psnrs, quality, same_frames
from tests.scenes import FORMAT, panning

STILL = panning(100, speed=0, blur=0.7)


@functools.cache
def encoded(**options):
    options = {"scheme": "single", "bitrate": 40, "levels": 2, "key_interval": 32} | options
    return mdcvideo.encode(STILL, format=FORMAT, **options).data


def test_a_still_scene_gains_from_a_long_interval():
    assert quality(STILL, encoded()) > quality(STILL, encoded(key_interval=4)) + 4


def test_info_gives_the_interval():
    assert [mdcvideo.info(encoded(key_interval=n)).key_interval for n in (4, 32)] == [4, 32]


@pytest.mark.parametrize("skip", [0, 31, 32, 45, 99])
def test_seeking_gives_the_same_frames(skip):
    assert same_frames(decoded(encoded(), skip=skip), decoded(encoded())[skip:])


def test_a_loss_heals_at_the_next_entry_point():
    whole = decoded(encoded())
    damaged = decoded(joined(packet for packet in packets_of(*encoded()) if packet.gop not in (8, 10)))
    assert not same_frames(damaged[60:61], whole[60:61])
    assert same_frames(damaged[68:], whole[68:])
    assert psnrs(STILL, damaged).min() > psnrs(STILL, whole).min() - 3


def test_a_key_frame_after_a_cut_is_coded_alone():
    source = STILL[:14] + panning(18, seed=1, speed=0, blur=0.7)
    data = mdcvideo.encode(source, format=FORMAT, scheme="single", quality=50, levels=2, key_interval=32).data
    assert np.ptp(psnrs(source, decoded(data))) < 6


@pytest.mark.parametrize("options", [{}, {"cbr": True}, {"scheme": "tunable", "bitrate": 80}])
def test_the_rate_promise_holds(options):
    kbps = sum(map(len, encoded(**options))) * 8 * 30 / len(STILL) / 1000
    assert 0.95 <= kbps / options.get("bitrate", 40) <= 1.01


def test_lossless_stays_exact():
    data = mdcvideo.encode(STILL[:13], format=FORMAT, lossless=True, levels=1, key_interval=8).data
    assert same_frames(decoded(data), STILL[:13])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 4, "key_interval": 8}, "shorter than the 16 frames"),
        ({"key_interval": 0}, "--key-interval"),
        ({"key_interval": 8, "scheme": "md1", "levels": 3}, "shorter than the 16 frames"),
    ],
)
def test_an_interval_that_cannot_hold_is_refused(options, message):
    with pytest.raises(mdcvideo.SettingsError, match=message):
        mdcvideo.encode(STILL[:2], format=FORMAT, **options)
