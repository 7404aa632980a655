"""Which subband frames an MCTF stream has, what each is called, and which frames its motion joins."""

from __future__ import annotations

import functools
from typing import NamedTuple

from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.stream.codestreams import codestream_place, subband_index_of
from mdcvideo.temporal import algebra
from mdcvideo.temporal.plan import HIGH, LOW, SYNTHETIC, Bank, FilterOutput, Plan


class Entry(NamedTuple):
    """One subband frame. Times count source frames."""

    time: int
    subband_index: int
    level: int
    """From 1, the finest. A low band has the level of the last step of the transform."""
    band: str
    """Either low or high."""
    name: str
    frames: tuple[int, ...] = ()
    """If it has motion: the frame that this predicts, and then the references in the field's order."""
    surplus: bool = False
    """Whether it lies outside a critically sampled set of subbands."""
    textured: bool = True
    """False for a low band that a further step has replaced by a detail. Only its motion is sent."""


@functools.lru_cache(maxsize=16)
def surplus_bands(bank: Bank) -> frozenset[FilterOutput]:
    """The bands beyond a set that just determines the frames. That set favours details, then basis I."""

    def preference(rows: tuple[int, ...]) -> tuple[int, int]:
        return sum(bank.bands[row].high for row in rows), -sum(bank.bands[row].phase % 2 for row in rows)

    invertible = [rows for rows, minor in algebra.minors(bank.polyphase()).items() if len(minor)]
    kept = max(invertible, key=preference, default=range(len(bank.bands)))
    return frozenset(band for row, band in enumerate(bank.bands) if row not in kept)


def _bank_entry(bank: Bank, spacing: int, level: int, time: int, index: int) -> Entry | None:
    position, surplus = time // spacing, surplus_bands(bank)
    low, high = bank.band(position), bank.band(position, high=True)
    pair = time + spacing, time
    if index == bank.opening_index and not time and (band := bank.band(-1)):
        return Entry(time, index, level, "low", f"opening {band.name}", (), band in surplus)
    if index == HIGH and high:
        frames = pair if bank.compensated_pairs else ()
        return Entry(time, index, level, "high", high.name, frames, high in surplus)
    if index == HIGH and low and low.partner:
        frames = time, time + low.partner * spacing
        return Entry(time, index, level + 1, "high", f"detail of {low.name}", frames, low in surplus)
    if index != LOW or not low:
        return None
    if not bank.on_earlier_frame and bank.aligned_with(position) == position:
        pair = time, time + spacing
    frames = pair if bank.compensated_averages and not high else ()
    return Entry(time, index, level, "low", low.name, frames, low in surplus)


def entry_at(plan: Plan, time: int, index: int) -> Entry | None:
    """The subband frame of this time and subband index; None if the plan has none."""
    levels = len(plan.lifts)
    if time % plan.spacing // plan.phases:
        level = plan.level(time)
        distance = plan.phases << level - 1
        future = (time + distance,) if plan.lifts[level - 1].bidirectional else ()
        frames = time, time - distance, *future
        return Entry(time, index, level, "high", "detail", frames) if index == LOW else None
    if plan.bank:
        return _bank_entry(plan.bank, plan.spacing, levels + 1, time, index)
    if index == HIGH and time // plan.gop_length % plan.key_gops:
        return Entry(time, index, levels + 1, "high", "predicted key frame", (time, time - plan.gop_length))
    return Entry(time, index, levels, "low", "key frame") if index == LOW else None


def entry_of(decoder: SubbandDecoder, gop: int, codestream: int) -> Entry | None:
    """The subband frame that a codestream is a part of."""
    plan = decoder.plan
    index = subband_index_of(plan.gop_length, codestream)
    time = gop * plan.gop_length + codestream_place(plan.gop_length, codestream)[0]
    return entry_at(plan, time, index & ~SYNTHETIC if decoder.tools.synthetic else index)


def gop_entries(decoder: SubbandDecoder, gop: int) -> list[Entry]:
    """The subband frames that were sent in a GOP, by time, whether or not they arrived."""
    exists, plan, bank = decoder.depacketiser.exists, decoder.plan, decoder.plan.bank
    interval = 1 << decoder.depacketiser.header.time_shift
    entries = []
    for time in filter(exists, range(gop * plan.gop_length, (gop + 1) * plan.gop_length, interval)):
        indices = (bank.opening_index, LOW, HIGH) if bank else (LOW, HIGH)
        found = [entry for index in indices if (entry := entry_at(plan, time, index))]
        if not bank:
            # A key frame is predicted only if that proved cheaper.
            entries.append(found[-1] if decoder.parts(time, found[-1].subband_index)[0] else found[0])
            continue
        # At the clip's end a band may lack its second frame. Then a low band is the first frame itself.
        whole = [each for each in found if exists(max(each.frames[:2], default=time + plan.spacing))]
        replaced = any(each.level > len(plan.lifts) + 1 for each in whole)
        for entry in found:
            if entry.band == "low":
                low = entry._replace(frames=entry.frames if entry in whole else (), textured=not replaced)
                entries += [low] if low.textured or low.frames else []
            elif entry in whole:
                entries.append(entry)
    return entries
