"""How plots look: sized for a paper's column, and with one colour and marker for a label in all of them."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from mdcvideo.errors import MdcError
from mdcvideo.lab.report.charts import Line
from mdcvideo.lab.report.tex import escaped

_COLOURS = (
    *("#0b63c5", "#e8710a", "#0d904f", "#d5283b", "#8b4fd1", "#00a3b4"),
    *("#8c5a2b", "#de5bb0", "#4d5560", "#a39a00", "#1c2a78"),
)
_INK = "#14181d"
_MARKERS = {
    **{"o": "●○", "s": "■□", "^": "▲△", "D": "◆◇", "v": "▼▽"},
    **{"X": "✖☓", "*": "★☆", "<": "◀◁", "P": "✚✛", ">": "▶▷"},
}
"""Each marker's filled and hollow character. The count is coprime with the colours', for the most pairs."""
_PAPER: dict[Any, Any] = {
    "figure.figsize": (3.5, 2.6),
    "font.size": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.35,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={_COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#dde1e6",
    "grid.linewidth": 0.5,
    "savefig.dpi": 300,
    "svg.fonttype": "none",
    "svg.hashsalt": "mdc",
    "pdf.fonttype": 42,  # TrueType, as publishers refuse Type 3.
}
_NO_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


class SeriesStyle(NamedTuple):
    number: int
    colour: str
    """On the page."""
    marker: str

    def symbol(self, line: Line) -> str:
        return _MARKERS[self.marker][line.published]


class Palette:
    def __init__(self, labels: Iterable[str] = ()) -> None:
        self._numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}

    def __getitem__(self, label: str) -> SeriesStyle:
        number = self._numbers.setdefault(label, len(self._numbers))
        return SeriesStyle(number, _COLOURS[number % len(_COLOURS)], list(_MARKERS)[number % len(_MARKERS)])

    def of(self, line: Line) -> SeriesStyle:
        return self[line.owner]._replace(colour=_INK) if line.limit else self[line.owner]


@contextlib.contextmanager
def plot_style(personal: bool = False) -> Iterator[None]:
    """Our style. If `personal`, whatever the user's matplotlibrc sets comes before it."""
    with matplotlib.style.context(["default", _PAPER]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if personal:
            theirs = matplotlib.rc_params_from_file(matplotlib.matplotlib_fname(), use_default_template=False)
            matplotlib.rcParams.update({key: theirs[key] for key in theirs if key != "backend"})
        try:
            yield
        except RuntimeError as error:
            if not matplotlib.rcParams["text.usetex"]:
                raise
            cause = str(error).splitlines()[0]
            raise MdcError(
                f"cannot draw with text.usetex of {matplotlib.matplotlib_fname()}: {cause}"
            ) from None


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is, and takes neither for mathematics nor for TeX."""
    if not matplotlib.rcParams["text.usetex"]:
        return text.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else text
    return escaped(text)


def saved(figure: Figure, format: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=format, metadata=_NO_DATE[format])
    return file.getvalue()
