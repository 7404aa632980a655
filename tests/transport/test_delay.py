"""The coding delay, by counting the frames that a live encoder reads before each one is decoded."""

from pathlib import Path

import pytest

from mdcvideo.api.decoding import frames_of
from mdcvideo.config import read_config
from mdcvideo.jit.pool import Pool
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.stream.depacketiser import Depacketiser, header_in
from tests.scenes import FORMAT, panning


class OnDemand(Depacketiser):
    """Pulls packets from an encoder only as a decoder needs them."""

    def __init__(self, packets, frames):
        super().__init__()
        self.source, self.frames, self.pulled = packets, frames, [next(packets)]
        self.header = header_in([self.pulled[0].payload])
        self.present = frozenset(range(self.header.descriptions))

    def packets(self, gop):
        while True:
            own = [each for each in self.pulled if each.gop == gop]
            if sum(each.number == each.total - 1 for each in own) == self.header.descriptions:
                return own
            self.pulled.append(next(self.source))

    def exists(self, time):
        return time < self.frames and bool(self.packets(time // self.header.gop_length))

    def is_ahead(self):
        return False


def coding_delay(count, **flags):
    """The most frames that the encoder reads after a frame before the decoder outputs that frame."""
    read, options = [], Options.parse({"bitrate": 200, "cbr": True} | flags)
    clip = ArrayClip((read.append(1) or frame for frame in panning(count)), FORMAT)
    with Pool(2) as pool:
        link = OnDemand(scheme_named(options.scheme).encode(clip, options, pool).packets, count)
        return max(len(read) - 1 - time for time, _ in enumerate(frames_of(link, threads=2)))


@pytest.mark.parametrize("levels", [1, 2, 3, 4, 5])
def test_the_delay_is_that_of_the_filters(levels):
    gop_length = 1 << levels
    assert coding_delay(3 * gop_length, levels=levels, filter="haar") == gop_length
    assert coding_delay(4 * gop_length, levels=levels, filter="5/3") == 3 * gop_length - 3


def test_the_low_delay_config_stays_within_300_ms():
    config = read_config(Path(__file__).parents[2] / "configs" / "low-delay.toml")
    assert coding_delay(40, **config) / 30 <= 0.3
