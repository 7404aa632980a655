"""A scheme from another package in a sweep, whose workers are processes of their own."""

import json
import os
import subprocess
import sys

from mdcvideo.lab.report.results import read_results
from mdcvideo.lab.sweep.jobs import Job, Recipe, code_version, run_job
from tests.lab.samples import save_clip

SOURCE = """
from dataclasses import replace
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.schemes.tunable.scheme import Tunable

class Mine(Tunable):
    def decode(self, *arguments):
        return (tuple(plane // {step} * {step} for plane in frame) for frame in super().decode(*arguments))

SCHEME = Mine(**vars(replace(scheme_named("tunable"), name="mine")))
"""


def test_it_is_swept_by_name_and_measured_again_after_an_edit(tmp_path):
    save_clip(tmp_path / "a.y4m", 4)
    (package := tmp_path / "mine-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[mdcvideo.schemes]\nmine = my_scheme:SCHEME\n")
    path = os.pathsep.join([str(tmp_path), *sys.path])

    def sweep(step):
        (tmp_path / "my_scheme.py").write_text(SOURCE.format(step=step))
        words = "sweep a.y4m --scheme md3 mine --bitrate 500 --jobs 1 --plots svg -y --json"
        command = [sys.executable, "-m", "mdcvideo", *words.split()]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, capture_output=True
        )
        assert done.returncode == 0, done.stderr
        rows, details = read_results(tmp_path / "out/a")
        psnr = next(row.psnr_y for row in rows if row.scheme == "mine")
        return json.loads(done.stdout)["encoded"], psnr, details.versions["plug-in mine"]

    first, edited = sweep(1), sweep(64)
    assert (first[0], edited[0]) == (2, 1)
    assert edited[1] < first[1] - 3 and edited[2] != first[2]


def test_a_worker_without_the_same_plugin_refuses_the_job():
    assert "plug-in mine" in run_job(b"", Job(code_version(), Recipe("mine", {}, plugin="1234"))).cause
