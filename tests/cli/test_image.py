import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo.cli import mdc
from mdcvideo.media.stills import read_image, write_image
from mdcvideo.rate.gop import Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.stream.files import StoredStream
from tests.schemes.stills.samples import scene


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_image("photo.png", scene(colour=True))


def run(words, status=0, **more):
    result = CliRunner().invoke(mdc, words.split(), catch_exceptions=False, **more)
    assert result.exit_code == status, result.output
    return result


def test_a_still_goes_through_every_command():
    assert json.loads(run("image encode photo.png --bpp 2 --mtu 200 --json").stdout)["bpp"] == pytest.approx(
        2, rel=0.03
    )
    assert "a still of 128 x 96, colour, 8 bits" in run("info photo").stdout
    run("channel photo -o lossy --loss 0.2 --seed 1")
    assert "lacks" in run("image decode lossy -o lossy.tif").stderr
    assert "from A + B" in run("image decode photo").stdout
    assert "from B" in run("image decode photo --side B -o b.ppm").stdout
    central, side = (
        json.loads(run(f"compare photo.png {name} --json").stdout) for name in ("photo.decoded.png", "b.ppm")
    )
    assert central["chroma"] == "444" and central["psnr"]["y"] > side["psnr"]["y"] > 25


def test_compare_sees_one_level_of_blue():
    image = read_image("photo.png").copy()
    image[0, 0, 2] ^= 1
    write_image("other.png", image)
    assert not mdcvideo.compare("photo.png", "other.png").identical


def test_pipes_and_config_files():
    Path("c.toml").write_text('bpp = 1\nscheme = "single"\n')
    run("image encode - -o piped --config c.toml --lossless", input=Path("photo.png").read_bytes())
    Path("back.png").write_bytes(run("image decode piped -o -").stdout_bytes)
    assert np.array_equal(read_image("back.png"), read_image("photo.png"))
    assert not Path("piped.B.mdc").exists()


def test_a_stream_at_the_wrong_decoder_names_the_right_one():
    run("image encode photo.png")
    assert "`mdc image decode`" in run("decode photo -o out.y4m", 1).stderr
    with StoredStream("photo") as stream:
        header = dataclasses.replace(stream.header, scheme=0)
    Path("video.A.mdc").write_bytes(bytes(Packetiser(header, 0, 1200).pack_whole(Gop(0, 1, []))[0]))
    assert "`mdc decode`" in run("image decode video -o out.png", 1).stderr
    assert not list(Path().glob("out.*"))


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("image encode photo.png -o x --bpp 1 --lossless", 2, "--bpp and --lossless exclude"),
        ("image encode photo.png -o x --bpp 0", 2, "--bpp 0 is outside"),
        ("image encode photo.png -o x --scheme md1", 2, "unknown image scheme"),
        ("image encode photo.png -o x --levels 2", 2, "it takes --bpp"),
        ("image encode photo.png", 1, "give -y"),
        ("image decode photo -o photo.png", 1, "give -y"),
        ("image decode photo -o photo.A.mdc -y", 1, "one of the descriptions"),
        ("image decode photo -o x.png --erase 0.1", 2, "has no --erase"),
    ],
)
def test_refusals_change_no_file(words, status, message):
    run("image encode photo.png")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(words, status).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_image_schemes_are_listed():
    assert "For stills" in run("schemes").stdout
    assert "--bpp" in run("schemes --image single").stdout
