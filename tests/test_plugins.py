"""The example package in examples/plugin, installed as a user would and run through the command."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest

import mdcvideo
from mdcvideo import SettingsError, StreamError, VideoFormat
from mdcvideo.lab.report.results import read_results
from mdcvideo.media.writing import write_video
from mdcvideo.plugins import A, B, FilterBank, FilterOutput, Options
from mdcvideo.schemes import entry_points, registry
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.trailer import header_payload
from tests.clips import moving, quality

ROOT, FORMAT = Path(__file__).parents[1], VideoFormat(48, 33)
SOURCE = moving(FORMAT, 21)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    flags = "--quiet --disable-pip-version-check --no-index --no-deps --no-build-isolation --target"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *flags.split(), folder, ROOT / "examples/plugin"], check=True
    )
    return folder


@pytest.fixture
def mdc(site, tmp_path, monkeypatch):
    """Runs the command where the plug-in is installed. In this process it is not."""
    monkeypatch.chdir(tmp_path)
    write_video("clip.y4m", FORMAT, SOURCE)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), str(ROOT)])}

    def run(line, **more):
        command = [sys.executable, "-m", "mdcvideo", *line.split()]
        done = subprocess.run(command, env=environment, capture_output=True, check=False, **more)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("flags", ["dual --bitrate 200", "dual --filter 9/7 --levels 2", "fields"])
def test_its_schemes_encode_and_decode_each_side(mdc, flags):
    mdc(f"encode - -o s --scheme {flags}", input=Path("clip.y4m").read_bytes())
    psnrs = []
    for side in ("AB", "A", "B"):
        mdc(f"decode s --side {side} -o {side}.y4m")
        psnrs.append(mdcvideo.compare("clip.y4m", f"{side}.y4m").psnr["y"])
    assert psnrs[0] > max(psnrs[1:]) + 1 and min(psnrs) > 24
    name = flags.split()[0]
    assert json.loads(mdc("info s --json"))["scheme"] == name
    mdc("inspect s -o inside")
    assert Path("inside/motion.csv").exists() == (name == "dual")
    with pytest.raises(StreamError, match=f"scheme {name}, a plug-in; install"):
        mdcvideo.decode("s")


def test_its_filter_is_in_the_stream_so_no_plugin_is_needed_to_decode(mdc):
    mdc("encode clip.y4m -o s --scheme single --filter 9/7 --quality 70")
    assert "-1.5862, -0.0530, 0.8828, 0.4436" in mdcvideo.info("s").settings["filter"]
    assert quality(SOURCE, "s") > 45
    with pytest.raises(SettingsError, match="'9/7' is none of haar, 5/3"):
        mdcvideo.encode(SOURCE, filter="9/7")


def test_its_schemes_and_filter_are_listed_and_swept(mdc):
    assert {"dual", "fields"} < json.loads(mdc("schemes --json")).keys()
    tables = '[[scheme]]\nname = ["dual", "fields"]\n[[scheme]]\nname = "split"\nfilter = "9/7"'
    Path("mine.toml").write_text(f"quality = [30, 50]\n{tables}")
    mdc("sweep mine.toml clip.y4m -o out --jobs 1 --plots svg")
    found = {(row.scheme, row.side) for row in read_results(Path("out")).rows if row.psnr_y > 20}
    assert found == {(name, side) for name in ("dual", "fields", "split") for side in ("central", "A", "B")}


@pytest.mark.parametrize(
    ("bands", "cause"),
    [
        ([(0, False, A), (1, True, B)], "the low band of each high one"),
        ([(0, False, A), (1, False, B)], "invert"),
    ],
)
def test_a_bank_that_cannot_work_is_refused(bands, cause):
    with pytest.raises(SettingsError, match=cause):
        FilterBank("mine", "", bands=tuple(FilterOutput(*each) for each in bands)).check(Options())


def test_a_stream_cannot_name_code_to_import():
    header = Header("this", FORMAT, 1, 1, 1)
    with pytest.raises(StreamError, match="scheme this, a plug-in"):
        mdcvideo.decode(bytes(Packet(1, 0, 0, 0, 1, header_payload(header))))
    assert "this" not in sys.modules
    with pytest.raises(Malformed):
        Header.parse(bytes(replace(header, scheme="os.path:join")))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (["no_such_module:SCHEME"], "cannot be loaded: ModuleNotFoundError"),
        (["mdcvideo:__version__"], "must be a Scheme whose name is 'mine'"),
        (["mdcvideo.schemes.live.scheme:LIVE"], "must be a Scheme whose name is 'mine'"),
        (["one:SCHEME", "other:SCHEME"], "both one:SCHEME and other:SCHEME offer mine"),
    ],
)
def test_a_faulty_plugin_is_refused_with_the_cause(monkeypatch, values, cause):
    offers = {"mine": [EntryPoint("mine", value, entry_points.SCHEME_GROUP) for value in values]}
    for module in (entry_points, registry):
        monkeypatch.setattr(module, "offered", lambda _: offers)
    with pytest.raises(SettingsError, match=cause):
        mdcvideo.encode(SOURCE, scheme="mine")
