import numpy as np
import pytest

from mdcvideo.schemes.distributed.layout import H264_KEY, SYNDROMES, codestream_number, kind_of
from tests import clips
from tests.schemes.distributed.footage import coded, panning, psnrs, with_codestreams

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.errors.MdcWarning")


def unprotected(data):
    return with_codestreams(data, lambda gop, number, own: own * (kind_of(number) != SYNDROMES))


def test_syndromes_correct_the_columns_that_were_lost():
    frames = panning(count=4)
    first = coded(frames, "slep", quality=70, coarseness=1).data[0]
    assert psnrs(frames, [first]).min() > psnrs(frames, [unprotected(first)]).max() + 1


@pytest.mark.parametrize("coarseness", [2, 8, 64])
def test_syndromes_are_never_worse_than_plain_averaging(coarseness):
    frames = panning(count=4)
    for data in coded(frames, "slep", coarseness=coarseness).data:
        assert (psnrs(frames, [data]) > psnrs(frames, [unprotected(data)]) - 0.02).all()


def test_coarser_syndromes_leave_more_of_the_rate_to_h264():
    frames = panning(count=16)
    streams = [coded(frames, "slep", bitrate=150, coarseness=each) for each in (0.5, 1, 2, 8, 64)]
    assert np.diff([psnrs(frames, each.data).mean() for each in streams]).min() > -0.1
    assert all(0.97 <= sum(each.kbps.values()) / 150 <= 1.01 for each in streams)


@pytest.mark.parametrize("preset", ["fast", "medium", "slow"])
@pytest.mark.parametrize(("count", "lost_in_b"), [(16, 15), (13, 12)])
def test_frames_are_predicted_from_rebuilt_references(preset, count, lost_in_b):
    """A loses an I frame and B the P frame after it, so neither has the references of any B frame."""
    frames = panning(count=count, speed=2)
    data = coded(frames, "slep", quality=60, preset=preset).data
    lost = {codestream_number(8, H264_KEY, 0), codestream_number(lost_in_b, H264_KEY, 1)}
    damaged = [with_codestreams(each, lambda _, number, own: own * (number not in lost)) for each in data]
    repeated = clips.psnrs(frames[9:], [frames[8]] * (count - 9), 255)
    assert psnrs(frames, damaged)[9:].min() > repeated.max() + 6
