"""Runs a sweep: prepares the clips, runs the jobs that are not in the cache, and gathers the results."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from mdcvideo.errors import MdcError, MdcWarning, OutputError, SettingsError
from mdcvideo.jit.cpus import usable_cpus
from mdcvideo.lab.peers.live_x264 import LIVE_PEERS
from mdcvideo.lab.report.results import (
    RESULTS,
    ClipDetails,
    Details,
    Gap,
    Results,
    Row,
    SourceFile,
    Timeline,
    read_rows,
)
from mdcvideo.lab.report.summary import grouped
from mdcvideo.lab.report.writing import OUTPUTS, PLOTS, TABLES
from mdcvideo.lab.sweep.clips import Prepared, open_prepared, prepare
from mdcvideo.lab.sweep.cluster import ClusterWorkers
from mdcvideo.lab.sweep.coders import CodedClip
from mdcvideo.lab.sweep.exact_frames import leave_out_exact_frames
from mdcvideo.lab.sweep.experiment import Experiment
from mdcvideo.lab.sweep.folder import CACHE
from mdcvideo.lab.sweep.jobs import Condition, Failure, Job, code_version, picture_of
from mdcvideo.lab.sweep.noting import noted_warnings
from mdcvideo.lab.sweep.plan import PlannedEncode
from mdcvideo.lab.sweep.record import libraries, versions
from mdcvideo.lab.sweep.store import Store, key_of
from mdcvideo.lab.sweep.tables import matches, plain
from mdcvideo.lab.sweep.workers import LocalWorkers, Workers
from mdcvideo.media.output import check_writable
from mdcvideo.stream.packet import LETTERS

_RATE_TOLERANCE = 0.05
"""An encode whose rate is further than this share from its target draws a warning."""
_USUAL_GOP = 32


@dataclass(frozen=True)
class _Work:
    """An encode with its clip, and the keys of its jobs."""

    encode: PlannedEncode
    clip: Prepared
    key: str
    conditions: list[tuple[str, Condition]]
    """One for each row."""


class Finished(NamedTuple):
    results: Results
    encoded: int
    measured: int
    """`encoded` and `measured` count the jobs done in this run, not those found in the cache."""


def run_sweep(
    experiment: Experiment,
    encodes: Sequence[PlannedEncode],
    folder: Path,
    scratch: Path,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
    progress: Callable[[int], object],
) -> Finished:
    """Measure every row that `folder`'s cache lacks. `progress` counts rows."""
    workers: Workers = LocalWorkers(jobs or usable_cpus()) if scheduler is None else ClusterWorkers(scheduler)
    with contextlib.closing(workers):
        sources = {encode.source.name: encode.source for encode in encodes}
        clips, of_clips = dict[str, Prepared](), dict[str, list[str]]()
        for number, name in enumerate(sources):
            with noted_warnings() as of_clips[name]:
                clips[name] = prepare(sources[name], scratch / str(number))
            for message in of_clips[name]:
                warnings.warn(message, MdcWarning, stacklevel=3)
        _check_lengths(experiment, clips)
        works = [_keyed(encode, clips[encode.source.name], experiment) for encode in encodes]
        _check_outputs(folder, works, overwrite)
        store = Store(folder / CACHE)
        failures, done = _run_jobs(works, store, workers, progress)
    results = _gather(experiment, works, store, failures, of_clips)
    return Finished(results, done["encodes"], done["measurements"])


def _check_lengths(experiment: Experiment, clips: dict[str, Prepared]) -> None:
    seconds = max(float(clip.frames / clip.format.fps) for clip in clips.values())
    for link in experiment.links:
        if any(outage.start >= seconds for outage in link.channel.outages):
            raise SettingsError(
                f"{experiment.name}: [[channel]] {link.point.label}: the outage starts after "
                f"the longest clip's end, at {seconds:.3g} s"
            )


def _picture_number(experiment: Experiment, clip: Prepared) -> int:
    # Halfway between the usual key frames, which would flatter a predictive codec.
    usual = clip.frames // 2 // _USUAL_GOP * _USUAL_GOP + _USUAL_GOP // 2 - 1
    return min(usual if experiment.picture is None else experiment.picture, clip.frames - 1)


def _keyed(encode: PlannedEncode, clip: Prepared, experiment: Experiment) -> _Work:
    key = key_of(code_version(), libraries(), clip.digest, vars(encode.recipe))
    picture = _picture_number(experiment, clip)
    conditions = [replace(row.condition, picture=picture if row.featured else None) for row in encode.rows]
    return _Work(encode, clip, key, [(key_of(key, condition), condition) for condition in conditions])


def _row_id(work: _Work, condition: Condition) -> str:
    return "m" + key_of(work.key, replace(condition, vmaf=False, picture=None))


def _check_outputs(folder: Path, works: Sequence[_Work], overwrite: bool) -> None:
    """Earlier results may be replaced without `overwrite` if the new ones will include all their rows."""
    wanted = {_row_id(work, condition) for work in works for _, condition in work.conditions}
    if not overwrite and (folder / RESULTS).exists():
        with contextlib.suppress(MdcError):
            overwrite = all(row.id in wanted for row in read_rows(folder / RESULTS))
        if not overwrite:
            raise OutputError(
                f"{folder / RESULTS} holds results of other clips, settings or code; "
                "give -y to replace them, or name another folder"
            )
    check_writable([folder / name for name in OUTPUTS], overwrite)
    for each in (folder / PLOTS, folder / TABLES):
        if not overwrite and any(each.glob("*")):
            raise OutputError(f"{each} is not empty; give -y to write in it")


def _run_jobs(
    works: Sequence[_Work], store: Store, workers: Workers, progress: Callable[[int], object]
) -> tuple[dict[str, str], Counter[str]]:
    """Run the jobs that `store` lacks. Returns the cause of each failure by key, and counts of the rest."""
    rows = Counter(key for work in works for key, _ in work.conditions)
    missing: dict[str, dict[str, Condition]] = {}
    for work in works:
        unmeasured = {key: condition for key, condition in work.conditions if not store.measurement(key)}
        missing.setdefault(work.key, {}).update(unmeasured)
    progress(rows.total() - sum(rows[key] for conditions in missing.values() for key in conditions))
    by_key = {work.key: work for work in works}
    failures = {}
    done = Counter[str]()

    def start(work: _Work, coded: CodedClip | None) -> int:
        """Submit the encode, or its measurements once it is `coded`. Returns the number of jobs."""
        job = Job(code_version(), work.encode.recipe, coded)
        jobs = {key: job._replace(condition=condition) for key, condition in missing[work.key].items()}
        for key, each in (jobs if coded else {work.key: job}).items():
            workers.submit(key, work.clip.path, each)
        return len(jobs) if coded else 1

    running = sum(start(work, store.coded(key)) for key, work in by_key.items() if missing[key])
    while running:
        key, outcome = workers.next_done()
        running -= 1
        if isinstance(outcome, Failure):
            failures[key] = outcome.cause
            progress(sum(rows[each] for each in missing.get(key, [key])))
            continue
        store.put(key, outcome)
        done["encodes" if isinstance(outcome, CodedClip) else "measurements"] += 1
        if isinstance(outcome, CodedClip):
            running += start(by_key[key], outcome)
        else:
            progress(rows[key])
    return failures, done


def _details(experiment: Experiment, works: Sequence[_Work]) -> Details:
    """All that is known before anything is measured."""
    clips = {work.encode.source.name: work for work in works}
    details = Details(experiment.title, experiment.note, code_version(), experiment.metric, experiment.anchor)
    details.deadline_ms = experiment.live.deadline if experiment.live else None
    details.versions = versions([work.encode for work in works])
    for name, work in clips.items():
        clip, format = work.clip, work.clip.format
        number = _picture_number(experiment, clip)
        with open_prepared(clip.path, experiment.stills) as video:
            picture = picture_of(video, number)
        details.clips[name] = ClipDetails(format.width, format.height, float(format.fps), number, picture)
        origin = work.encode.source.path or "frames from Python, as Y4M"
        details.sources[name] = SourceFile(plain(str(origin)), clip.source_digest)
    details.references = [
        replace(reference, clips=[name for name in clips if matches(name, reference.clips)])
        for reference in experiment.references
    ]
    for link in experiment.links:
        for outage in link.channel.outages:
            paths = "".join(LETTERS[path] for path in sorted(outage.paths))
            gap = Gap(paths, outage.start, outage.end if math.isfinite(outage.end) else None)
            details.outages.setdefault(link.point.label, []).append(gap)
    return details


def _gather(
    experiment: Experiment,
    works: Sequence[_Work],
    store: Store,
    failures: dict[str, str],
    clip_warnings: dict[str, list[str]],
) -> Results:
    details = _details(experiment, works)
    rows, said = [], dict[str, None]()
    for name, of_clip in grouped(works, lambda work: work.encode.source.name).items():
        measured = [[store.measurement(key) for key, _ in work.conditions] for work in of_clip]
        leave_out_exact_frames([list(filter(None, own)) for own in measured], of_clip[0].clip.flat)
        for work, own in zip(of_clip, measured, strict=True):
            for wanted, (key, condition), measurement in zip(
                work.encode.rows, work.conditions, own, strict=True
            ):
                row = Row(**wanted.columns, frames=work.clip.frames, id=_row_id(work, condition))
                if not measurement:
                    what = row.describe(reception=work.key not in failures or bool(work.encode.recipe.air))
                    cause = failures.get(work.key) or failures.get(key, "its result was removed")
                    details.failures[what] = cause
                    continue
                details.frame_psnr[row.id] = measurement["frame_psnr"]
                if wanted.featured:
                    details.pictures[row.id] = measurement["picture"]
                    if experiment.live:
                        details.timelines[row.id] = Timeline(**measurement["timeline"])
                row = replace(
                    row, **{column: measurement[column] for column in measurement.keys() & vars(row)}
                )
                messages = [*measurement["warnings"], *_missed_rate(row, work)]
                said |= dict.fromkeys(f"{row.describe(reception=False)}: {each}" for each in messages)
                rows.append(replace(row, warnings=plain("; ".join(clip_warnings[name] + messages))))
    for message in said:
        warnings.warn(message, MdcWarning, stacklevel=4)
    return Results(rows, details)


def _missed_rate(row: Row, work: _Work) -> list[str]:
    """A warning if the encode is far from its target. The live scheme's is only a ceiling."""
    is_ceiling = work.encode.recipe.live and row.scheme not in LIVE_PEERS
    if row.control not in ("bitrate", "bpp") or not row.target or is_ceiling:
        return []
    target, real, what = row.target, row.bpp if row.control == "bpp" else row.source_kbps, "real rate"
    if air := work.encode.recipe.air:
        target, real, what = air.kbps, row.air_kbps, "rate on the air"
    return [f"the {what} is {real:.4g}"] if real and abs(real / target - 1) > _RATE_TOLERANCE else []
