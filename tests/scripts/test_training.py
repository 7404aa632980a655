"""The trainers of the entropy coders' priors."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from mdcvideo import VideoFormat
from mdcvideo.entropy import mixer
from mdcvideo.media.writing import write_video
from tests.clips import moving

FORMAT = VideoFormat(64, 48)


@pytest.fixture(autouse=True)
def _scripts(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")


def clip(folder, seed):
    write_video(path := folder / f"{seed}.y4m", FORMAT, moving(FORMAT, 9, seed))
    return str(path)


def shipped():
    return {path.name: path.read_bytes() for path in mixer.PRIORS.iterdir()}


@pytest.mark.parametrize(
    ("script", "family"),
    [
        ("train_priors", "mctf"),
        ("train_priors", "live"),
        ("train_atom_priors", "pursuit"),
        ("train_distributed_priors", "wyner-ziv"),
        ("train_distributed_priors", "prism"),
    ],
)
def test_trained_priors_shorten_the_code_of_another_clip(tmp_path, script, family):
    trainer, before = importlib.import_module(script), shipped()
    words = [family] if len(trainer.FAMILIES) > 1 else []
    trainer.main("", trainer.FAMILIES, [*words, clip(tmp_path, 0), "-o", str(tmp_path / "new")])
    examples = list(trainer.FAMILIES[family].examples(clip(tmp_path, 5)))

    def length(names, gain):
        stored = [np.fromfile(tmp_path / "new" / f"{name}.bin", "<i2").astype(np.int32) for name in names]
        own = (example for example in examples if example.names == names)
        return sum(example.code(*(gain * weights for weights in stored)) for example in own)

    assert examples
    for names in {example.names for example in examples}:
        assert length(names, 1 << mixer.PRIOR_SHIFT) < 0.98 * length(names, 0), names
    assert shipped() == before


def test_priors_are_never_overwritten(tmp_path, capsys):
    trainer, old = importlib.import_module("train_atom_priors"), tmp_path / "atoms-inter.bin"
    old.write_bytes(b"released")
    with pytest.raises(SystemExit, match="1"):
        trainer.main("", trainer.FAMILIES, [clip(tmp_path, 0), "-o", str(tmp_path)])
    assert "never overwritten" in capsys.readouterr().err
    assert old.read_bytes() == b"released"
