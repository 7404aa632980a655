import numpy as np

from mdcvideo import VideoFormat
from mdcvideo.rate.curve import SLOPE_INDICES, RdCurve
from mdcvideo.rate.protection import Delivery, choose_protection
from mdcvideo.stream.header import Header

HEADER = Header(0, VideoFormat(352, 288), 320, 2, 32, (), loss=100, parity=True)
CURVE = RdCurve(np.minimum(1e5 * 2 ** ((SLOPE_INDICES - 320) / 20), 1e6))


def chosen(kbps, cut_from=None):
    return choose_protection(HEADER, Delivery(kbps, cut_from=cut_from), CURVE, 130 * kbps)


def test_a_cut_to_half_the_rate_keeps_the_protection_of_its_stream():
    assert chosen(500, cut_from=1000) == chosen(1000) != chosen(500)


def test_a_deeper_cut_is_protected_as_for_twice_its_own_rate():
    assert chosen(500, cut_from=4000) == chosen(1000) != chosen(4000)
