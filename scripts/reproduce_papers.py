#!/usr/bin/env python3
"""Run the papers' sweeps in configs/, and put the figures into docs/papers.md and the schemes' pages."""

from __future__ import annotations

import argparse
import functools
import re
import subprocess
import sys
from pathlib import Path

from papers import petrisor, tagliasacchi, tang, wang
from papers.findings import Claim, Sweep, Table

from mdcvideo import MdcError
from mdcvideo.lab.report.results import read_results
from mdcvideo.lab.sweep.experiment import read_experiment

ROOT = Path(__file__).resolve().parents[1]
CONFIGS = ROOT / "configs"
CLAIMS = "docs/papers.md"
OURS = 4
"""The index of the column for our figure, in a row of the claims' table split at its bars."""
EXPERIMENTS = {
    each.__name__.replace("_", "-"): each
    for paper in (petrisor, tang, wang, tagliasacchi)
    for each in paper.EXPERIMENTS
}


def clip_in(folder: Path, named: Path) -> Path:
    """The folder's copy of a clip that a config names. It may be raw, or CIF for the config to scale down."""
    stems = named.stem, named.stem.replace("_qcif", "_cif")
    suffixes = (".y4m", ".yuv") if named.suffix == ".y4m" else (named.suffix,)
    names = list(dict.fromkeys(stem + suffix for stem in stems for suffix in suffixes))
    for name in names:
        if (folder / name).is_file():
            return folder / name
    raise MdcError(f"{folder} has no {' or '.join(names)}; docs/bibliography.md says where to get it")


def run_config(folder: Path, output: Path, flags: list[str], name: str) -> Sweep:
    config = CONFIGS / f"{name}.toml"
    clips = [clip_in(folder, each).absolute() for each in read_experiment(config).clips]
    command = ["sweep", str(config), *map(str, clips), f"--output={output / name}", "-y", *flags]
    if status := subprocess.call([sys.executable, "-m", "mdcvideo", *command], stdout=sys.stderr):
        sys.exit(status)
    results = read_results(output / name)
    return Sweep(results.rows, results.details.references)


def with_claim(text: str, claim: Claim) -> str:
    (row,) = re.findall(rf"^\| {claim.number} \|.*$", text, re.MULTILINE)
    columns = row.split("|")
    columns[OURS] = f" {claim.ours} "
    return text.replace(row, "|".join(columns))


def markdown(table: Table) -> str:
    head, *rows = table.rows
    rule = ["--:" if re.fullmatch(r"[\d.]*", cell) else "---" for cell in rows[-1]]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows))


def with_table(text: str, table: Table) -> str:
    start = f"<!-- table: {table.name} -->\n"
    before, after = text.split(start)
    return f"{before}{start}\n{markdown(table)}\n{after[after.index('<!-- end -->') :]}"


def record(finding: Claim | Table) -> None:
    page = ROOT / (CLAIMS if isinstance(finding, Claim) else finding.page)
    text = page.read_text(encoding="utf-8")
    text = with_claim(text, finding) if isinstance(finding, Claim) else with_table(text, finding)
    page.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="the clips and images that docs/bibliography.md lists")
    add("-o", "--output", type=Path, default="out/papers", help="for the sweeps (default: %(default)s)")
    add("--only", action="append", choices=EXPERIMENTS, help="run this experiment; repeatable")
    add("--print", action="store_true", help="only print the figures, and change no page")
    add("--jobs", metavar="N", help="processes (default: all cores)")
    add("--frames", metavar="N", help="in place of the configs', for a trial; implies --print")
    add("--seeds", metavar="N", help="likewise")
    given = parser.parse_args()
    flags = [f"--{key}={value}" for key in ("jobs", "frames", "seeds") if (value := getattr(given, key))]
    run = functools.partial(run_config, given.folder, given.output, flags)
    try:
        for name in given.only or EXPERIMENTS:
            for finding in EXPERIMENTS[name](run):
                print(": ".join(finding) if isinstance(finding, Claim) else markdown(finding), flush=True)
                if not (given.print or given.frames or given.seeds):
                    record(finding)
    except MdcError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
