import contextlib
import random
from dataclasses import replace

import numpy as np
import pytest

from mdcvideo.errors import StreamError
from mdcvideo.schemes.pursuit import decoder
from mdcvideo.schemes.pursuit.concealment import should_copy_atoms
from mdcvideo.stream.chunks import Chunk, pack, unpack
from mdcvideo.stream.codestreams import HEADER_CODESTREAM
from mdcvideo.stream.header import Header
from tests.clips import packets_of, psnrs, same_frames
from tests.schemes.pursuit.clips import decoded, encoded, scene, without

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.errors.MdcWarning")
FRAMES = scene(40)


@pytest.fixture(scope="module")
def data():
    return encoded(FRAMES, bitrate=36, set={"gop": 30, "slice": 1, "segment": 1})


def in_turn(packet):
    return packet.gop in (range(3, 12), range(15, 24))[packet.description]


def test_after_an_outage_the_intact_side_is_shown_until_the_next_intra_frame(data):
    frames = decoded(without(data, lambda packet: packet.description == 1 and 5 <= packet.gop < 9))
    central, side = decoded(data), decoded(data[0])
    assert same_frames(frames, central[:5] + side[5:30] + central[30:])


def test_outages_in_turn_cost_far_less_than_with_one_loop(data):
    single = encoded(FRAMES, bitrate=36, set={"gop": 30, "slice": 1, "segment": 1, "loops": 1})
    ours, theirs = (psnrs(FRAMES, decoded(without(each, in_turn)))[:30].mean() for each in (data, single))
    assert ours > theirs + 3
    assert ours > psnrs(FRAMES, decoded(data[0]))[:30].mean() - 2


def test_copying_atoms_gains_over_1_db(data, monkeypatch):
    arrived = without(data, in_turn)
    concealed = psnrs(FRAMES, decoded(arrived)).mean()
    monkeypatch.setattr(decoder, "should_copy_atoms", lambda *_: False)
    assert concealed > psnrs(FRAMES, decoded(arrived)).mean() + 1


def test_atoms_are_copied_at_the_papers_lead():
    assert [should_copy_atoms([count, 80], 0) for count in (0, 50, 51, 80)] == [True, True, False, False]


def test_a_lost_intra_slice_is_taken_from_the_frame_before(data):
    frames = decoded(without(data, lambda packet: (packet.gop, packet.number) == (30, 2)))
    assert (frames[30][0][16:32] == frames[29][0][16:32]).all()
    assert (frames[30][0][:16] == decoded(data)[30][0][:16]).all()


def test_no_frame_is_grey_when_the_first_is_lost(data):
    assert all(frame[0].std() > 10 for frame in decoded(without(data, lambda packet: packet.gop < 3)))
    first = decoded(without(data, lambda packet: (packet.gop, packet.number) == (0, 1)))[0][0]
    assert (first[:16] == first[16]).all()


@pytest.mark.parametrize("lost", [None, 30])
def test_decoding_from_the_middle_gives_the_same_frames(data, lost):
    arrived = without(data, lambda packet: packet.gop == lost)
    for skip in (7, 30, 35):
        assert same_frames(decoded(arrived, skip=skip), decoded(arrived)[skip:])


def test_more_loss_gives_less_quality_and_always_every_frame(data):
    def quality(loss):
        rng = random.Random(1)
        return psnrs(FRAMES, decoded(without(data, lambda _: rng.random() < loss))).mean()

    assert (np.diff([quality(loss) for loss in (0, 0.05, 0.3, 0.7)]) < 0).all()


def test_corrupt_codestreams_and_parameters_give_frames_or_a_stream_error(data):
    rng, whole = random.Random(2), 0

    def corrupted(chunk):
        if chunk.codestream != HEADER_CODESTREAM:
            if rng.random() < 0.4:
                return chunk._replace(data=rng.randbytes(rng.randint(1, 60)))
            return chunk
        header = Header.parse(chunk.data)
        parameters = [rng.randrange(4) if rng.random() < 0.15 else each for each in header.parameters]
        header = replace(header, parameters=tuple(parameters), gop_length=rng.choice([1, 1, 2, 5, 100]))
        return Chunk(HEADER_CODESTREAM, 0, bytes(header))

    for _ in range(25):
        packets = [
            each._replace(payload=pack(map(corrupted, unpack(each.payload)), 2000)[0])
            for each in packets_of(*data)
        ]
        with contextlib.suppress(StreamError):
            assert len(decoded(b"".join(map(bytes, packets)))) == len(FRAMES)
            whole += 1
    assert whole > 5
