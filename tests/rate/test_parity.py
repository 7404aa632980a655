"""Plain parity, which the core adds to any scheme."""

import pytest
from scipy.stats import binom

import mdcvideo
from mdcvideo import SettingsError, VideoFormat
from mdcvideo.rate.parity import parity_ratio, ratio_in
from tests.clips import decoded, moving, packets_of, quality, same_frames

SOURCE = moving(VideoFormat(64, 48), 40)


@pytest.mark.parametrize("loss", [0.02, 0.1, 0.3, 0.5])
def test_a_block_of_thirty_nearly_always_outlasts_its_loss(loss):
    ratio = parity_ratio(loss)
    assert 0.97 < binom.cdf(round(30 * ratio / (1 + ratio)), 30, loss) < 0.999


def test_a_gop_of_more_packets_than_a_block_holds_is_protected_too():
    data = mdcvideo.encode(SOURCE, scheme="md3", quality=100, loss=0.2, mtu=135).data
    assert len({each.symbol.block for each in packets_of(data[0]) if each.gop == 0}) > 1
    assert same_frames(decoded(mdcvideo.transmit(data, loss=0.1, seed=1).data), decoded(data))


def test_a_side_repairs_its_own_losses():
    data = mdcvideo.encode(SOURCE, scheme="4b-2mv", bitrate=300, loss=0.3, mtu=200).data
    assert same_frames(decoded(mdcvideo.transmit(data, loss=0.1, seed=1).data, side="B"), decoded(data[1]))


def test_a_pipe_at_a_constant_rate_keeps_it():
    made = mdcvideo.encode(iter(SOURCE), scheme="md3", bitrate=200, cbr=True, loss=0.1, mtu=200)
    assert 0.96 * 200 <= sum(made.kbps.values()) <= 1.01 * 200
    assert len(decoded(made.data)) == len(SOURCE)


def test_extraction_keeps_its_share():
    data = mdcvideo.encode(SOURCE, scheme="md3", bitrate=300, loss=0.2, mtu=200).data
    cut = mdcvideo.extract(data, bitrate=150)
    assert 0.97 * 150 <= sum(cut.kbps.values()) <= 1.01 * 150
    assert ratio_in(packets_of(*cut.data)) == pytest.approx(parity_ratio(0.2), rel=0.1)
    assert quality(SOURCE, cut.data) > 30


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scheme": "md3", "loss": 0.1, "fec": "off"}, "only for parity"),
        ({"scheme": "md3", "loss": 0.6}, "up to 0.5"),
        ({"scheme": "md3", "loss": 0.1, "mtu": 128}, "135 or more"),
        ({"scheme": "md3", "loss": 0.3, "bitrate": 1}, "without parity, which adds 97%"),
        ({"scheme": "live", "fec": "equal"}, "has no --fec"),
        ({"redundancy": 0.5, "loss": 0.1}, "exclude each other"),
    ],
)
def test_what_cannot_be_is_refused(options, cause):
    with pytest.raises(SettingsError, match=cause):
        mdcvideo.encode(SOURCE, **options)
