"""The papers' models of loss, and the manual's tables that scripts/reproduce_papers.py fills."""

import importlib
import re
from collections import Counter
from pathlib import Path

import pytest

from mdcvideo import VideoFormat
from mdcvideo.stream.codestreams import FIRST_CODESTREAM, MOTION_PART, codestream_place
from mdcvideo.stream.depacketiser import chunks_of
from tests.clips import decoded, moving, packets_of, same_frames

ROOT = Path(__file__).parents[2]
FORMAT = VideoFormat(32, 32)
pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("reproduce_papers")


def encoded(script, scheme):
    return script.petrisor.Source(moving(FORMAT, 48), FORMAT).encode(scheme, 200)


def codestreams(stream):
    """The (description, GOP, number) of each codestream of a scheme that has bytes in the stream."""
    return {
        (packet.description, packet.gop, chunk.codestream)
        for packet in packets_of(*stream)
        for chunk in chunks_of([packet.payload])
        if chunk.codestream >= FIRST_CODESTREAM
    }


def test_by_petrisors_rule_a_description_keeps_a_gop_only_with_its_motion_and_key_frames(script):
    stream, petrisor = encoded(script, "split"), script.petrisor
    whole, lossy = (
        petrisor.loss_models.petrisor(p, petrisor.KEY_TIMES["split"])(stream, 1) for p in (0, 0.25)
    )
    assert same_frames(decoded(whole), decoded(stream))
    sent, arrived = codestreams(stream), codestreams(lossy)
    kept = {each[:2] for each in arrived}
    assert 0 < len(kept) < 6
    missing = [codestream_place(16, each[2]) for each in sent - arrived if each[:2] in kept]
    assert missing
    assert not any(part == MOTION_PART or (time < 2 and part == 1) for time, part in missing)


@pytest.mark.parametrize("scheme", ["mddvc", "slep"])
def test_by_wangs_rule_half_lost_is_one_sub_frame_of_every_frame(script, scheme):
    def sub_frames(stream):
        return {
            (description, gop, (n - FIRST_CODESTREAM) % 17) for description, gop, n in codestreams(stream)
        }

    arrived = sub_frames(script.wang.loss_models.wang(0.5)(encoded(script, scheme), 0))
    assert list(Counter(each[1:] for each in arrived).values()) == [1] * 48
    assert {each[0] for each in arrived} == {0, 1}


def test_a_finding_changes_only_its_own_cell_or_table(script):
    text = "| P1 | a | b | old | c |\n| P10 | a | b | old | c |\n<!-- table: t -->\nold\n<!-- end -->\n"
    text = script.with_claim(text, script.Claim("P1", "new"))
    text = script.with_table(text, script.Table("", "t", [["x", "y"], ["z", "1.5"]]))
    assert text.splitlines() == [
        "| P1 | a | b | new | c |",
        "| P10 | a | b | old | c |",
        *("<!-- table: t -->", "", "| x | y |", "| --- | --: |", "| z | 1.5 |", "", "<!-- end -->"),
    ]


def test_every_claim_of_the_manual_has_our_figure(script):
    rows = re.findall(r"^\| [A-Z]\d+ \|.*$", (ROOT / script.CLAIMS).read_text("utf-8"), re.MULTILINE)
    assert len(rows) > 30
    assert all(re.search(r"\d", row.split("|")[script.OURS]) for row in rows)
