"""A sweep's ways of scoring the frames of a lost GOP."""

import numpy as np
import pytest

import mdcvideo
from mdcvideo.channel.repacking import lost_frames
from mdcvideo.lab.report.results import read_results
from mdcvideo.stream.files import StoredStream
from tests.clips import decoded, psnrs
from tests.lab.samples import save_clip, sweep

CONFIG = """
clips = "a.y4m"
bitrate = 200
seeds = [1]
scheme = [{ name = "split", levels = 2 }]

[[channel]]
packets = "subband"
lost-frames = ["concealed", "frozen", "grey"]
loss = 0.2
"""


def test_each_way_is_scored_as_defined(tmp_path):
    save_clip(path := tmp_path / "a.y4m", 32)
    assert sweep(tmp_path, CONFIG).exit_code == 0
    rows = [row for row in read_results(tmp_path / "out").rows if row.channel]
    stream = mdcvideo.encode(path, scheme="split", levels=2, bitrate=200).data
    arrived = mdcvideo.transmit(stream, packets="subband", loss=0.2, seed=1).data
    with StoredStream(arrived) as packets:
        lost = lost_frames(packets.header, packets, 32)
    assert 0 < len(lost) < 32
    concealed = decoded(arrived)
    frozen, grey = concealed.copy(), concealed.copy()
    for time in sorted(lost):
        frozen[time], grey[time] = frozen[max(time - 1, 0)], (np.full_like(grey[time][0], 128),)
    with mdcvideo.open_clip(path) as clip:
        expected = [psnrs(clip, each).mean() for each in (concealed, frozen, grey)]
    assert [row.psnr_y for row in rows] == pytest.approx(expected, abs=1e-3)
    assert len({row.psnr_y for row in rows}) == len({row.id for row in rows}) == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('packets = "subband"', "", 'lost-frames needs packets = "subband"'),
        ('"grey"', '"black"', "lost-frames 'black' is none of"),
        ('"split", levels = 2', '"x264"', "packets subband is only for the filter banks"),
        ('"split", levels = 2', '"pursuit"', "packets subband is only for the filter banks"),
    ],
)
def test_a_wrong_config_is_refused_before_any_work(tmp_path, old, new, message):
    save_clip(tmp_path / "a.y4m", 2)
    result = sweep(tmp_path, CONFIG.replace(old, new), "--dry-run")
    assert result.exit_code != 0
    assert message in result.stderr
