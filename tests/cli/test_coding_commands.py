"""encode, decode, info, schemes, extract and demo, as a user runs them."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import cv2
import pytest

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.media.writing import write_video
from mdcvideo.stream.bits import BitWriter
from mdcvideo.stream.chunks import Chunk, pack
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet, seal
from tests.clips import moving, psnrs

FORMAT = VideoFormat(64, 48, 25, siting="mpeg2", aspect=(128, 117), field_order="top", range="full", matrix=1)
SOURCE = moving(FORMAT, 20)


def mdc(*words, status=0, input=None):
    done = subprocess.run(
        [sys.executable, "-m", "mdcvideo", *words], capture_output=True, input=input, check=False
    )
    assert done.returncode == status, done.stderr
    assert b"Traceback" not in done.stderr
    return done


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_video("my clip.v1.y4m", FORMAT, SOURCE)
    mdcvideo.encode("my clip.v1.y4m", "s", bitrate=150)


def listing():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def refused(*words, status=1):
    before = listing()
    said = mdc(*words, status=status).stderr.decode()
    assert listing() == before
    assert said.count("\n") <= 2
    return said


def test_the_round_trip_keeps_the_format_and_a_side_needs_no_other_file():
    summary = json.loads(mdc("encode", "my clip.v1.y4m", "--bitrate", "0.15M", "--json").stdout)
    assert summary["descriptions"]["B"]["bytes"] == Path("my clip.v1.B.mdc").stat().st_size
    mdc("decode", "my clip.v1", "-o", "central.y4m")
    Path("my clip.v1.A.mdc").unlink()
    mdc("decode", "my clip.v1", "-o", "side.y4m")
    with mdcvideo.open_clip("central.y4m") as central, mdcvideo.open_clip("side.y4m") as side:
        assert central.format == side.format == FORMAT
        assert psnrs(SOURCE, central).mean() > psnrs(SOURCE, side).mean() > 30


def test_pipes_work_in_both_directions():
    raw = b"".join(plane.tobytes() for frame in SOURCE for plane in frame)
    mdc("encode", "-", "-o", "piped", "--size", "64x48", "--fps", "25", "--lossless", input=raw)
    assert mdc("decode", "piped", "-o", "-").stdout.partition(b"\n")[2].replace(b"FRAME\n", b"") == raw


def test_flags_override_a_config():
    Path("c.toml").write_text(
        'Quality = 20\nLEVELS = "3"\nframes = 9\n[set]\nsmallest_block = 16\n', "utf-16"
    )
    mdc("encode", "my clip.v1.y4m", "-o", "c", "--config", "c.toml", "--bitrate", "90")
    found = json.loads(mdc("info", "c", "--json").stdout)
    assert (found["gop"], found["frames"], round(found["kbps"], -1)) == (8, 9, 90)
    assert sum(found["shares"].values()) == pytest.approx(1)


def test_overwriting_needs_y_and_then_clears_the_earlier_stream():
    assert "-y" in refused("encode", "my clip.v1.y4m", "-o", "s", "--scheme", "single")
    assert "-y" in refused("extract", "s", "-o", "s", "--bitrate", "50")
    mdc("encode", "my clip.v1.y4m", "-o", "s", "--scheme", "single", "-y")
    assert [path.name for path in Path().glob("s.*")] == ["s.A.mdc"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--bitrate", "0.1"], "too low to hold the headers"),
        (["--bitrate", "100", "--lossless"], "exclude each other"),
        (["--redundancy", "1.5"], "outside 0 to 1"),
        (["--scheme", "tuneable"], "did you mean tunable"),
        (["--set", "overlapp=8"], "did you mean overlap"),
        (["--scheme", "single", "--redundancy", "0.5"], "has no --redundancy"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(words, said):
    assert said in refused("encode", "my clip.v1.y4m", "-o", "new", *words, status=2)


def test_what_is_no_stream_is_refused_by_name():
    assert "absent.A.mdc: no such file" in refused("decode", "absent")
    assert "my clip.v1.y4m is not an mdc description" in refused("decode", "my clip.v1.y4m")
    Path("new.A.mdc").write_bytes(seal(b"whatever comes", version=3))
    assert "version 3, and this mdc reads up to version 2" in refused("info", "new")


def test_two_encodes_are_refused_but_a_renamed_or_empty_description_is_not():
    mdcvideo.encode(SOURCE[::-1], "t", format=FORMAT, bitrate=150)
    assert "s.A.mdc and t.B.mdc are descriptions of two different" in refused("decode", "s.A.mdc", "t.B.mdc")
    Path("s.B.mdc").replace("s.A.mdc")
    Path("s.B.mdc").touch()
    done = mdc("decode", "s", "-o", "out.y4m", "--json")
    assert json.loads(done.stdout)["descriptions"] == "B"
    assert b"s.B.mdc is empty" in done.stderr


@pytest.mark.parametrize(
    ("claim", "said"),
    [
        ((99999, 99999, 1), "limit of 16384"),
        ((63, 47, 10**9), "limit of 10000000"),
        ((3999, 3999, 10**6), "--unlimited"),
    ],
)
def test_a_header_that_claims_too_much_is_refused_with_the_limit(claim, said):
    bits = BitWriter()
    bits.write(1)
    for size in claim:
        bits.write(size, 8)
    for number in [29, *[0] * 12, 31, *[0] * 5, 6, 0, 1, 1, 0, 0, 2]:
        bits.write(number)
    Path("big.A.mdc").write_bytes(bytes(Packet(1, 0, 0, 0, 1, pack([Chunk(0, 0, bytes(bits))], 100)[0])))
    assert said in refused("decode", "big", "-o", "out.y4m")


def test_settings_that_a_scheme_lacks_are_refused():
    header = dataclasses.replace(Header(0, FORMAT, 3, 2, 32), parameters=(9,))
    Path("odd.A.mdc").write_bytes(bytes(Packet(1, 0, 0, 0, 1, pack([Chunk(0, 0, bytes(header))], 100)[0])))
    assert "odd.A.mdc: the stream's header has settings [9]" in refused("decode", "odd", "-o", "out.y4m")


def test_schemes_lists_them_and_their_keys():
    assert b"4b-2mv" in mdc("schemes").stdout
    assert json.loads(mdc("schemes", "Tunable", "--json").stdout)["settings"]["overlap"]["default"] == 16


def test_the_demo_shows_the_benefit_of_descriptions_on_the_sample_clip():
    pictures = json.loads(mdc("demo", "--frames", "12", "--json").stdout)["pictures"]
    central, a, b, one, two = (each["psnr"] for each in pictures)
    assert central > max(a, b) >= min(a, b) > 28
    assert two > one
    assert cv2.imread("mdc-demo/demo.png").shape == (1140, 1344, 3)
    with mdcvideo.open_clip("mdc-demo/demo.mp4") as video:
        assert sum(1 for _ in video) == 12
