import numpy as np
import pytest

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.jit.pool import SERIAL, Pool
from mdcvideo.rate.layers import Protector
from mdcvideo.schemes.live import loop_filter
from mdcvideo.schemes.live.decoder import FrameDecoder
from mdcvideo.schemes.live.effort import frame_effort
from mdcvideo.schemes.live.encoder import FrameEncoder
from mdcvideo.schemes.live.rate_control import Budget, StepControl
from mdcvideo.schemes.live.scheme import expected_paths
from tests.clips import decoded, moving, same_frames

TALL = VideoFormat(48, 410)
SOURCE = moving(TALL, 14)


def test_a_hurried_sender_does_less_at_any_size():
    cif, hd = VideoFormat(352, 288), VideoFormat(1280, 720)
    usual, hurried = (frame_effort("medium", cif, each) for each in (False, True))
    assert hurried.search.min_log2_size > usual.search.min_log2_size
    assert [frame_effort("medium", hd, each).loop_filter for each in (False, True)] == [True, False]


@pytest.mark.parametrize("preset", ["fast", "medium"])
def test_the_encoder_holds_what_a_fresh_decoder_does_while_its_effort_changes(preset):
    with Pool(2) as pool:
        encoder, references = FrameEncoder(TALL, preset, StepControl(), pool), None
        decoder = FrameDecoder(encoder.decoder.geometry, pool=SERIAL)
        received, protector = decoder.initial, Protector(expected_paths([1.0], 0.1), 300, 12)
        for number, frame in enumerate(SOURCE):
            coded = encoder.encode(
                frame, references, Budget(900, 500, 1400), protector, True, number % 3 == 2
            )
            references, received = coded.references, decoder.decode(received, coded.data)
            assert all(map(np.array_equal, references.previous.picture, received.previous.picture))


def test_neither_threads_nor_filtering_in_halves_changes_a_picture(monkeypatch):
    one, three = (mdcvideo.encode(SOURCE, scheme="live", bitrate=300, threads=n).data for n in (1, 3))
    assert one == three
    in_halves = decoded(one, threads=3)
    monkeypatch.setattr(loop_filter, "_LEAST_ROWS_TO_SHARE", 10**6)
    assert same_frames(decoded(one, threads=1), in_halves)
