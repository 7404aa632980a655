"""`inspect`: a stream's subband frames and motion, and where every byte went."""

from __future__ import annotations

import contextlib
import csv
import itertools
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from mdcvideo.api.accounting import account, gop_bytes
from mdcvideo.api.decoding import ALWAYS_ALLOWED_BYTES, MAX_EXPANSION, frames_of, warn_of_losses
from mdcvideo.api.progress import Progress
from mdcvideo.api.subbands import PART_NAMES, MotionBlock, Subband
from mdcvideo.arrays import Array
from mdcvideo.errors import MdcWarning, OutputError, SettingsError, StreamError
from mdcvideo.jit.pool import SERIAL
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.output import StrPath, check_writable, output_paths
from mdcvideo.schemes.mctf.inventory import Entry, entry_of, gop_entries
from mdcvideo.schemes.mctf.scheme import MctfScheme
from mdcvideo.schemes.registry import is_still_code, scheme_of
from mdcvideo.spelling import parse_path, parse_whole
from mdcvideo.stream.codestreams import codestream_place
from mdcvideo.stream.files import StoredStream, StreamSource

_MAX_COUNT = 2**63
_OWN_FILE = re.compile(r"(bytes|motion)\.csv|(motion|subbands|coefficients)-[0-9]{4,}(_[0-9]+)?\.png")
_MOTION_COLUMNS = ("time", "level", "band", "name", "description", "frame", "past", "future")


class ByteCount(NamedTuple):
    """One row of bytes.csv. A field that does not apply is None."""

    gop: int | None
    description: str
    """A letter; several, for the bytes of a parity block that is spread over descriptions."""
    kind: str
    """motion, texture, repeated, parity, header, hints, framing, sound or unused."""
    bytes: int
    redundant: int | None
    """How many of them are redundant; None if the stream does not tell."""
    codestream: int | None = None
    time: int | None = None
    level: int | None = None
    band: str | None = None
    name: str | None = None
    part: str | None = None


class Inspection:
    """A stream laid open. It is read a GOP at a time, and can be read again."""

    scheme: str
    format: VideoFormat
    """As coded, even if the stream was extracted to a smaller size or frame rate."""
    frame_count: int
    has_subbands: bool
    """Whether the scheme is an MCTF. If not, only its bytes can be shown."""

    def __init__(self, stream: StoredStream, skip: int, frames: int | None) -> None:
        header = stream.header
        self._stream, self._scheme = stream, scheme_of(header)
        self._decoder = (
            self._scheme.structure(stream, SERIAL)[1] if isinstance(self._scheme, MctfScheme) else None
        )
        self.scheme = self._scheme.name
        self.format = header.format
        self.has_subbands = self._decoder is not None
        available = -(-stream.frames >> header.time_shift)
        if skip >= available:
            raise SettingsError(f"--skip {skip} is outside the stream's {available} frames")
        self.frame_count = min(available - skip, frames or available)
        self._times = range(skip << header.time_shift, skip + self.frame_count << header.time_shift)

    def bytes(self) -> Iterator[ByteCount]:
        """Every byte of the files, whatever `skip` and `frames` are."""
        for gop, (description, kind, number), size, redundant in account(self._stream, self._scheme):
            row = ByteCount(gop, description, kind, size, redundant, number)
            if gop is not None and number is not None and (entry := self._entry(gop, number)):
                part = PART_NAMES[codestream_place(self._stream.header.gop_length, number)[1]]
                row = row._replace(
                    time=entry.time, level=entry.level, band=entry.band, name=entry.name, part=part
                )
            yield row

    def _entry(self, gop: int, codestream: int) -> Entry | None:
        return entry_of(self._decoder, gop, codestream) if self._decoder else None

    def _gops(self) -> list[int]:
        first, last = (time // self._stream.header.gop_length for time in (self._times[0], self._times[-1]))
        return [gop for gop in self._stream.received_gops() if first <= gop <= last]

    def subbands(self) -> Iterator[Subband]:
        """The subband frames in order of time, lost ones too, of each GOP of which any packet arrived."""
        stream, decoder, length = self._stream, self._decoder, self._stream.header.gop_length
        if decoder is None:
            raise StreamError(self._limitation)
        for gop in self._gops():
            letters = defaultdict[tuple[int, int], set[str]](set)
            for description, _, number in gop_bytes(self._scheme, length, stream.packets(gop)):
                if number is not None and (entry := self._entry(gop, number)):
                    letters[entry.time, entry.subband_index].update(description)
            for entry in gop_entries(decoder, gop):
                if entry.time in self._times:
                    yield Subband(entry, decoder, "".join(sorted(letters[entry.time, entry.subband_index])))

    @property
    def _limitation(self) -> str:
        what = "a still" if is_still_code(self._stream.header.scheme) else f"scheme {self.scheme}"
        return f"{what} has no temporal subbands, so inspect shows its bytes, but no motion or pictures"

    def save(
        self, folder: StrPath, *, overwrite: bool = False, progress: Progress | None = None
    ) -> list[Path]:
        """Write bytes.csv and, for an MCTF, motion.csv and pictures. Returns the files' paths.

        They appear together or not at all. `overwrite` also removes those of an earlier inspection.
        """
        name = parse_path(folder, "the output")
        target = Path(name)
        if name in ("", "-") or (target.exists() and not target.is_dir()):
            raise OutputError(f"cannot write into {name!r}: it is not a folder")
        made = not target.exists()
        try:
            target.mkdir(parents=True, exist_ok=True)
            earlier = sorted(path for path in target.iterdir() if _OWN_FILE.fullmatch(path.name))
            check_writable(earlier, overwrite)
            with tempfile.TemporaryDirectory(prefix=".mdc-", dir=target) as scratch:
                self._write(Path(scratch), progress or (lambda _: None))
                written = sorted(Path(scratch).iterdir())
                paths = [target / path.name for path in written]
                with output_paths(paths, overwrite=overwrite, stale=earlier) as temps:
                    for path, temp in zip(written, temps, strict=True):
                        path.replace(temp)
        except OSError as error:
            raise OutputError(f"cannot write into {name}: {error.strerror}") from None
        finally:
            if made:
                with contextlib.suppress(OSError):
                    target.rmdir()  # Only if it is still empty.
        self._stream.reset()
        warn_of_losses(self._stream)
        return paths

    def _write(self, folder: Path, progress: Progress) -> None:
        _write_csv(folder / "bytes.csv", ByteCount._fields, self.bytes())
        if not self.has_subbands:
            warnings.warn(self._limitation, MdcWarning, stacklevel=3)
            return
        size = (
            min(len(self._times), len(self._gops()) * self._stream.header.gop_length)
            * self.format.frame_bytes
        )
        if size > max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * self._stream.size()):
            raise StreamError(
                f"{self._stream.size()} bytes claim {size / 2**30:.1f} GiB of video, over the limit of "
                f"{MAX_EXPANSION} times their size; take a part with --frames"
            )
        _write_csv(folder / "motion.csv", (*_MOTION_COLUMNS, *MotionBlock._fields), self._motion_rows())
        with contextlib.closing(_Backdrops(self._stream)) as backdrops:
            for gop, subbands in itertools.groupby(self.subbands(), lambda subband: subband.gop):
                progress(self._draw(folder, gop, subbands, backdrops))

    def _motion_rows(self) -> Iterator[tuple[object, ...]]:
        for each in self.subbands():
            if motion := each.motion:
                place = each.time, each.level, each.band, each.name, each.descriptions
                yield from ((*place, motion.frame, motion.past, motion.future, *b) for b in motion.blocks())

    def _draw(self, folder: Path, gop: int, subbands: Iterable[Subband], backdrops: _Backdrops) -> int:
        """Write one GOP's pictures. Returns the number of its frames that they show."""
        from mdcvideo.api.subband_sheets import LEGENDS, motion_card, sheets, texture_cards
        from mdcvideo.media.contact_sheet import Card, save_png

        cards, times = {kind: list[Card]() for kind in LEGENDS}, set[int]()
        for subband in subbands:
            times.add(subband.time)
            for kind, card in texture_cards(subband, self.format).items():
                cards[kind].append(card)
            if motion := subband.motion:
                luma = backdrops.at(motion.frame, earliest=subband.time)
                cards["motion"].append(motion_card(subband, motion, luma, self.format))
        title = f"{self.scheme}, GOP {gop}: frames {min(times)} to {max(times)}"
        for kind, own in cards.items():
            for page, sheet in enumerate(sheets(kind, own, title) if own else (), 1):
                save_png(sheet, folder / f"{kind}-{gop:04}{f'_{page}' if page > 1 else ''}.png")
        return len(times)

    def close(self) -> None:
        self._stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Backdrops:
    """The decoded luma on which motion is drawn. Frames are asked for in nearly rising order."""

    def __init__(self, stream: StoredStream) -> None:
        self._stream, self._shift = stream, stream.header.time_shift
        self._frames: Generator[Array] | None = None
        self._next = 0
        self._kept: dict[int, Array] = {}

    def at(self, time: int, earliest: int) -> Array:
        """No frame before the time `earliest` is asked for again."""
        wanted, first = time >> self._shift, earliest >> self._shift
        if self._frames is None or first > self._next + self._stream.header.gop_length:
            self.close()
            self._frames, self._next = (frame[0] for frame in frames_of(self._stream, skip=first)), first
        self._kept = {number: luma for number, luma in self._kept.items() if number >= first}
        while self._next <= wanted:
            self._kept[self._next] = next(self._frames)
            self._next += 1
        return self._kept[wanted]

    def close(self) -> None:
        if self._frames:
            self._frames.close()


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(itertools.chain([columns], rows))


def inspect(
    descriptions: StreamSource | Sequence[StreamSource],
    *,
    side: str | None = None,
    skip: int = 0,
    frames: int | None = None,
) -> Inspection:
    """Open a stream by its name, its files or their bytes, to read its `subbands` and `bytes` or `save` them.

    `side` limits it to some descriptions, such as "A". `skip` and `frames` choose the subband frames by time.
    """
    skip = parse_whole(skip, "--skip", 0, _MAX_COUNT)
    frames = None if frames is None else parse_whole(frames, "--frames", 1, _MAX_COUNT)
    with contextlib.ExitStack() as stack:
        found = Inspection(stack.enter_context(StoredStream(descriptions, side)), skip, frames)
        stack.pop_all()
    return found
