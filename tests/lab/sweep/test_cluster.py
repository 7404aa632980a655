import contextlib
import json
import socket
import subprocess
import sys
import time

import pytest

from mdcvideo.lab.sweep import cluster
from tests.lab.samples import save_clip, sweep, table, without_times

distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
PATIENCE_SECONDS = 120
CONFIG = """
    clips = "a.y4m"
    bitrate = [100, 200]
    mtu = 300
    seeds = 2
    [[scheme]]
    name = ["tunable", "x264-twice"]
    [[channel]]
    loss = 0.3
    [[channel]]
    trace = "trace.txt"
"""


@contextlib.contextmanager
def started(module, folder, *words):
    command = [sys.executable, "-m", f"distributed.cli.{module}", *LOOPBACK, *words]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def address_in(path):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError, ValueError):
            return json.loads(path.read_text())["address"]
        time.sleep(0.05)
    pytest.fail("the scheduler did not start")


def test_a_cluster_that_loses_a_worker_gives_the_results_of_a_local_run(tmp_path, monkeypatch):
    save_clip(tmp_path / "a.y4m")
    (tmp_path / "trace.txt").write_text("0001001")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.setattr("mdcvideo.lab.report.charts.ClipCharts.__iter__", lambda _: iter(()))
    assert sweep(tmp_path, CONFIG, "--jobs", 1, output="local").exit_code == 0
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            started("dask_scheduler", elsewhere, "--port", "0", "--scheduler-file", "at.json")
        )
        address = address_in(elsewhere / "at.json")
        flags = address, "--nthreads", "1", "--no-nanny", "--local-directory", "."
        workers = {
            name: stack.enter_context(started("dask_worker", elsewhere, *flags, "--name", name))
            for name in "xy"
        }
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, PATIENCE_SECONDS)
        names = {at: facts["name"] for at, facts in client.scheduler_info()["workers"].items()}
        next_done = cluster.ClusterWorkers.next_done

        def kill_a_busy_worker_midway(self):
            done = next_done(self)
            # No worker can find these on a shared disk.
            for path in (tmp_path / "a.y4m", tmp_path / "trace.txt"):
                path.unlink(missing_ok=True)
            busy = [at for at, keys in client.processing().items() if keys]
            if isinstance(done[1], dict) and busy and len(workers) == 2:
                workers.pop(names[busy[0]]).kill()
            return done

        monkeypatch.setattr(cluster.ClusterWorkers, "next_done", kill_a_busy_worker_midway)
        result = sweep(tmp_path, CONFIG, "--scheduler", address)
        assert result.exit_code == 0, result.stderr
        assert len(workers) == len(client.nthreads()) == 1
    rows = without_times(table(tmp_path / "out/results.csv"))
    assert len(rows) == 28 and rows == without_times(table(tmp_path / "local/results.csv"))


def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch):
    save_clip(tmp_path / "a.y4m", 2)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        result = sweep(tmp_path, "clips = 'a.y4m'\n[[scheme]]\nname = 'single'", "--scheduler", address)
    assert result.exit_code == 1 and f"cannot reach a Dask scheduler at {address}" in result.stderr
    assert not (tmp_path / "out").exists()
