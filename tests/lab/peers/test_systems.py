import math

import numpy as np
import pytest

from mdcvideo.api.comparison import compare
from mdcvideo.errors import MediaError
from mdcvideo.lab.peers.systems import PEERS, parity_needed
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.format import VideoFormat
from mdcvideo.rate.parity import parity_ratio, ratio_in
from tests.lab.samples import panning

CLIP = panning(24)
SHORT_GOPS = {"mtu": 200, "set": {"gop": 8}}


def psnr(name, stream, arrived=None, clip=CLIP):
    decoded = ArrayClip(list(PEERS[name].decode(stream, arrived)), clip.format)
    return compare(clip, decoded, ssim=False).frame_psnr["y"]


@pytest.mark.parametrize("name", PEERS)
def test_the_packets_make_the_rate_and_fit_the_mtu(name):
    stream = PEERS[name].encode(CLIP, bitrate=200, mtu=300)
    sizes = [len(bytes(packet)) for packet in stream.packets]
    assert max(sizes) <= 300
    assert 0.93 * 200 < sum(sizes) * 8 / 1000 / 0.8 <= 1.01 * 200
    assert psnr(name, stream).min() > 30
    assert not any(b"videolan" in packet.payload or b"x265" in packet.payload for packet in stream.packets)


@pytest.mark.parametrize("name", ["x264", "x265", "snow"])
def test_frames_keep_their_places_after_a_lost_gop(name):
    stream = PEERS[name].encode(CLIP, crf=2 if name == "snow" else 20, **SHORT_GOPS)
    clean = psnr(name, stream)
    lossy = psnr(name, stream, [packet for packet in stream.packets if packet.gop != 1])
    assert np.array_equal(lossy[:5], clean[:5]) and lossy[12] < 25
    late = psnr(name, stream, [packet for packet in stream.packets if packet.gop != 0])
    assert np.array_equal(late[16:], clean[16:])
    assert len(psnr(name, stream, [])) == 24


def test_x264_conceals_a_lost_slice_and_recovers_at_the_next_key_frame():
    stream = PEERS["x264"].encode(CLIP, crf=20, mtu=400, set={"gop": 8, "slices": True})
    clean, lossy = psnr("x264", stream), psnr("x264", stream, stream.packets[:1] + stream.packets[2:])
    nothing = psnr("x264", stream, [])
    assert nothing[0] + 2 < lossy[0] < clean[0] - 2
    assert np.array_equal(lossy[8:], clean[8:])


def test_sent_twice_either_copy_of_each_packet_will_do():
    stream = PEERS["x264-twice"].encode(CLIP, crf=20, **SHORT_GOPS)
    halves = [packet for packet in stream.packets if packet.number % 2 == packet.description]
    assert np.array_equal(psnr("x264-twice", stream, halves), psnr("x264-twice", stream))


def test_one_half_of_a_split_gives_its_own_frames_and_interpolates_the_others():
    stream = PEERS["x264-split"].encode(CLIP, crf=20, **SHORT_GOPS)
    side = psnr("x264-split", stream, [packet for packet in stream.packets if packet.description == 1])
    assert np.array_equal(side[1::2], psnr("x264-split", stream)[1::2])
    # Frame 0 has one neighbour, which it repeats.
    assert side[2::2].min() > side[0] + 4


def test_parity_repairs_losses_up_to_its_size_and_no_more():
    stream = PEERS["x264-fec"].encode(CLIP, crf=20, redundancy=0.25, descriptions=2, mtu=200)
    spare, clean = sum(packet.is_parity for packet in stream.packets), psnr("x264-fec", stream)
    assert spare == math.ceil((len(stream.packets) - spare) / 4)
    assert np.array_equal(psnr("x264-fec", stream, stream.packets[spare - 2 :]), clean)
    assert psnr("x264-fec", stream, stream.packets[spare + 1 :]).mean() < clean.mean() - 1


def test_parity_for_one_packet_is_enough_copies():
    assert [parity_needed(1, loss) for loss in (0, 0.05, 0.2, 0.5)] == [0, 1, 2, 6]


@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("x264", VideoFormat(17, 9, range="full")),
        ("x264-split", VideoFormat(32, 32, chroma="mono")),
        ("x264", VideoFormat(32, 32, chroma="422", depth=10)),
        ("x265", VideoFormat(33, 18, chroma="444", depth=12)),
        ("snow", VideoFormat(17, 9)),
    ],
)
@pytest.mark.parametrize("frames", [1, 3])
def test_other_formats_come_back_as_they_were(name, format, frames):
    clip = panning(frames, format)
    assert psnr(name, PEERS[name].encode(clip, crf=1), clip=clip).min() > 38


def test_a_depth_that_the_codec_lacks_is_refused():
    with pytest.raises(MediaError, match="snow codes 8 bits, not 10"):
        PEERS["snow"].encode(panning(1, VideoFormat(16, 16, depth=10)), crf=2)


@pytest.mark.parametrize("name", ["x264", "x264-twice", "x264-split"])
def test_any_peer_takes_the_schemes_parity_and_key_interval(name):
    stream = PEERS[name].encode(CLIP, bitrate=400, mtu=200, loss=0.1, key_interval=8)
    assert ratio_in(stream.packets) == pytest.approx(parity_ratio(0.1), abs=0.03)
    assert stream.header.gop_length == 8 and max(packet.size for packet in stream.packets) <= 200
    arrived = [packet for packet in stream.packets if packet.number != 1]
    assert np.array_equal(psnr(name, stream, arrived), psnr(name, stream))
