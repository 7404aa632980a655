import hashlib
import json
import multiprocessing
import os
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo.cli import mdc
from mdcvideo.lab.report.results import read_results
from mdcvideo.lab.sweep import running
from mdcvideo.lab.sweep.jobs import Failure, Job, Recipe, code_version
from mdcvideo.lab.sweep.workers import LocalWorkers
from mdcvideo.media.stills import StillClip, write_image
from tests.lab.samples import InlineWorkers, panning, save_clip, sweep, table, without_times

CONFIG = """
    clips = "a.y4m"
    bitrate = 150
    mtu = 300
    seeds = [4, 7]
    hold = false
    [[scheme]]
    name = ["tunable", "x264"]
    [[channel]]
    loss = 0.3
    burst = 2
"""
pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    save_clip(folder / "a.y4m")
    return folder, json.loads(sweep(folder, CONFIG, "--json", "--jobs", 2).stdout)


@pytest.fixture
def folder(first_run, tmp_path, monkeypatch):
    """A finished sweep. Further ones run inline and draw nothing."""
    monkeypatch.setattr(running, "LocalWorkers", InlineWorkers)
    monkeypatch.setattr("mdcvideo.lab.report.charts.ClipCharts.__iter__", lambda _: iter(()))
    return shutil.copytree(first_run[0], tmp_path / "copy")


def jobs_done(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["encoded"], json.loads(result.stdout)["measured"]


def test_rows_are_what_the_commands_give(first_run):
    folder, summary = first_run
    assert (summary["encoded"], summary["rows"]) == (2, 5 + 3)
    rows = {(row["label"], row["side"], row["seed"]): row for row in table(folder / "out/results.csv")}
    encoded = mdcvideo.encode(folder / "a.y4m", bitrate=150, mtu=300)
    lossy = mdcvideo.transmit(encoded.data, loss=0.3, burst=2, seed=7)
    for side, seed, data in (
        ("central", "", encoded.data),
        ("B", "", encoded.data[1]),
        ("central", "7", lossy.data),
    ):
        row, result = rows["tunable", side, seed], mdcvideo.compare(folder / "a.y4m", mdcvideo.decode(data))
        expected = {
            "kbps": sum(encoded.kbps.values()),
            "lost": lossy.loss if seed else 0,
            "psnr_y": result.psnr["y"],
            "psnr_v": result.psnr["v"],
            "psnr_yuv": result.psnr_yuv,
            "ssim_y": result.ssim["y"],
            "worst_frame": result.worst_frame,
            "worst_psnr_y": result.worst_psnr,
        }
        assert {key: float(row[key]) for key in expected} == pytest.approx(expected, abs=1e-4)
        wanted = {"clip": "a", "label": "tunable", "target": "150", "side": side, "seed": seed}
        frames = [each for each in table(folder / "out/frames.csv") if wanted.items() <= each.items()]
        assert [float(each["psnr_y"]) for each in frames] == pytest.approx(result.frame_psnr["y"], abs=1e-4)
    assert float(rows["x264", "central", "4"]["psnr_y"]) < float(rows["x264", "central", ""]["psnr_y"]) - 3
    assert "set.slices=true" in rows["x264", "central", ""]["settings"]


def test_the_folder_says_what_was_run_and_can_repeat_it(folder, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "path.trace").write_text("1\n")
    config = f"""title = 'a "b" \\ é'\n{CONFIG}[[channel]]\ncapacity = 'path.trace'\noutage = 'B:0.1-'
        [[clip]]\nframes = 20\nbitrate = 90"""
    flags = ["--scheme", "md3", "--bitrate", "0.2M", "--seeds", "1", "--frames", "9"]
    assert jobs_done(sweep(".", config, *flags, "--json", output="first")) == (1, 5)
    rows, details = read_results(folder / "first")
    assert {(row.scheme, row.target, row.frames) for row in rows} == {("md3", 200, 9)}
    assert {"filter=haar", "mtu=300", "set.last-motion=true"} < set(rows[0].resolved.split())
    assert list(details.outages.values()) == [[("B", 0.1, None)]]
    checksum = hashlib.sha256((folder / "a.y4m").read_bytes()).hexdigest()
    assert (details.sources["a"].sha256, details.versions["numpy"]) == (checksum, np.__version__)
    assert checksum in (folder / "first/report.html").read_text("utf-8")

    (folder / "sweep.toml").unlink()
    monkeypatch.chdir(folder / "first")
    assert jobs_done(CliRunner().invoke(mdc, ["sweep", "config-as-run.toml", "-o", "again", "--json"])) == (
        1,
        5,
    )
    assert without_times(table("again/results.csv")) == without_times(table("results.csv"))
    assert read_results(folder / "first/again").details.title == details.title == 'a "b" \\ é'


def test_the_page_says_what_was_held_equal(folder):
    config = "clips = 'a.y4m'\nsides = false\n[[scheme]]\nname = 'md3'\nfilter = ['haar', '5/3']"
    assert jobs_done(sweep(folder, config, "--frames", 8, "--json", "-y")) == (2, 2)
    page = (folder / "out/report.html").read_text("utf-8")
    assert "<code>set.last-motion=false</code> in md3, filter haar; md3, filter 5/3" in page


def test_only_new_jobs_are_done(folder):
    assert jobs_done(sweep(folder, CONFIG, "--json")) == (0, 0)
    assert jobs_done(sweep(folder, CONFIG + "[[channel]]\noutage = 'B'", "--json")) == (0, 2)
    (folder / "a.y4m").rename(folder / "b.y4m")
    assert jobs_done(sweep(folder, CONFIG, folder / "b.y4m", "--json", "-y")) == (0, 0)


def test_other_content_or_code_is_measured_again_but_replaces_nothing_unasked(folder, monkeypatch):
    before = (folder / "out/results.csv").read_bytes()
    save_clip(folder / "b.y4m", seed=1)
    refused = sweep(folder, CONFIG, folder / "b.y4m")
    assert refused.exit_code == 1 and "give -y" in refused.stderr
    assert (folder / "out/results.csv").read_bytes() == before
    assert jobs_done(sweep(folder, CONFIG, folder / "b.y4m", "--json", "-y")) == (2, 8)
    for module in ("running", "jobs"):
        monkeypatch.setattr(f"mdcvideo.lab.sweep.{module}.code_version", lambda: "next")
    assert jobs_done(sweep(folder, CONFIG, "--json", "-y")) == (2, 8)


def test_a_report_that_is_not_a_sweeps_is_left_alone(folder):
    (folder / "mine").mkdir()
    (folder / "mine/report.html").write_text("mine")
    assert "report.html exists" in sweep(folder, CONFIG, output="mine").stderr
    assert [path.read_text() for path in (folder / "mine").iterdir()] == ["mine"]


def test_an_interrupted_sweep_resumes(folder, monkeypatch):
    monkeypatch.setattr(InlineWorkers, "limit", 6)
    assert sweep(folder, CONFIG, output="again").exit_code == 130
    assert [path.suffix for path in (folder / "again").glob("**/*.*")] == [".json"] * 6
    assert sum(jobs_done(sweep(folder, CONFIG, "--json", output="again"))) == 4
    assert without_times(table(folder / "again/results.csv")) == without_times(
        table(folder / "out/results.csv")
    )


def test_a_damaged_cache_entry_is_made_again(folder):
    before = table(folder / "out/results.csv")
    entries = [path for path in (folder / "out/cache").glob("*.json") if "psnr_y" in path.read_text()]
    entries[0].write_text(entries[0].read_text()[:50])
    entries[1].write_text(entries[1].read_text().replace('"psnr_y": ', '"psnr_y": 1'))
    assert jobs_done(sweep(folder, CONFIG, "--json")) == (0, 2)
    assert without_times(table(folder / "out/results.csv")) == without_times(before)


def test_a_failed_job_is_reported_and_the_rest_is_kept(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("mdcvideo.lab.peers.systems.Peer.encode", lambda *_, **__: 1 / 0)
        result = sweep(folder, CONFIG, output="again")
    assert result.exit_code == 1
    assert "a / x264 / 150 kbit/s: ZeroDivisionError" in result.stderr and "3 of 8" in result.stderr
    assert [row["label"] for row in table(folder / "again/results.csv")] == ["tunable"] * 5
    assert "ZeroDivisionError" in (folder / "again/report.html").read_text(encoding="utf-8")
    assert jobs_done(sweep(folder, CONFIG, "--json", output="again")) == (1, 3)


def test_total_loss_is_scored_as_grey(folder):
    sweep(folder, CONFIG.replace("0.3", "1"), output="again")
    errors = [np.mean((frame[0] - 128.0) ** 2) for frame in panning()]
    scores = [float(row["psnr_y"]) for row in table(folder / "again/results.csv") if row["channel"]]
    assert scores == pytest.approx([np.mean(10 * np.log10(255**2 / np.array(errors)))] * 4, abs=1e-3)


def test_bit_errors_meet_schemes_and_peers_and_their_parity_is_counted(folder):
    channel = "[[channel]]\nmodel = 'markov'\n"
    channel += "set = { good = 0, bad = [0, 0.4], p1 = 0.8, p2 = 0.8, vital = 64, texture = 64 }"
    assert jobs_done(sweep(folder, CONFIG + channel, "--json")) == (0, 8)
    rows = table(folder / "out/results.csv")
    for row in (row for row in rows if row["channel_swept"] == "set.bad"):
        clean = next(each for each in rows if each["label"] == row["label"])
        assert float(row["kbps"]) / float(clean["kbps"]) == pytest.approx(127 / 64, rel=0.03)
        assert (row["psnr_y"] == clean["psnr_y"]) == (row["channel_value"] == "0")


def test_vmaf_is_measured_when_it_is_the_metric(folder):
    sweep(folder, "clips = 'a.y4m'\nmetric = 'vmaf'\n[[scheme]]\nname = 'x264'\ncrf = [20, 45]", "-y")
    fine, coarse = (float(row["vmaf"]) for row in table(folder / "out/results.csv"))
    assert 100 >= fine > coarse + 5


def test_stills(folder):
    image = np.dstack([frame[0] for frame in panning(3)])
    write_image(folder / "still.png", image)
    config = "clips = '.'\nbpp = [2, 4]\nseeds = 2\nmtu = 200\n[[scheme]]\nname = 'tunable'"
    config += "\n[[channel]]\nloss = 0.3"
    assert jobs_done(sweep(folder, config, "--json", "-y")) == (2, 10)
    row = next(row for row in table(folder / "out/results.csv") if (row["target"], row["side"]) == ("4", "A"))
    encoded = mdcvideo.encode_image(image, bpp=4, mtu=200)
    result = mdcvideo.compare(StillClip(image), StillClip(mdcvideo.decode_image(encoded.data[0]).pixels))
    assert float(row["bpp"]) == pytest.approx(sum(encoded.bpp.values()), abs=1e-4)
    assert float(row["psnr_y"]) == pytest.approx(result.psnr["y"], abs=1e-4)


def test_a_process_that_dies_costs_one_job(first_run):
    workers, job = LocalWorkers(1), Job(code_version(), Recipe("x264", {"crf": 30}))
    others = set(multiprocessing.active_children())
    try:
        for key, each in (("stale", job._replace(version="0")), ("killed", job), ("healthy", job)):
            workers.submit(key, first_run[0] / "a.y4m", each)
        assert "the worker has mdcvideo" in workers.next_done()[1].cause
        (worker,) = set(multiprocessing.active_children()) - others
        os.kill(worker.pid, 9)
        assert workers.next_done() == ("killed", Failure("its process was killed by signal 9"))
        assert workers.next_done()[1].packets()
    finally:
        workers.close()
    assert set(multiprocessing.active_children()) == others


def test_the_thesis_preset_gives_a_peer_its_packet_size(folder):
    config = "clips = 'a.y4m'\npreset = 'thesis'\n[[scheme]]\nname = 'x264'\ncrf = 30"
    assert jobs_done(sweep(folder, config, "--json", "-y")) == (1, 1)
    assert table(folder / "out/results.csv")[0]["resolved"].startswith("preset=medium mtu=1500")
