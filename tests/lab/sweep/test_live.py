import json
import shutil

import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo.cli import mdc
from tests.lab.samples import save_clip, sweep, table

HEAD = 'clips = "a.y4m"\nbitrate = 300\nmtu = 400\n'
LIVE, CHANNEL = '[live]\n[[scheme]]\nname = "live"\n', "[[channel]]\ndelay = 20\n"
CONFIG = f"""{HEAD}
    seeds = 1
    [live]
    deadline = 150
    [input]
    repeat = 2
    [[scheme]]
    name = "live"
    [[scheme]]
    name = "x264-dealt"
    bitrate = [100, 300]
    [[channel]]
    label = "narrow"
    capacity = [["80.trace", 80]]
    delay = 20
    one-way = [false, true]
    [[channel]]
    label = "dark"
    delay = 20
    outage = "AB:1-1.5"
"""
pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    save_clip(folder / "a.y4m", 45)
    (folder / "80.trace").write_text("150\n")
    result = sweep(folder, CONFIG, "--jobs", 1)
    assert result.exit_code == 0, result.stderr
    return folder


def row(folder, label, target, channel):
    rows = table(folder / "out/results.csv")
    return next(r for r in rows if (r["label"], r["target"], r["channel"]) == (label, str(target), channel))


def test_reports_bring_the_rate_down_to_the_capacity_and_without_them_it_stays(folder):
    closed, blind = (row(folder, "live", 300, f"narrow, one-way {each}") for each in ("false", "true"))
    assert float(closed["kbps"]) < 180 and float(blind["kbps"]) == pytest.approx(300, rel=0.1)
    assert float(closed["late"]) < float(blind["late"]) and float(closed["psnr_y"]) > float(blind["psnr_y"])


def test_a_fixed_rate_over_the_capacity_comes_late(folder):
    fits, over = (row(folder, "x264-dealt", rate, "narrow, one-way false") for rate in (100, 300))
    assert float(over["late"]) > 0.8 and float(over["on_time"]) < 0.2 < float(fits["on_time"])


@pytest.mark.parametrize("label", ["live", "x264-dealt"])
def test_a_blackout_shows_in_the_curves(folder, label):
    found, details = row(folder, label, 300, "dark"), json.loads((folder / "out/details.json").read_text())
    psnr, delay = details["frame_psnr"][found["id"]], details["timelines"][found["id"]]["frame_delay_ms"]
    assert len(psnr) == len(delay) == int(found["frames"]) == 90
    assert delay[20] == pytest.approx(20, abs=5) and delay[31] > 450 and delay[85] < 150
    assert psnr[40] < min(psnr[20], psnr[85]) - 5
    assert float(found["on_time"]) <= 80 / 90


def test_the_results_repeat_exactly(folder):
    assert sweep(folder, CONFIG, "--jobs", 1, output="again").exit_code == 0
    assert table(folder / "again/results.csv") == table(folder / "out/results.csv")


def test_the_report_plots_against_time_and_can_be_drawn_again(folder, tmp_path):
    page = (folder / "out/report.html").read_text("utf-8")
    assert all(f'data-kind="{kind}"' in page for kind in ("screen", "delay", "sent"))
    assert "Frames on time" in page and "150 ms after the camera" in page
    for channel, best in (("narrow", 100), ("dark", 300)):
        (plot,) = (folder / "out/plots").glob(
            f"a-screen-{channel}*true*.svg" if best == 100 else "a-screen-dark*.svg"
        )
        assert f"x264-dealt at {best} kbit/s" in plot.read_text("utf-8")
    assert CliRunner().invoke(mdc, ["report", str(folder / "out"), "-o", str(tmp_path)]).exit_code == 0
    assert (tmp_path / "report.html").read_text("utf-8") == page
    shutil.copy(folder / "out/results.csv", tmp_path)
    assert CliRunner().invoke(mdc, ["report", str(tmp_path), "-y"]).exit_code == 0


def test_an_ordinary_sweep_times_packets_as_the_command_does(tmp_path):
    save_clip(tmp_path / "a.y4m")
    config = HEAD + '[[scheme]]\nname = ["tunable", "x264"]\nsides = false\nhold = false\n'
    config += "[[channel]]\ncapacity = [[90, 500]]\nqueue = 3000\n"
    assert sweep(tmp_path, config, "--jobs", 1).exit_code == 0
    ours, peer = (each for each in table(tmp_path / "out/results.csv") if each["channel"])
    encoded = mdcvideo.encode(tmp_path / "a.y4m", bitrate=300, mtu=400)
    result = mdcvideo.transmit(encoded.data, capacity=[90, 500], queue=3000)
    assert float(ours["lost"]) == pytest.approx(result.loss, abs=1e-4) and 0 < result.loss < float(
        peer["lost"]
    )
    assert float(peer["lost"]) == pytest.approx(float(peer["late"]) + float(peer["overflowed"]), abs=2e-4)
    assert ours["seed"] == ours["on_time"] == ""


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        (LIVE, "[live]: it needs a network"),
        ('live = true\n[[scheme]]\nname = "live"\n' + CHANNEL, "[live]: it must be one table"),
        (LIVE.replace("[live]", "[live]\ndedline = 1") + CHANNEL, "did you mean deadline?"),
        (LIVE.replace('"live"', '"tunable"') + CHANNEL, "it has: live, x264-copied, x264-dealt"),
        (LIVE + "quality = 50\n" + CHANNEL, "it needs a bitrate"),
        (LIVE + "descriptions = 3\n" + CHANNEL, "descriptions 3: [live] has paths = 2"),
        (LIVE + "channels = false\n" + CHANNEL, "it needs a channel"),
        (LIVE + "[[channel]]\ndelay = 150", "by the deadline of 150 ms"),
        (LIVE + "[[channel]]\ndelay = [[1, 2, 3]]", "delay has 3 values, and there are 2 paths"),
        (LIVE + "[[channel]]\noutage = 'C'", "outage names path C"),
        (LIVE + "[[channel]]\nmodel = 'markov'", "a live sweep takes no model"),
        (LIVE + "[[channel]]\ncapacity = 'none.up'", "cannot read the capacity trace"),
        ('[[scheme]]\nname = "x264-dealt"', "is for a live sweep"),
        ('[[scheme]]\nname = "live"\n[[channel]]\none-way = true', "one-way is for a live sweep"),
    ],
)
def test_a_wrong_config_is_refused_before_any_work(tmp_path, rest, message):
    save_clip(tmp_path / "a.y4m", 2)
    result = sweep(tmp_path, HEAD + rest)
    assert result.exit_code and message in result.stderr and not (tmp_path / "out").exists()
