"""Decoding after packet loss, and the concealment of key frames."""

import random

import numpy as np
import pytest

import mdcvideo
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.stream.files import StoredStream
from tests.clips import psnrs
from tests.scenes import FORMAT, panning

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")

GOP = 8
SOURCE = panning(161)


def encoded(frames, **options):
    return mdcvideo.encode(frames, format=FORMAT, **{"bitrate": 150, "levels": 3, "mtu": 200} | options).data


def decoded(source, **choices):
    with mdcvideo.decode(source, **choices) as video:
        return np.array(list(video))


def only(coded, kept):
    with StoredStream(coded) as stream:
        return b"".join(bytes(packet) for packet in stream if kept(packet))


@pytest.fixture(scope="module")
def coded():
    return encoded(SOURCE)


def cut_key(monkeypatch, time, length):
    """Leave just `length` bytes of the key at `time`."""
    whole = SubbandDecoder.parts

    def parts(decoder, now, subband_index=0):
        found = whole(decoder, now, subband_index)
        return [b"", found[1][:length], b"", b""] if now == time else found

    monkeypatch.setattr(SubbandDecoder, "parts", parts)


@pytest.mark.parametrize("scheme", ["tunable", "single", "split", "4b-2mv"])
def test_any_subset_decodes_alike_in_any_order_and_with_duplicates(scheme):
    chance, source = random.Random(1), SOURCE[:49]
    with StoredStream(encoded(source, scheme=scheme)) as stream:
        packets = [bytes(packet) for packet in stream]
    for share in (0.1, 0.5, 0.9):
        subset = packets[:1] + [each for each in packets[1:] if chance.random() < share]
        jumbled = chance.sample(subset * 2, 2 * len(subset))
        frames = decoded(b"".join(subset))
        assert len(frames) == len(source) and np.array_equal(frames, decoded(b"".join(jumbled)))


def test_an_outage_costs_no_more_than_a_side_and_quality_returns_within_two_gops(coded):
    frames = decoded(mdcvideo.transmit(coded, outage="A:1-4").data)
    assert (psnrs(SOURCE, frames) > psnrs(SOURCE, decoded(coded, side="B")) - 1).all()
    central = decoded(coded)
    assert np.array_equal(frames[120 + 2 * GOP :], central[120 + 2 * GOP :])
    assert not np.array_equal(frames[60], central[60])


def test_quality_falls_as_loss_rises(coded):
    def quality(loss, seed):
        return psnrs(SOURCE, decoded(mdcvideo.transmit(coded, loss=loss, seed=seed).data))

    means = [np.mean([quality(loss, seed) for seed in range(2)]) for loss in (0, 0.1, 0.3, 0.5)]
    assert (np.diff(means) < 0).all() and means[-1] > 25


@pytest.mark.parametrize(("filter", "time"), [("5/3", 16), ("haar", 16), ("5/3", 0), ("5/3", 32)])
def test_a_lost_key_follows_the_motion(filter, time, monkeypatch):
    source = SOURCE[:33]
    coded = encoded(source, filter=filter)
    cut_key(monkeypatch, time, 0)
    copied = psnrs(source[time : time + 1], [source[abs(time - GOP)]])[0]
    assert psnrs(source, decoded(coded))[time] > copied + 6


def test_a_key_lost_after_a_cut_comes_from_the_new_scene(monkeypatch):
    source = SOURCE[:13] + panning(20, seed=1)
    coded = encoded(source)
    cut_key(monkeypatch, 16, 0)
    other_scene = psnrs(source[16:17], source[8:9])[0]
    assert psnrs(source, decoded(coded))[16] > other_scene + 10


def test_a_key_that_is_cut_short_is_completed(monkeypatch):
    source = SOURCE[:33]
    coded = encoded(source, fec="off")
    cut_key(monkeypatch, 16, 12)
    alone = psnrs(source, decoded(coded))[16]
    one_lost = only(coded, lambda packet: (packet.gop, packet.description, packet.number) != (2, 1, 1))
    assert psnrs(source, decoded(one_lost))[16] > alone + 6


def test_a_gop_that_is_wholly_lost_is_not_frozen(coded):
    frames = decoded(only(coded, lambda packet: packet.gop not in (2, 3)), frames=48)
    assert all((one != other).any() for one, other in zip(frames[16:32:2], frames[18:34:2], strict=True))
    assert psnrs(SOURCE[16:32], frames[16:32]).mean() > psnrs(SOURCE[16:32], SOURCE[15:16] * 16).mean()


@pytest.mark.parametrize("skip", [0, 150])
def test_no_frame_is_grey_while_one_gop_came(coded, skip):
    frames = decoded(only(coded, lambda packet: packet.gop == 10), skip=skip)
    assert frames.std(axis=(1, 2, 3)).min() > 20


def test_seeking_in_a_side_gives_the_same_frames(coded):
    assert np.array_equal(decoded(coded, side="A", skip=70), decoded(coded, side="A")[70:])
