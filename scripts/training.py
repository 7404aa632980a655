"""What the trainers of the entropy coders' priors share: their command line, and the training loop.

Each example is coded from the current weights, and the change that adaptation makes in them is the gradient
for one Adagrad step. The priors are part of the stream format: released ones must never change.
"""

from __future__ import annotations

import argparse
import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdcvideo import MdcError
from mdcvideo.arrays import Array
from mdcvideo.entropy import mixer
from mdcvideo.media.output import check_writable, output_files

STEP, DAMPING = 0.1 * 2**16, 0.02 * 2**16
"""In the mixer's units of log-odds."""


class Example(NamedTuple):
    names: tuple[str, ...]
    """The priors that it trains."""
    code: Callable[..., float]
    """Codes it from one array of weights for each name, which it adapts in place. Returns its bytes."""
    importance: float = 1.0


class Family(NamedTuple):
    sizes: dict[str, int]
    """The number of weights in each of its priors."""
    examples: Callable[[str], Iterable[Example]]
    """The examples in the clip at a path."""


def train(examples: list[Example], weights: dict[str, Array], epochs: int) -> Iterator[Counter[str]]:
    """Move `weights` in place. Yields each epoch's weighted code length, by priors."""
    squares = {name: np.full(len(each), DAMPING**2) for name, each in weights.items()}
    for epoch in range(epochs):
        random.Random(epoch).shuffle(examples)
        lengths = Counter[str]()
        for names, code, importance in examples:
            adapted = [weights[name].astype(np.int32) for name in names]
            lengths[" + ".join(names)] += code(*adapted) * importance
            for name, learnt in zip(names, adapted, strict=True):
                change = (learnt - weights[name].astype(np.int32)) * importance
                squares[name] += change**2
                weights[name] += STEP * (1 - epoch / epochs) * change / np.sqrt(squares[name])
        yield lengths


def _run(family: Family, clips: list[str], folder: Path, epochs: int, resume: bool) -> None:
    paths = [folder / f"{name}.bin" for name in family.sizes]
    if taken := next(filter(Path.exists, paths), None):
        raise MdcError(f"{taken} exists, and priors are never overwritten; name another folder")
    examples = [example for clip in clips for example in family.examples(clip)]
    if not (used := {name for example in examples for name in example.names}):
        raise MdcError("the clips give no examples; name longer ones")
    for name in sorted(family.sizes.keys() - used):
        print(f"the clips give no examples for {name}, so it is not written")
    weights = {
        name: mixer.priors(name, size).astype(float) if resume else np.zeros(size)
        for name, size in family.sizes.items()
        if name in used
    }
    paths = [folder / f"{name}.bin" for name in weights]
    folder.mkdir(parents=True, exist_ok=True)
    check_writable(paths, overwrite=False)
    for epoch, lengths in enumerate(train(examples, weights, epochs), 1):
        totals = ", ".join(f"{name} {length:.0f}" for name, length in sorted(lengths.items()))
        print(f"epoch {epoch}, weighted bytes: {totals}", flush=True)
    with output_files(paths, overwrite=False) as files:
        for file, trained in zip(files, weights.values(), strict=True):
            file.write(np.rint(trained / 2**mixer.PRIOR_SHIFT).astype("<i2").tobytes())


def main(description: str | None, families: dict[str, Family], words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=description)
    if len(families) > 1:
        parser.add_argument("family", choices=families)
    parser.set_defaults(family=next(iter(families)))
    parser.add_argument("clips", nargs="+", metavar="CLIP")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="for NAME.bin")
    parser.add_argument("--epochs", type=int, choices=range(1, 101), default=4, metavar="N")
    parser.add_argument("--resume", action="store_true", help="start from the package's priors, not zeros")
    given = parser.parse_args(words)
    try:
        _run(families[given.family], given.clips, given.output, given.epochs, given.resume)
    except (MdcError, OSError) as error:
        parser.exit(1, f"error: {error}\n")
