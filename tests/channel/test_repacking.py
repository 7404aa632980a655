"""The papers' own packets and rules of loss."""

import functools
from collections import Counter

import pytest

import mdcvideo
from mdcvideo import SettingsError, VideoFormat
from mdcvideo.channel.repacking import lost_frames
from mdcvideo.stream.codestreams import FIRST_CODESTREAM, MOTION_PART, codestream_number, codestream_place
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.files import StoredStream
from mdcvideo.temporal.plan import OPENING
from tests.clips import decoded, moving, packets_of, same_frames

FORMAT, FRAMES = VideoFormat(32, 32), 48
pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")


@functools.cache
def encoded(scheme, **flags):
    return mdcvideo.encode(moving(FORMAT, FRAMES), format=FORMAT, scheme=scheme, bitrate=200, **flags).data


def sent(stream, packets, loss, seed=0):
    return mdcvideo.transmit(stream, packets=packets, loss=loss, seed=seed).data


def codestreams(stream):
    """The (description, GOP, number) of each codestream of a scheme that has bytes in the stream."""
    return {
        (packet.description, packet.gop, chunk.codestream)
        for packet in packets_of(*stream)
        for chunk in chunks_of([packet.payload])
        if chunk.codestream >= FIRST_CODESTREAM
    }


@pytest.mark.parametrize(("scheme", "packets"), [("4b-2mv", "subband"), ("mddvc", "sub-frame")])
def test_packing_again_changes_no_picture_and_adds_no_description(scheme, packets):
    stream = encoded(scheme)
    for some in (stream, stream[1:]):
        arrived = sent(some, packets, 0)
        assert codestreams(arrived) == codestreams(some)
        assert same_frames(decoded(arrived), decoded(some))


def test_a_packet_holds_only_motion_or_one_subband_in_up_to_1500_bytes():
    frames = moving(format := VideoFormat(128, 96), 16, noise=8)
    stream = mdcvideo.encode(frames, format=format, scheme="4b-2mv", bitrate=3000, mtu=9000).data
    packets = packets_of(*sent(stream, "subband", 0))
    assert 1400 < max(each.size for each in packets) <= 1500
    shared = [chunks for each in packets if len(chunks := chunks_of([each.payload])) > 1]
    assert {codestream_place(16, chunk.codestream)[1] for each in shared for chunk in each} == {MOTION_PART}


@pytest.mark.parametrize(
    ("scheme", "gop", "key_times"),
    [("4b-2mv", 16, (0, 4, 8, 12)), ("md3", 16, (0, 4, 8, 12)), ("split", 16, (0, 1)), ("single", 8, (0,))],
)
def test_a_description_keeps_a_gop_only_with_its_motion_and_its_coarsest_subbands(scheme, gop, key_times):
    stream = encoded(scheme, filter="haar", levels=3)
    whole, keys = codestreams(stream), {codestream_number(gop, time, 1) for time in key_times}
    keys.add(codestream_number(gop, 0, 1, OPENING))
    vital = Counter(each[:2] for each in whole if each[2] in keys)
    survivors, missing = 0, set()
    for seed in range(100):
        arrived = codestreams(sent(stream, "subband", 0.2, seed))
        kept = {each[:2] for each in arrived}
        survivors += len(kept)
        missing |= {each[2] for each in whole - arrived if each[:2] in kept}
    # Each of those subbands is one packet here, and the motion is one more.
    assert survivors == pytest.approx(100 * sum(0.8 ** (1 + count) for count in vital.values()), rel=0.12)
    assert {codestream_place(gop, each)[1] for each in missing} == {1, 2, 3}
    assert not missing & keys


def test_a_higher_loss_only_adds_to_the_lost_packets_and_the_header_survives_all():
    light, heavy, total = (sent(encoded("split"), "subband", loss, seed=-3) for loss in (0.05, 0.3, 1))
    assert codestreams(light) > codestreams(heavy) > codestreams(total) == set()
    assert len(decoded(total)) == FRAMES


@pytest.mark.parametrize(
    ("scheme", "expected"), [("4b-2mv", range(32, 48)), ("split", [*range(17, 32, 2), *range(32, 48)])]
)
def test_a_frame_is_lost_with_the_gop_of_every_description_that_has_it(scheme, expected):
    with StoredStream(sent(encoded(scheme), "subband", 0)) as stream:
        arrived = [each for each in stream if (each.gop, each.description) not in {(1, 1), (2, 0), (2, 1)}]
        assert lost_frames(stream.header, arrived, FRAMES) == set(expected)


@pytest.mark.parametrize("scheme", ["mddvc", "slep"])
def test_no_frame_loses_both_of_its_sub_frames(scheme):
    def sub_frames(loss, seed=0):
        arrived = codestreams(sent(encoded(scheme), "sub-frame", loss, seed))
        return {(description, gop, (n - FIRST_CODESTREAM) % 17) for description, gop, n in arrived}

    half = sub_frames(0.5)
    assert list(Counter(each[1:] for each in half).values()) == [1] * FRAMES
    assert {each[0] for each in half} == {0, 1}
    share = sum(len(sub_frames(0.2, seed)) for seed in range(10)) / (10 * 2 * FRAMES)
    assert share == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    ("scheme", "flags", "message"),
    [
        ("split", {"packets": "slice"}, "--packets 'slice' is none of"),
        ("split", {"packets": "sub-frame"}, "only for mddvc and slep"),
        ("slep", {"packets": "subband"}, "only for the filter banks"),
        ("slep", {"packets": "sub-frame", "loss": 0.6}, "--loss 0.6 is outside 0 to 0.5"),
        ("split", {"packets": "subband", "loss": 0.1, "burst": 4}, "takes only --loss"),
        ("split", {"packets": "subband", "outage": "A"}, "takes only --loss"),
        ("tunable", {"packets": "subband"}, "cannot pack parity"),
    ],
)
def test_what_a_rule_does_not_cover_is_refused_with_no_output(scheme, flags, message, tmp_path):
    with pytest.raises(SettingsError, match=message):
        mdcvideo.transmit(encoded(scheme), tmp_path / "lossy", **flags)
    assert not list(tmp_path.iterdir())
