"""`analyse` and `synthesise`: a scheme's temporal transform on arrays, with no quantisation or coding."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from mdcvideo.api.encoding import EncodeOptions, Video, opened
from mdcvideo.api.progress import CountedClip
from mdcvideo.api.subbands import MotionField, in_pixels
from mdcvideo.arrays import Array
from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.picture import PICTURE_BITS, Geometry, Picture, to_frame, to_picture
from mdcvideo.motion.field import Field
from mdcvideo.motion.rd_cost import EFFORTS
from mdcvideo.rate.control import DEFAULT_STEP
from mdcvideo.schemes.banks.scheme import DecoderSettings
from mdcvideo.schemes.mctf.inventory import entry_at
from mdcvideo.schemes.mctf.scheme import MctfScheme
from mdcvideo.schemes.options import Options, parse_assignments, parse_table
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.stream.packet import LETTERS
from mdcvideo.temporal.analysis import Analysis, Signal
from mdcvideo.temporal.plan import Plan
from mdcvideo.temporal.steps import Detail
from mdcvideo.temporal.unquantised import Unquantised

_TRANSFORM_OPTIONS = ("scheme", "filter", "levels", "quality", "preset", "set")
_INT16 = np.iinfo(np.int16)


@dataclass(eq=False)
class TemporalSubband:
    """One subband frame. Its `picture` may be changed or replaced before synthesis."""

    time: int
    level: int
    band: str
    name: str
    descriptions: str
    """The letters of those that carry it; empty if the packetiser would choose."""
    weight: float
    """The squared error in the central picture that a squared error of 1 here causes."""
    picture: tuple[Array, ...] | None = field(repr=False)
    """Planes of float32: sample levels for a low band, differences for a high one. None if it is not sent."""
    motion: MotionField | None = field(repr=False)
    _index: int = field(repr=False)
    _field: Field | None = field(repr=False)
    _motion_descriptions: str = field(repr=False)


@dataclass(eq=False)
class Decomposition:
    format: VideoFormat
    frame_count: int
    subbands: list[TemporalSubband]
    """By time. One that is taken out of the list counts as lost."""
    _plan: Plan = field(repr=False)
    _side: str = field(repr=False)


def _scale_and_offset(format: VideoFormat, band: str) -> tuple[float, int]:
    """From picture units to sample levels."""
    return 2.0 ** (format.depth - PICTURE_BITS), 1 << format.depth - 1 if band == "low" else 0


def _letters(mask: int | None) -> str:
    return "".join(letter for bit, letter in enumerate(LETTERS) if (mask or 0) >> bit & 1)


def analyse(
    video: Video,
    *,
    format: VideoFormat | None = None,
    threads: int | None = None,
    **options: Unpack[EncodeOptions],
) -> Decomposition:
    """The subband frames and motion that `encode` would code, all in memory.

    It takes the options that shape the transform. `quality` sets what a bit costs in the motion search.
    """
    if others := sorted(options.keys() - _TRANSFORM_OPTIONS):
        raise SettingsError(
            f"analyse codes nothing, so it has no {others[0]}; it takes {', '.join(_TRANSFORM_OPTIONS)}"
        )
    chosen = Options.parse(options)
    if not isinstance(scheme := scheme_named(chosen.scheme), MctfScheme):
        raise SettingsError(f"scheme {scheme.name} has no temporal transform to analyse")
    parameters, plan = scheme.transform(chosen, settings := scheme.check(chosen))
    step, subbands = DEFAULT_STEP * chosen.coarseness, []
    with opened(video, format) as source, Pool(threads) as pool:
        clip, format = CountedClip(source), source.format
        analysis = Analysis(Geometry.of(format), pool, parameters.model, EFFORTS[chosen.effort], lambda: step)
        signals = (pool.submit(Signal, to_picture(frame, format.depth)) for frame in clip)
        for made in sorted(analysis.run(plan, signals), key=lambda each: (each.time, each.subband_index)):
            signal, entry = made.signal.result(), entry_at(plan, made.time, made.subband_index)
            assert entry
            scale, offset = _scale_and_offset(format, entry.band)
            picture = tuple(plane.astype(np.float32) * scale + offset for plane in signal.picture)
            frames = [time for time in entry.frames if time < clip.count]
            motion = in_pixels(signal.field, frames[0], frames[1:]) if signal.field and frames else None
            place = scheme.place(plan, settings, made)
            about = made.time, entry.level, entry.band, entry.name, _letters(place.texture), signal.weight
            hidden = made.subband_index, signal.field, _letters(place.motion)
            subbands.append(TemporalSubband(*about, picture if signal.weight else None, motion, *hidden))
    return Decomposition(format, clip.count, subbands, plan, getattr(settings, "side", "motion"))


def _in_picture_units(subband: TemporalSubband, format: VideoFormat) -> Picture | None:
    if subband.picture is None:
        return None
    planes: Iterable[Any] = subband.picture
    if (shapes := tuple(map(np.shape, planes))) != format.shapes:
        raise SettingsError(
            f"the {subband.name} at time {subband.time} has planes of {shapes}, not {format.shapes}"
        )
    scale, offset = _scale_and_offset(format, subband.band)
    units = [np.rint((np.asarray(plane, np.float32) - offset) / scale) for plane in planes]
    if not all(np.isfinite(plane).all() for plane in units):
        raise SettingsError(f"the {subband.name} at time {subband.time} has values that are not finite")
    return tuple(plane.clip(_INT16.min, _INT16.max).astype(np.int16) for plane in units)


def synthesise(
    decomposition: Decomposition,
    *,
    side: str | None = None,
    set: Mapping[str, object] | None = None,
    threads: int | None = None,
) -> list[Frame]:
    """The frames from what `analyse` gave: from all its subbands, or from those of one `side`.

    `set` chooses the decoders, as for `decode`. As no step is known, nothing is denoised.
    """
    keys = {"side": decomposition._side} | parse_assignments(set or {})
    as_in_thesis = parse_table(DecoderSettings, keys, "set key for synthesis:", "set ").side == "thesis"
    format, subbands, letter = decomposition.format, {}, str(side or "").upper()
    if letter and not (
        len(letter) == 1 and any(letter in each.descriptions for each in decomposition.subbands)
    ):
        raise SettingsError(f"side {side!r}: the scheme gives no subband frame to such a description")
    for each in decomposition.subbands:
        if letter in each.descriptions or (each._field and letter in each._motion_descriptions):
            picture = _in_picture_units(each, format) if letter in each.descriptions else None
            subbands[each.time, each._index] = Detail(picture, each._field)
    with Pool(threads) as pool:
        geometry, length = Geometry.of(format), decomposition.frame_count
        source = Unquantised(
            decomposition._plan, geometry, pool, length, subbands, as_in_thesis, bool(letter)
        )
        return list(pool.results(pool.submit(to_frame, each, format.depth) for each in source.frames()))
