"""A sweep is like for like, and a table that varies one key varies nothing else."""

import pytest

import mdcvideo
from mdcvideo.errors import SettingsError
from mdcvideo.lab.sweep import running
from mdcvideo.lab.sweep.clips import find_sources
from mdcvideo.lab.sweep.experiment import read_experiment
from mdcvideo.lab.sweep.holding import Curve, held_defaults
from mdcvideo.lab.sweep.plan import plan
from tests.lab.samples import InlineWorkers, panning, save_clip, table

FILTERS = 'name = "md3"\nfilter = ["haar", "5/3"]\n'


@pytest.mark.parametrize(
    ("keys", "held", "resolved"),
    [
        (FILTERS, "set.last-motion=false", ["set.last-motion=false"] * 2),
        (FILTERS + "hold = false", "", ["set.last-motion=true", "set.last-motion=false"]),
        (FILTERS.replace("md3", "r"), "", ["set.last-motion=true"] * 2),
        ('name = "single"\nlevels = [2, 4]', "key-interval=16", ["key-interval=16"] * 2),
        ('name = "single"\npreset = ["medium", "thesis"]', "", ["filter=5/3", "filter=haar"]),
        ('name = "md3"\nset.side = ["motion", "thesis"]', "", ["set.side=motion", "set.side=thesis"]),
    ],
)
def test_what_is_held_is_coded_and_recorded(tmp_path, keys, held, resolved):
    save_clip(tmp_path / "a.y4m", 2)
    (tmp_path / "c.toml").write_text(f"bitrate = 100\n[[scheme]]\n{keys}")
    encodes = plan(read_experiment(tmp_path / "c.toml"), find_sources([tmp_path / "a.y4m"], (), {}, False))
    for encode, setting in zip(encodes, resolved, strict=True):
        columns = encode.rows[0].columns
        assert columns["held"] in (held, "") and columns["held"] in columns["settings"]
        assert setting in columns["resolved"].split()
    assert encodes[0].rows[0].columns["held"] == held


def test_a_default_with_no_value_that_all_accept_is_left():
    def resolve(flags):
        if flags.get("twice", 2 * flags["size"]) != 2 * flags["size"]:
            raise SettingsError("twice must be twice the size")
        return {"twice": 2 * flags["size"], "free": flags["size"]} | flags

    assert held_defaults([Curve({"size": size}, resolve) for size in (1, 2)]) == {"free": 1}


@pytest.fixture
def planned(tmp_path):
    """Each label's resolved settings, and what is unequal in it."""
    save_clip(tmp_path / "a.y4m", 2)

    def columns(*tables, **top):
        experiment = read_experiment({"bitrate": 100, "scheme": tables} | top)
        encodes = plan(experiment, find_sources([tmp_path / "a.y4m"], (), {}, False))
        rows = [each.rows[0].columns for each in encodes]
        return {
            row["label"]: (dict(w.split("=") for w in row["resolved"].split()), row["unequal"])
            for row in rows
        }

    return columns


FAMILIES = {"name": ["4b-2mv", "split", "tunable", "pursuit", "hdvc", "prism", "slep", "x264", "x264-split"]}


def test_by_default_all_have_one_key_interval_and_no_parity(planned):
    curves = planned(FAMILIES)
    assert len({settings["key-interval"] for settings, _ in curves.values()}) == 1
    assert {settings.get("fec", "off") for settings, _ in curves.values()} == {"off"}
    assert {label: note for label, (_, note) in curves.items() if note} == {"hdvc": "feedback channel"}


def test_the_top_level_sets_them_for_all(planned):
    curves = planned(FAMILIES, key_interval=8, loss=0.05).values()
    assert {(each["key-interval"], each["loss"], each["fec"]) for each, _ in curves} == {
        ("8", "0.05", "equal")
    }


def test_a_tables_own_choice_stands_and_is_noted(planned):
    own = {"name": "tunable", "label": "mine", "key-interval": 4, "loss": 0.2}
    curves = planned(own, {"name": ["md3", "x264", "x264-fec"]}, {"name": "x264", "set": {"gop": 2}})
    assert {label: note for label, (_, note) in curves.items()} == {
        "mine": "key interval 4, its own parity for 20% loss",
        "md3": "",
        "x264": "",
        "x264-fec": "its own parity for 10% loss",
        "x264, gop 2": "",
    }


def test_an_interval_out_of_reach_gives_the_nearest_and_a_note(planned):
    curves = planned({"name": ["md3", "x264", "pursuit"]}, key_interval=12)
    assert [(each["key-interval"], note) for each, note in curves.values()] == [
        ("8", "key interval 8"),
        ("12", ""),
        ("12", ""),
    ]


def test_hold_false_leaves_the_defaults_and_still_notes_them(planned):
    curves = planned({"name": ["tunable", "x264", "pursuit"]}, hold=False)
    assert [note for _, note in curves.values()] == ["its own parity for 10% loss", "", "key interval 100"]
    with pytest.raises(SettingsError, match="hold = false"):
        planned({"name": "x264"}, hold=False, loss=0.1)


@pytest.mark.parametrize(("keys", "air"), [({}, 200), ({"kbps": 350}, 200 * 127 / 78), ({"kbps": 150}, 150)])
def test_under_bit_errors_all_have_one_rate_on_the_air(tmp_path, monkeypatch, keys, air):
    monkeypatch.setattr(running, "LocalWorkers", InlineWorkers)
    config = {"bitrate": 200, "mtu": 300, "seeds": 1, "sides": False, "loss": 0.05}
    config |= {"scheme": {"name": ["tunable", "split", "x264"]}, "channel": {"model": "markov", "set": keys}}
    mdcvideo.sweep(config, panning(32), tmp_path, plots=())
    rates = [float(row["air_kbps"]) for row in table(tmp_path / "results.csv") if row["channel"]]
    assert len(rates) == 3 and all(0.96 * air < rate <= air for rate in rates)


def test_a_stream_that_cannot_keep_within_the_capacity_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "LocalWorkers", InlineWorkers)
    config = {"bitrate": 200, "scheme": {"name": "x264"}, "channel": {"model": "markov", "set": {"kbps": 1}}}
    with pytest.raises(mdcvideo.SweepError) as caught:
        mdcvideo.sweep(config, panning(8), tmp_path, plots=(), seeds=1)
    assert "over set.kbps = 1" in str(caught.value.rows.failures)


def test_under_bit_errors_a_peers_handicap_is_noted(planned):
    curves = planned({"name": ["single", "x264"]}, channel={"model": "markov"})
    assert [note for _, note in curves.values()] == ["", "drops damaged packets"]
