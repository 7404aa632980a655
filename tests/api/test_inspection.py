import csv
import json
import tracemalloc
from collections import Counter
from pathlib import Path

import cv2
import numpy as np
import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.cli import mdc
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from tests.clips import moving, packets_of, wall

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")
FORMAT = VideoFormat(64, 48)
FROZEN = sorted(Path(__file__).parents[1].glob("streams/*.mdc"))
MCTF = [
    {"scheme": "single", "levels": 2, "key_interval": 16},
    {"scheme": "tunable", "levels": 3, "set": {"smallest-block": 4}},
    {"scheme": "md3", "filter": "5/3"},
    *({"scheme": name} for name in ("r", "md1", "md2", "md3", "4b-1mv", "4b-2mv", "split")),
]


def encoded(count=21, **options):
    return mdcvideo.encode(moving(FORMAT, count), format=FORMAT, **options).data


def subbands(data, **choices):
    with mdcvideo.inspect(data, **choices) as found:
        return list(found.subbands())


def by_kind(data):
    sizes = Counter()
    with mdcvideo.inspect(data) as found:
        for row in found.bytes():
            sizes[row.kind] += row.bytes
    return sizes


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("options", MCTF, ids=str)
def test_a_pan_gives_its_motion(options):
    scene = (128 + 36 * wall(200, 220)).clip(0, 255).astype(np.uint8)
    # The scene moves 1 pixel left and 1 down in each frame.
    frames = [scene[30 - time : 158 - time, time : time + 160] for time in range(18)]
    fields = [each.motion for each in subbands(mdcvideo.encode(frames, **options).data) if each.motion]
    assert len(fields) >= 13
    for field in fields:
        for reference, vectors in ((field.past, field.to_past), (field.future, field.to_future)):
            if len(used := vectors[~np.isnan(vectors[..., 0])]) > vectors[..., 0].size / 4:
                distance = field.frame - reference
                assert np.median(used, axis=0).tolist() == [distance, -distance]
        assert (field.modes > 0).mean() > 0.5
        covered = np.zeros((128, 160), int)
        for block in field.blocks():
            covered[block.y : block.y + block.size, block.x : block.x + block.size] += 1
        assert (covered == 1).all()


@pytest.mark.parametrize("count", [1, 5, 9, 13, 16, 17, 26])
@pytest.mark.parametrize("options", MCTF, ids=str)
def test_a_whole_stream_lacks_no_subband_and_each_byte_is_in_one(options, count):
    data = encoded(count, **options)
    found, sizes = subbands(data), by_kind(data)
    assert not any(each.lost for each in found)
    assert sum(sum(each.bytes.values()) for each in found) == sizes["motion"] + sizes["texture"]
    assert sizes.total() == sum(map(len, data)) and not sizes["unused"]


def test_the_subbands_are_those_of_the_transform():
    frames = [np.full((64, 64), level, np.uint8) for level in (100, 110)]
    for frame in frames:
        frame[:, ::2] += 40
    data = mdcvideo.encode(frames, scheme="md3", levels=1, quality=100, set={"last-motion": False}).data
    found = {each.name: each for each in subbands(data)}
    assert np.allclose(found["a-hat I"].picture[0], np.mean(frames, axis=0), atol=0.5)
    assert np.allclose(found["d-hat I"].picture[0], 10, atol=0.5)
    # A flat picture has only the coarsest band, of 8 x 8 after three levels.
    expected = np.pad(np.full((8, 8), 8 * 10), (0, 56))
    assert np.allclose(found["d-hat I"].coefficients[0], expected, rtol=0.1, atol=1)


def test_the_bands_of_4b_2mv_are_named_and_placed_as_in_the_thesis():
    data = encoded(40, scheme="4b-2mv")
    last = [each for each in subbands(data, skip=16, frames=16) if each.level > 2]
    assert [
        (each.time, each.name, each.descriptions, each.redundant, bool(each.picture)) for each in last
    ] == [
        (16, "a-hat I", "A", False, True),
        (16, "d-hat I", "A", False, True),
        (20, "a-check II", "B", True, True),
        (20, "d-check II", "B", False, True),
        (24, "a-check I", "A", False, False),
        (24, "detail of a-check I", "A", False, True),
        (28, "a-hat II", "B", True, False),
        (28, "detail of a-hat II", "B", True, True),
    ]
    for whole, side in zip(subbands(data), subbands(data, side="A"), strict=True):
        assert side.lost == (whole.descriptions == "B")


@pytest.mark.parametrize("path", FROZEN, ids=lambda path: path.stem)
def test_a_frozen_stream_adds_up(path, tmp_path):
    with mdcvideo.inspect(path) as found:
        paths = found.save(tmp_path)
        assert any(each.suffix == ".png" for each in paths) == found.has_subbands
    rows = table(tmp_path / "bytes.csv")
    assert sum(int(row["bytes"]) for row in rows) == path.stat().st_size
    assert all(0 <= int(row["redundant"] or 0) <= int(row["bytes"]) > 0 for row in rows)
    assert "unused" not in {row["kind"] for row in rows}
    assert not found.has_subbands or all(row["name"] for row in rows if row["codestream"])


@pytest.mark.parametrize("scheme", ["tunable", "4b-2mv", "split", "live"])
def test_damage_and_duplicates_are_unused_bytes(scheme, tmp_path):
    a, b = mdcvideo.transmit(encoded(40, scheme=scheme, mtu=200), loss=0.3, seed=2).data
    first, last = bytes(packets_of(a)[0]), packets_of(b)[-1]
    data = [a + first, b[:-3]]
    sizes = by_kind(data)
    assert (sizes.total(), sizes["unused"]) == (sum(map(len, data)), len(first) + last.size - 3)
    with mdcvideo.inspect(data) as found, pytest.warns(mdcvideo.MdcWarning, match="lacks"):
        assert found.save(tmp_path)


def test_framing_and_repeats_are_what_the_packets_hold():
    data = encoded(scheme="r")
    chunks = [chunk for packet in packets_of(*data) for chunk in chunks_of([packet.payload])]
    places = [(each.codestream, each.offset + n) for each in chunks for n in range(len(each.data))]
    sizes = by_kind(data)
    assert sizes["framing"] == sum(map(len, data)) - len(places)
    assert sizes["header"] + sizes["hints"] == sum(number < FIRST_CODESTREAM for number, _ in places)
    assert sizes["repeated"] == sum(sum(each.bytes.values()) for each in subbands(data) if each.band == "low")


@pytest.mark.parametrize(
    "options", [{"scheme": name} for name in ("md1", "md2", "4b-1mv", "4b-2mv")] + MCTF[2:3]
)
def test_a_banks_redundancy_is_the_low_bands_of_b(options):
    data = encoded(33, **options)
    extra = sum(sum(each.bytes.values()) for each in subbands(data, side="B") if "a-" in each.name)
    assert mdcvideo.info(data).redundancy == extra / (sum(map(len, data)) - extra) > 0.2


@pytest.mark.parametrize(
    ("options", "least", "most"),
    [
        ({"scheme": "split"}, 0, 0),
        ({"scheme": "hdvc"}, 0, 0),
        ({"scheme": "mddvc", "set": {"zeros": 0, "key": "wavelet"}}, 0, 0),
        ({"scheme": "mddvc", "set": {"zeros": 32, "key": "wavelet"}}, 0.45, 0.5),
        ({"scheme": "mddvc"}, 0.85, 1),
        ({"scheme": "pursuit", "bitrate": 100, "redundancy": 0.6}, 0.5, 0.65),
        ({"scheme": "slep"}, 0.05, 1),
    ],
    ids=str,
)
def test_the_redundancy_of_the_other_schemes(options, least, most):
    assert least <= mdcvideo.info(encoded(17, **options)).redundancy <= most


def test_a_redundancy_that_is_not_known_is_not_called_zero():
    path = FROZEN[0].with_name("still-shifted.mdc")
    assert mdcvideo.info(path).redundancy is None
    assert "does not tell" in CliRunner().invoke(mdc, ["info", str(path)]).stdout


def test_memory_does_not_grow_with_the_clip():
    def peak(data):
        with mdcvideo.inspect(data) as found:
            tracemalloc.start()
            assert all(each.picture for each in found.subbands())
            size = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return size

    short, long = (encoded(count, scheme="single", levels=2, quality=20) for count in (40, 400))
    peak(short)
    assert peak(long) < 1.5 * peak(short)


def test_the_command_writes_a_folder_and_replaces_it_only_with_y(tmp_path, monkeypatch):
    def run(*words):
        return CliRunner().invoke(mdc, ["inspect", *words], catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    sizes = mdcvideo.encode(moving(FORMAT, 20), "s", format=FORMAT, scheme="4b-1mv").sizes
    assert sum(json.loads(run("s", "-o", "in", "--json").stdout)["bytes"].values()) == sum(sizes.values())
    assert cv2.imread("in/motion-0001.png").std() > 0
    Path("in/notes.txt").write_text("mine")
    refused = run("s", "-o", "in")
    assert refused.exit_code == 1 and "give -y" in refused.stderr
    assert run("s", "-o", "in", "-y", "--side", "A", "--skip", "2", "--frames", "4").exit_code == 0
    pictures = {f"{kind}-0000.png" for kind in ("motion", "subbands", "coefficients")}
    assert {path.name for path in Path("in").iterdir()} == {"bytes.csv", "motion.csv", "notes.txt", *pictures}
    assert sum(int(row["bytes"]) for row in table(Path("in/bytes.csv"))) == sizes["A"]
    assert {(row["frame"], row["past"]) for row in table(Path("in/motion.csv"))} == {("2", "0"), ("5", "4")}
    assert [run("s", "-o", "in/notes.txt").exit_code, run("s", "--skip", "20").exit_code] == [1, 2]
    assert not Path("s.inspected").exists()


def test_a_scheme_without_subbands_says_so(tmp_path):
    with mdcvideo.inspect(encoded(3, scheme="live")) as found:
        with pytest.warns(mdcvideo.MdcWarning, match="scheme live has no temporal subbands"):
            assert found.save(tmp_path) == [tmp_path / "bytes.csv"]
        with pytest.raises(mdcvideo.StreamError, match="no temporal subbands"):
            next(found.subbands())
