"""A table that varies one key varies nothing else."""

import pytest

from mdcvideo.errors import SettingsError
from mdcvideo.lab.sweep.clips import find_sources
from mdcvideo.lab.sweep.experiment import read_experiment
from mdcvideo.lab.sweep.holding import held_defaults
from mdcvideo.lab.sweep.plan import plan
from tests.lab.samples import save_clip

FILTERS = 'name = "md3"\nfilter = ["haar", "5/3"]\n'


@pytest.mark.parametrize(
    ("table", "held", "resolved"),
    [
        (FILTERS, "set.last-motion=false", ["set.last-motion=false"] * 2),
        (FILTERS + "hold = false", "", ["set.last-motion=true", "set.last-motion=false"]),
        (FILTERS.replace("md3", "r"), "", ["set.last-motion=true"] * 2),
        ('name = "single"\nlevels = [2, 4]', "key-interval=16", ["key-interval=16"] * 2),
        ('name = "single"\npreset = ["medium", "thesis"]', "", ["filter=5/3", "filter=haar"]),
        ('name = "md3"\nset.side = ["motion", "thesis"]', "", ["set.side=motion", "set.side=thesis"]),
    ],
)
def test_what_is_held_is_coded_and_recorded(tmp_path, table, held, resolved):
    save_clip(tmp_path / "a.y4m", 2)
    (tmp_path / "c.toml").write_text(f"bitrate = 100\n[[scheme]]\n{table}")
    encodes = plan(read_experiment(tmp_path / "c.toml"), find_sources([tmp_path / "a.y4m"], (), {}, False))
    for encode, setting in zip(encodes, resolved, strict=True):
        columns = encode.rows[0].columns
        assert columns["held"] == held and held in columns["settings"]
        assert setting in columns["resolved"].split()


def test_a_default_with_no_value_that_all_accept_is_left():
    def resolve(flags):
        if flags.get("twice", 2 * flags["size"]) != 2 * flags["size"]:
            raise SettingsError("twice must be twice the size")
        return {"twice": 2 * flags["size"], "free": flags["size"]} | flags

    assert held_defaults([{"size": 1}, {"size": 2}], resolve) == {"free": 1}
