"""A sweep's results, and their files: a row for each measurement, and the details that fit no table."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mdcvideo.errors import MdcError

RESULTS, DETAILS, CONFIG = "results.csv", "details.json", "config-as-run.toml"
CENTRAL = "central"
PLOT_FORMATS = ("svg", "pdf", "png")
METRICS = {
    "psnr_y": "Y PSNR (dB)",
    "psnr_yuv": "YUV PSNR, 6:1:1 (dB)",
    "pooled_psnr_y": "Y PSNR of the mean error (dB)",
    "worst_psnr_y": "Y PSNR of the worst frame (dB)",
    "ssim_y": "Y SSIM",
    "vmaf": "VMAF",
}
LIVE_COLUMNS = ("on_time", "frame_delay_ms", "frame_delay_p95_ms")
_NOT_TEXT = re.compile(r"['=+\-@\s]|[\d.,:/ e%+-]+$|(true|false)$", re.IGNORECASE)
"""Text that a spreadsheet would read as a formula, number, date or boolean, or that starts with "'"."""


@dataclass(frozen=True)
class Row:
    """The columns of results.csv. docs/sweeps.md says what each means."""

    clip: str
    label: str
    scheme: str = ""
    settings: str = ""
    control: str = ""
    target: float | None = None
    side: str = CENTRAL
    channel: str = ""
    seed: int | None = None
    kbps: float = 0.0
    bpp: float = 0.0
    received_kbps: float | None = None
    lost: float | None = None
    psnr_y: float | None = None
    psnr_u: float | None = None
    psnr_v: float | None = None
    psnr_yuv: float | None = None
    pooled_psnr_y: float | None = None
    ssim_y: float | None = None
    vmaf: float | None = None
    worst_frame: int | None = None
    worst_psnr_y: float | None = None
    frames: int | None = None
    encode_seconds: float | None = None
    decode_seconds: float | None = None
    family: str = ""
    swept: str = ""
    swept_value: float | None = None
    channel_family: str = ""
    channel_swept: str = ""
    channel_value: float | None = None
    id: str = ""
    overflowed: float | None = None
    late: float | None = None
    packet_delay_ms: float | None = None
    on_time: float | None = None
    frame_delay_ms: float | None = None
    frame_delay_p95_ms: float | None = None
    resolved: str = ""
    held: str = ""
    unequal: str = ""
    air_kbps: float | None = None
    source_kbps: float | None = None
    exact_frames: int | None = None
    warnings: str = ""

    @property
    def is_central(self) -> bool:
        return self.side == CENTRAL

    @property
    def note(self) -> str:
        """What follows its label in a legend or table."""
        return f" ({self.unequal})" if self.unequal else ""

    @property
    def rate_label(self) -> str:
        """The rate or quality that was asked for."""
        if self.target is None:
            return ""
        units = {"bitrate": "kbit/s", "bpp": "bit/pixel"}
        if self.control in units:
            return f"{self.target:g} {units[self.control]}"
        return f"{self.control} {self.target:g}"

    def describe(self, reception: bool = True) -> str:
        how = self.channel or (self.side if self.is_central else f"side {self.side}")
        seed = "" if self.seed is None else f"seed {self.seed}"
        return " / ".join(filter(None, (self.clip, self.label, self.rate_label, *(how, seed) * reception)))


@dataclass(frozen=True)
class Reference:
    """A publication's figures, in dB of luma PSNR."""

    label: str
    clips: list[str]
    against: str
    """What `x` is: "rate", or a swept key. With "side", central is plotted against side."""
    x: list[float]
    central: list[float]
    side: list[float]
    channel: str = ""
    at: float | None = None
    """The rate that it holds for, where it is not plotted against the rate."""


class ClipDetails(NamedTuple):
    width: int
    height: int
    fps: float
    frame: int
    """The number of the frame in `picture`."""
    picture: str


@dataclass(frozen=True)
class SourceFile:
    path: str
    sha256: str
    """Of the file as it was given, before any trimming or scaling."""


class Gap(NamedTuple):
    """An outage of some paths, in seconds. It has no `end` if it outlasts the clip."""

    paths: str
    start: float
    end: float | None


@dataclass(frozen=True)
class Timeline:
    """One run of a live sweep, against time."""

    frame_delay_ms: list[float]
    edges: list[float]
    """In seconds. Each of the rates is a mean from one of these to the next, with UDP and IP headers."""
    sent_kbps: list[float]
    capacity_kbps: list[list[float]]
    """For each path; empty if they have no limit."""


@dataclass
class Details:
    title: str = "Sweep"
    note: str = ""
    version: str = ""
    metric: str = "psnr_y"
    anchor: str | None = None
    clips: dict[str, ClipDetails] = field(default_factory=dict)
    references: list[Reference] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    """The cause of each failure, keyed by a description of the job."""
    frame_psnr: dict[str, list[float]] = field(default_factory=dict)
    """Keyed by row id."""
    pictures: dict[str, str] = field(default_factory=dict)
    """PNG in base64, keyed by row id."""
    deadline_ms: float | None = None
    timelines: dict[str, Timeline] = field(default_factory=dict)
    """Keyed by row id. This and the deadline are of a live sweep."""
    sources: dict[str, SourceFile] = field(default_factory=dict)
    """Keyed by clip."""
    versions: dict[str, str] = field(default_factory=dict)
    """Of Python, the libraries and any plug-ins."""
    outages: dict[str, list[Gap]] = field(default_factory=dict)
    """Keyed by channel."""


class Results(NamedTuple):
    rows: list[Row]
    details: Details

    def files(self) -> dict[str, bytes]:
        columns = [each.name for each in dataclasses.fields(Row)]
        return {
            RESULTS: as_csv(columns, map(dataclasses.astuple, self.rows)),
            DETAILS: json.dumps(dataclasses.asdict(self.details)).encode(),
        }


def as_csv(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """A CSV file. Text that a spreadsheet would reinterpret is escaped with a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in (columns, *rows))
    return text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.match(value) else value


def read_rows(path: Path) -> list[Row]:
    kinds = {each.name: str(each.type) for each in dataclasses.fields(Row)}
    try:
        reader = csv.DictReader(io.StringIO(path.read_bytes().decode("utf-8-sig"), newline=""))
        if lacking := [name for name in ("clip", "label", "kbps") if name not in (reader.fieldnames or ())]:
            raise MdcError(f"{path} has no column {lacking[0]}; it must be a sweep's results, with commas")
        unnamed: dict[str, Any] = {"clip": "", "label": ""}
        return [
            Row(**unnamed | {name: _value(cells[name], kinds[name]) for name in kinds if cells.get(name)})
            for cells in reader
        ]
    except OSError as error:
        raise MdcError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise MdcError(f"{path} is not UTF-8 text") from None
    except (ValueError, csv.Error) as error:
        raise MdcError(f"{path}, line {reader.line_num}: {error}") from None


def _value(cell: str, kind: str) -> Any:
    if kind == "str":
        return cell.removeprefix("'")
    if not math.isfinite(number := float(cell)):
        raise ValueError(f"{cell!r} is not a finite number")
    return int(number) if kind.startswith("int") else number


def read_results(path: Path) -> Results:
    """From a sweep's folder, or from a results file and any details beside it."""
    table = path / RESULTS if path.is_dir() else path
    rows, beside = read_rows(table), table.with_name(DETAILS)
    if not beside.exists():
        return Results(rows, Details())
    try:
        saved = json.loads(beside.read_bytes())
        saved["clips"] = {name: ClipDetails(*each) for name, each in saved["clips"].items()}
        saved["references"] = [Reference(**each) for each in saved["references"]]
        saved["timelines"] = {name: Timeline(**each) for name, each in saved.get("timelines", {}).items()}
        saved["sources"] = {name: SourceFile(**each) for name, each in saved.get("sources", {}).items()}
        saved["outages"] = {
            name: [Gap(*each) for each in gaps] for name, gaps in saved.get("outages", {}).items()
        }
        return Results(rows, Details(**saved))
    except (ValueError, TypeError, KeyError, AttributeError):
        remedy = "run the sweep again, or remove it to do without pictures"
        raise MdcError(f"{beside} is damaged; {remedy}") from None
