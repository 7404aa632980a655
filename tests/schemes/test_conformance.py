"""What every video scheme in the registry promises."""

import functools
import itertools
import random

import numpy as np
import pytest

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.registry import VIDEO_SCHEMES, scheme_named
from tests.clips import decoded, joined, moving, packets_of, psnrs, same_frames

pytestmark = pytest.mark.parametrize("scheme", VIDEO_SCHEMES)

FORMAT, KBPS, MTU = VideoFormat(64, 48), 150, 300
SOURCE = moving(FORMAT, 41)
GREY = psnrs(SOURCE, [(np.full((48, 64), 128),)] * len(SOURCE))
"""The PSNR of flat grey frames, which is what a decoder scores with no data."""
EIGHT_BIT_SCHEMES = {"slep"}
"""These refuse deeper video. Every other scheme takes every depth, and all take every chroma format."""


@functools.cache
def encoded(scheme):
    return mdcvideo.encode(SOURCE, scheme=scheme, bitrate=KBPS, mtu=MTU, threads=2)


def test_the_files_keep_the_rate_and_the_mtu(scheme):
    assert 0.97 * KBPS <= sum(encoded(scheme).kbps.values()) <= 1.01 * KBPS
    assert max(packet.size for packet in packets_of(*encoded(scheme).data)) <= MTU


def test_one_thread_gives_the_same_bytes_and_frames_as_two(scheme):
    data = encoded(scheme).data
    assert mdcvideo.encode(SOURCE, scheme=scheme, bitrate=KBPS, mtu=MTU, threads=1).data == data
    assert same_frames(decoded(data, threads=1), decoded(data, threads=2))


def test_every_subset_is_watchable_and_all_are_best(scheme):
    data = encoded(scheme).data
    central = psnrs(SOURCE, decoded(data)).mean()
    assert central > 28
    for count in range(1, len(data)):
        for subset in itertools.combinations(data, count):
            assert 22 < psnrs(SOURCE, decoded(subset)).mean() < central


def test_order_and_duplicates_do_not_matter(scheme):
    packets = packets_of(*encoded(scheme).data) * 2
    random.Random(0).shuffle(packets)
    assert same_frames(decoded(joined(packets)), decoded(encoded(scheme).data))


def test_lost_packets_leave_every_frame_and_a_picture(scheme):
    arrivals = [mdcvideo.transmit(encoded(scheme).data, loss=0.1, seed=seed).data for seed in range(3)]
    gains = [psnrs(SOURCE, decoded(data)).mean() - GREY.mean() for data in arrivals]
    assert min(gains) > 1 and sum(gains) / len(gains) > 4


def test_a_description_cut_short_decodes_with_a_warning(scheme):
    data = encoded(scheme).data[0]
    with pytest.warns(mdcvideo.MdcWarning) as caught, mdcvideo.decode(data[: len(data) * 7 // 8]) as video:
        assert psnrs(SOURCE, list(video))[0] > 22
    assert "lacks" in str(caught[-1].message)


def test_seeking_gives_the_same_frames(scheme):
    data = encoded(scheme).data
    assert same_frames(decoded(data, skip=35, frames=4), decoded(data)[35:39])


@pytest.mark.parametrize(("width", "height", "count"), [(1, 1, 2), (17, 9, 1), (35, 19, 33)])
def test_odd_sizes_and_counts_come_back_even_from_a_pipe(scheme, width, height, count):
    format = VideoFormat(width, height)
    source = moving(format, count)
    frames = decoded(mdcvideo.encode(iter(source), scheme=scheme, bitrate=600).data)
    assert [[plane.shape for plane in frame] for frame in frames] == [list(format.shapes)] * count
    assert psnrs(source, frames).min() > 28


@pytest.mark.parametrize(("chroma", "depth"), [("mono", 8), ("422", 8), ("444", 8), ("422", 10), ("444", 12)])
def test_other_formats_are_coded_unless_the_scheme_is_listed_as_8_bit(scheme, chroma, depth):
    format = VideoFormat(34, 26, chroma=chroma, depth=depth)
    source = moving(format, 5)
    if depth > 8 and scheme in EIGHT_BIT_SCHEMES:
        with pytest.raises(mdcvideo.MediaError, match=f"{depth} bits.*{scheme}"):
            mdcvideo.encode(source, format=format, scheme=scheme, bitrate=400)
        return
    result = mdcvideo.encode(source, format=format, scheme=scheme, bitrate=400)
    with mdcvideo.decode(result.data) as video:
        assert video.format == format
        assert psnrs(source, list(video), format.peak).mean() > 30


def test_a_rate_too_low_for_the_headers_is_refused(scheme):
    with pytest.raises(mdcvideo.SettingsError, match="--bitrate"):
        mdcvideo.encode(SOURCE[:3], scheme=scheme, bitrate=0.05)


def test_the_resolved_options_give_the_same_stream(scheme):
    resolved = scheme_named(scheme).resolved(Options.parse({"scheme": scheme, "mtu": MTU}))
    again = mdcvideo.encode(SOURCE, scheme=scheme, bitrate=KBPS, **resolved).data
    assert same_frames(decoded(again), decoded(encoded(scheme).data))
