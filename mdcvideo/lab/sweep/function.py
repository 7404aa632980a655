"""`mdcvideo.sweep`: a sweep from its config to its report."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from mdcvideo.errors import MdcError, SettingsError
from mdcvideo.jit.pool import MAX_THREADS
from mdcvideo.lab.report.results import CONFIG, PLOT_FORMATS, Row
from mdcvideo.lab.report.writing import REPORT, report_files, write_files
from mdcvideo.lab.sweep.clips import Reading, find_sources
from mdcvideo.lab.sweep.experiment import parse_rates, parse_seeds, read_experiment
from mdcvideo.lab.sweep.folder import claimed
from mdcvideo.lab.sweep.given_clips import GivenClips, given_clips
from mdcvideo.lab.sweep.overrides import Overrides
from mdcvideo.lab.sweep.plan import PlannedEncode, plan
from mdcvideo.lab.sweep.record import config_as_run
from mdcvideo.lab.sweep.running import run_sweep
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.output import StrPath
from mdcvideo.schemes.options import one_of
from mdcvideo.spelling import canonical, one_or_several, parse_path, parse_whole


class SweepRows(list[dict[str, Any]]):
    """The rows of results.csv, each a dictionary by column. A number that is absent is NaN."""

    report: Path
    failures: dict[str, str]
    """The cause of each job that failed."""
    encoded: int = 0
    measured: int = 0
    """`encoded` and `measured` count the jobs done in this run, not those found in the cache."""


class SweepError(MdcError):
    """Some of a sweep's jobs failed. `rows` has the rest, which are written too."""

    rows: SweepRows


def sweep(
    config: StrPath | Mapping[str, Any] | None = None,
    clips: GivenClips | None = None,
    output: StrPath | None = None,
    *,
    scheme: str | Sequence[str] = (),
    bitrate: float | str | Sequence[float | str] = (),
    seeds: int | str | None = None,
    format: VideoFormat | None = None,
    size: str | tuple[int, int] | None = None,
    fps: str | float | Fraction | None = None,
    pix_fmt: str | None = None,
    skip: int | None = None,
    frames: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    plots: str | Sequence[str] = ("svg", "pdf"),
    overwrite: bool = False,
    dry_run: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> SweepRows:
    """Measure clips x schemes x settings x rates x channels x seeds, and write a report in `output`.

    `config` is a TOML file, a dictionary with the same keys, or None for the default sweep. `clips` replace
    the config's: a path, an open clip or NumPy frames of `format`; a list of those; or a dictionary of them
    by name. `progress(count, total)` is told of each few further rows. A `dry_run` writes nothing, and gives
    a row for each encode: its `clip`, `label`, `target` and number of `measurements`.
    """
    if jobs is not None and scheduler is not None:
        raise SettingsError("jobs and scheduler exclude each other; a cluster has its own workers")
    jobs = None if jobs is None else parse_whole(jobs, "jobs", 1, MAX_THREADS)
    formats = [one_of(*PLOT_FORMATS).parse(each, "plots") for each in one_or_several(plots)]
    reading = {"size": size, "fps": fps, "pix-fmt": pix_fmt, "skip": skip, "frames": frames}
    experiment = read_experiment(config, _overrides(scheme, bitrate, seeds, reading))
    given = given_clips(clips, format, experiment.stills) or experiment.clips
    if not given:
        raise SettingsError(f"{experiment.name} names no clips; add files or a folder after it")
    encodes = plan(experiment, find_sources(given, experiment.rules, experiment.reading, experiment.stills))
    if output is None:
        named = given[0] if config is None or isinstance(config, Mapping) else Path(config)
        output = Path("out", named.resolve().stem if isinstance(named, Path) else "sweep")
    folder = Path(parse_path(output, "the output"))
    if dry_run:
        return _rows(map(_listed, encodes), folder, {})
    total = sum(len(each.rows) for each in encodes)

    def advance(count: int) -> None:
        if progress:
            progress(count, total)

    with claimed(folder) as scratch:
        results, encoded, measured = run_sweep(
            experiment, encodes, folder, scratch, jobs, scheduler, overwrite, advance
        )
        write_files(folder, results.files() | {CONFIG: config_as_run(experiment, encodes)}, overwrite=True)
        write_files(folder, report_files(results, formats), overwrite=True)
    rows = _rows(map(_columns, results.rows), folder, results.details.failures)
    rows.encoded, rows.measured = encoded, measured
    if rows.failures:
        error = SweepError(f"{total - len(rows)} of {total} measurements failed; {rows.report} has the rest")
        error.rows = rows
        error.add_note("The first was {}: {}".format(*next(iter(rows.failures.items()))))
        raise error
    return rows


def _overrides(scheme: object, bitrate: object, seeds: object, reading: Mapping[str, object]) -> Overrides:
    """Parsed here, so that an error in one of them is not blamed on the config."""
    given = {canonical(key): value for key, value in reading.items() if value is not None}
    Reading.parse(given)
    given = {key: _as_typed(value) for key, value in given.items()}
    rates = one_or_several(bitrate)
    return Overrides(
        one_or_several(scheme),
        parse_rates({"bitrate": rates})["bitrate"] if rates else (),
        None if seeds is None else len(parse_seeds(seeds)),
        given,
    )


def _as_typed(value: object) -> object:
    """In a config, a size is not a list."""
    return "{}x{}".format(*value) if isinstance(value, tuple | list) else value


def _rows(rows: Iterable[dict[str, Any]], folder: Path, failures: dict[str, str]) -> SweepRows:
    made = SweepRows(rows)
    made.report, made.failures = folder / REPORT, failures
    return made


def _columns(row: Row) -> dict[str, Any]:
    return {name: math.nan if value is None else value for name, value in dataclasses.asdict(row).items()}


def _listed(encode: PlannedEncode) -> dict[str, Any]:
    columns = {name: encode.rows[0].columns[name] for name in ("clip", "label", "target")}
    return columns | {"measurements": len(encode.rows)}
