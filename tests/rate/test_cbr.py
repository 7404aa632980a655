import numpy as np
import pytest

import mdcvideo
from mdcvideo.stream.files import StoredStream
from tests.scenes import FORMAT, panning


def piped(frames, bitrate=150, **options):
    return mdcvideo.encode(iter(frames), format=FORMAT, bitrate=bitrate, cbr=True, **options)


@pytest.mark.parametrize("filter", ["haar", "5/3"])
@pytest.mark.parametrize("count", [1, 2, 8, 32, 33, 37])
def test_a_pipe_keeps_the_rate_and_the_frame_count(count, filter):
    coded = piped(panning(count), levels=3, filter=filter)
    assert 0.97 * 150 <= sum(coded.kbps.values()) <= 1.01 * 150
    for description in coded.data:
        with StoredStream(description) as stream:
            assert stream.header.frames == count


def test_every_gop_holds_the_rate_when_the_video_grows_simple():
    frames = panning(24, blur=0.4) + panning(24, seed=1, speed=0, blur=6)
    with StoredStream(piped(frames, 100, levels=3, filter="haar").data) as stream:
        sizes = np.array([sum(packet.size for packet in stream.packets(n)) for n in range(6)])
    assert sizes / (100 * 125 * 8 / 30) == pytest.approx(1, abs=0.04)


def test_a_last_frame_that_is_a_key_gets_more_than_one_frames_bytes():
    with StoredStream(piped(panning(33), 60, levels=4).data) as stream:
        assert sum(packet.size for packet in stream.packets(2)) > 3 * 60 * 125 / 30


def test_the_count_outlives_the_loss_of_the_last_gop():
    coded = piped(panning(32), levels=3, filter="haar")
    arrived = mdcvideo.transmit(coded.data, outage="AB:0.7-1.06").data
    with pytest.warns(mdcvideo.MdcWarning, match="lacks"):
        assert len(list(mdcvideo.decode(arrived))) == 32
