import numpy as np
import pytest

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.jit.pool import Pool
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.rate.layers import PathOutlook, Protector
from mdcvideo.schemes.live.encoder import FrameEncoder
from mdcvideo.schemes.live.rate_control import Budget, StepControl
from mdcvideo.schemes.live.scheme import LIVE
from mdcvideo.schemes.live.syntax import FrameHeader, FrameParts
from mdcvideo.schemes.options import Options
from tests.clips import decoded, joined, moving, packets_of, psnrs, quality, same_frames
from tests.transport.links import same_references

FORMAT = VideoFormat(64, 80)
SOURCE = moving(FORMAT, 100)


def frame_sizes(data):
    packets = packets_of(*data)
    return np.bincount([packet.gop for packet in packets], [packet.size for packet in packets])


def coded_frames(format, count, refresh):
    encoder, references = FrameEncoder(format, "medium", StepControl()), None
    for frame in moving(format, count):
        coded = encoder.encode(
            frame, references, Budget(400, 200, 600), Protector([PathOutlook(1)], 1200, 16), refresh
        )
        yield encoder.decoder, references or encoder.decoder.initial, coded
        references = coded.references


def test_a_frames_packets_come_before_the_next_frame_is_read():
    read = []
    clip = ArrayClip((read.append(0) or frame for frame in SOURCE[:9]), FORMAT)
    packets = LIVE.encode(clip, Options(bitrate=200), Pool(1)).packets
    assert {len(read) - packet.gop for packet in packets if packet.layered} == {1}


@pytest.mark.parametrize("refresh", [False, True])
@pytest.mark.parametrize("format", [FORMAT, VideoFormat(35, 51), VideoFormat(9, 3, chroma="422", depth=10)])
def test_the_decoder_holds_what_the_encoder_predicts_from(format, refresh):
    for decoder, before, coded in coded_frames(format, 34, refresh):
        assert same_references(decoder.decode(before, coded.data), coded.references)


def test_any_prefix_decodes_and_one_without_its_motion_changes_nothing():
    decoder, before, coded = list(coded_frames(FORMAT, 5, False))[-1]
    start = len(coded.data) - len(FrameParts.parse(coded.data).residual)
    assert all(decoder.decode(before, coded.data[:length]) is before for length in range(start))
    whole = coded.references.previous.picture[0].astype(float)
    errors = [
        np.square(decoder.decode(before, coded.data[:length]).previous.picture[0] - whole).mean()
        for length in np.linspace(start, len(coded.data), 5).astype(int)
    ]
    assert errors == sorted(errors, reverse=True) and errors[0] > errors[-1] == 0


def test_a_frame_header_has_the_bytes_that_the_format_page_gives():
    parts = FrameParts(FrameHeader(False, True, 3, (2, 130), (1, 2, 3, 4, 5, 15)), b"mv", b"texture")
    assert bytes(parts) == b"\x32\x21\x43\xf5\x02\x82\x01\x02mvtexture"
    assert FrameParts.parse(bytes(parts)) == parts


@pytest.mark.parametrize("buffer", [1, 2, 5])
def test_no_run_of_frames_exceeds_the_rate_by_more_than_the_buffer(buffer):
    sizes = frame_sizes(mdcvideo.encode(SOURCE, scheme="live", bitrate=240, set={"buffer": buffer}).data)
    excess = np.cumsum([0, *(sizes - 1000)])
    assert (excess - np.minimum.accumulate(excess)).max() <= 1000 * (buffer - 1)
    assert sizes.mean() > 950


def test_with_no_loss_expected_there_is_one_description_and_no_parity():
    plain, protected = (
        mdcvideo.encode(SOURCE, scheme="live", bitrate=200, loss=loss).data for loss in (0, 0.1)
    )
    assert len(plain) == 1 and mdcvideo.info(plain).shares["parity"] < 0.01
    assert mdcvideo.info(protected).shares["parity"] > 0.2
    assert quality(SOURCE, plain) > quality(SOURCE, protected) + 2


def test_a_still_picture_sharpens_and_then_costs_only_its_framing():
    source = [SOURCE[0]] * 90
    data = mdcvideo.encode(source, scheme="live", bitrate=200, loss=0).data
    scores = psnrs(source, decoded(data))
    assert scores[0] + 10 < scores[20] and scores[-1] > 55
    assert frame_sizes(data)[60:-1].max() < 40


def test_a_cut_is_recovered_from_within_a_few_frames():
    source = SOURCE[:20] + [tuple(255 - plane[::-1] for plane in frame) for frame in SOURCE[:20]]
    scores = psnrs(source, decoded(mdcvideo.encode(source, scheme="live", bitrate=200, loss=0).data))
    assert scores[26:30].mean() > scores[16:20].mean() - 1.5


@pytest.mark.parametrize("lost", [range(1), range(30), range(17, 19), range(21, 40)])
def test_the_refresh_removes_every_trace_of_lost_frames(lost):
    packets = packets_of(*mdcvideo.encode(SOURCE, scheme="live", bitrate=200).data)
    whole, damaged = (
        decoded(joined(packets)),
        decoded(joined(each for each in packets if each.gop not in lost)),
    )
    assert not same_frames(whole[lost.stop :][:1], damaged[lost.stop :][:1])
    assert same_frames(whole[lost.stop + 56 :], damaged[lost.stop + 56 :])


def test_a_higher_quality_is_better_and_larger():
    low, high = (mdcvideo.encode(SOURCE[:12], scheme="live", quality=each).data for each in (30, 70))
    assert quality(SOURCE[:12], high) > quality(SOURCE[:12], low) + 6
    assert sum(map(len, high)) > 2 * sum(map(len, low))


def test_extraction_is_refused_by_name():
    with pytest.raises(mdcvideo.MdcError, match="live"):
        mdcvideo.extract(mdcvideo.encode(SOURCE[:3], scheme="live", bitrate=200).data, bitrate=100)
