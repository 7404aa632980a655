import functools
import itertools

import numpy as np
import pytest

import mdcvideo
from mdcvideo import VideoFormat
from tests.clips import decoded, moving, psnrs, quality, same_frames

SOURCE = moving(VideoFormat(96, 80), 70, noise=2)


@functools.cache
def encoded(**options):
    return mdcvideo.encode(SOURCE, **{"bitrate": 300} | options)


def test_redundancy_is_what_was_asked_and_trades_central_for_side_quality():
    centrals, sides = [], []
    for redundancy in (0.3, 0.6, 1):
        data = encoded(redundancy=redundancy).data
        assert mdcvideo.info(data).redundancy == pytest.approx(redundancy, rel=0.08)
        a, b = (quality(SOURCE, each) for each in data)
        assert abs(a - b) < 0.4
        centrals.append(quality(SOURCE, data))
        sides.append(a)
    assert centrals == sorted(centrals, reverse=True)
    assert sides == sorted(sides)
    assert centrals[-1] >= sides[-1]


def test_more_descriptions_improve_the_picture():
    data = encoded(descriptions=4, bitrate=500).data
    subsets = [each for count in range(1, 5) for each in itertools.combinations(range(4), count)]
    scores = {subset: quality(SOURCE, [data[n] for n in subset]) for subset in subsets}
    assert min(scores.values()) > 30
    nested = [(small, large) for small in subsets for large in subsets if set(small) < set(large)]
    assert all(scores[small] <= scores[large] for small, large in nested)
    assert all(scores[small] < scores[large] for small, large in nested if len(large) >= 2 * len(small))


def test_parity_beats_repetition_alone_under_random_loss():
    def lossy(**options):
        data = encoded(loss=0.2, mtu=300, **options).data
        return np.mean([quality(SOURCE, mdcvideo.transmit(data, loss=0.2, seed=n).data) for n in range(4)])

    assert mdcvideo.info(encoded(loss=0.2, mtu=300, fec="off").data).shares["parity"] == 0
    assert lossy() > lossy(fec="off") + 0.2


@pytest.mark.parametrize("bitrate", [2, 9, 40, 1500])
@pytest.mark.parametrize("count", [1, 33, 70])
def test_the_rate_promise_holds_from_very_low_to_high(bitrate, count):
    bitrate *= 30 if count == 1 and bitrate < 100 else 1
    assert 0.97 <= sum(mdcvideo.encode(SOURCE[:count], bitrate=bitrate).kbps.values()) / bitrate <= 1.01


@pytest.mark.parametrize("first_is_black", [True, False])
def test_the_rate_promise_holds_where_half_the_clip_is_black(first_is_black):
    black = [tuple(np.full_like(plane, 16) for plane in SOURCE[0])] * 200
    source = black + SOURCE if first_is_black else SOURCE + black
    assert 0.97 <= sum(mdcvideo.encode(source, bitrate=120).kbps.values()) / 120 <= 1.01


def test_a_rate_beyond_need_gives_a_perfect_picture():
    result = mdcvideo.encode(SOURCE[:9], bitrate=50_000, scheme="single")
    assert sum(result.kbps.values()) < 5000
    assert quality(SOURCE[:9], result.data) > 60


def test_quality_rises_with_the_flag():
    scores = [quality(SOURCE[:17], mdcvideo.encode(SOURCE[:17], quality=q).data) for q in (0, 30, 60, 90)]
    assert np.all(np.diff(scores) > 3)


@pytest.mark.parametrize("scheme", ["single", "tunable"])
@pytest.mark.parametrize(("chroma", "depth"), [("420", 8), ("mono", 10), ("444", 12)])
def test_lossless_is_exact_even_for_extreme_samples(scheme, chroma, depth):
    format, chance = VideoFormat(37, 21, chroma=chroma, depth=depth), np.random.default_rng(0)
    extremes = [
        tuple((chance.integers(0, 2, s) * format.peak).astype(format.dtype) for s in format.shapes)
        for _ in range(30)
    ]
    source = moving(format, 10) + extremes
    result = mdcvideo.encode(source, format=format, scheme=scheme, lossless=True)
    assert same_frames(decoded(result.data), source)
    assert psnrs(source, decoded(result.data[-1]), format.peak)[:10].min() > 30


@pytest.mark.parametrize("filter", ["haar", "5/3"])
@pytest.mark.parametrize("levels", range(1, 7))
def test_no_frame_dips_at_gop_edges_a_cut_or_the_tail(filter, levels):
    source = SOURCE[:45] + moving(VideoFormat(96, 80), 30, seed=7, noise=2)
    data = mdcvideo.encode(source, scheme="single", quality=45, filter=filter, levels=levels).data
    scores = psnrs(source, decoded(data))
    assert scores.min() > scores.mean() - 4


def test_the_last_frame_before_a_cut_or_the_end_is_as_good_as_those_before_it():
    source = SOURCE[:44] + moving(VideoFormat(96, 80), 30, seed=7, noise=2)
    scores = psnrs(source, decoded(mdcvideo.encode(source, scheme="single", quality=45).data))
    for last in (43, 73):
        assert scores[last] > scores[last - 6 : last].mean() - 1


def test_a_stream_for_a_tenth_lost_is_within_6_db_with_nearly_half_lost():
    data = encoded(mtu=200).data
    lossy = [quality(SOURCE, mdcvideo.transmit(data, loss=0.45, seed=seed).data) for seed in range(3)]
    assert np.mean(lossy) > quality(SOURCE, data) - 6


def test_by_default_the_sides_are_alike_and_within_5_db_of_the_centre():
    data = encoded(bitrate=500).data
    a, b = (quality(SOURCE, each) for each in data)
    assert abs(a - b) < 0.4 and min(a, b) > quality(SOURCE, data) - 5


def test_seeking_far_in_gives_the_same_frames():
    data = encoded(levels=3).data
    assert same_frames(decoded(data, skip=41, frames=20), decoded(data)[41:61])


@pytest.mark.parametrize("options", [{"lossless": True}, {"quality": 50}])
def test_a_mid_grey_scene_is_not_taken_for_a_lost_one(options):
    grey = [tuple(np.full_like(plane, 128) for plane in SOURCE[0])] * 24
    frames = decoded(mdcvideo.encode(SOURCE[:8] + grey, levels=2, **options).data)
    assert same_frames(frames[16:], grey[8:])
