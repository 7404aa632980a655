#!/usr/bin/env python3
"""Run the papers' experiments, and put the figures into docs/papers.md and the schemes' pages."""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from pathlib import Path

from papers import petrisor, tagliasacchi, tang, wang
from papers.bench import ROOT, Bench, Claim, Table

from mdcvideo import MdcError, MdcWarning

CLAIMS = "docs/papers.md"
OURS = 4
"""The index of the column for our figure, in a row of the claims' table split at its bars."""
EXPERIMENTS = {
    each.__name__.replace("_", "-"): each
    for paper in (petrisor, tang, wang, tagliasacchi)
    for each in paper.EXPERIMENTS
}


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
    parser.add_argument("folder", type=Path, help=f"the clips and images that {CLAIMS} lists")
    parser.add_argument(
        "--only", action="append", choices=EXPERIMENTS, help="run this experiment; repeatable"
    )
    parser.add_argument("--print", action="store_true", help="only print the figures, and change no page")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", MdcWarning)
    try:
        for name in arguments.only or EXPERIMENTS:
            for finding in EXPERIMENTS[name](Bench(arguments.folder)):
                print(": ".join(finding) if isinstance(finding, Claim) else markdown(finding), flush=True)
                if not arguments.print:
                    record(finding)
    except MdcError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
