"""`r`, `md1` to `md3`, `4b-1mv` and `4b-2mv`: MCTF filter banks whose last level is redundant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Picture
from mdcvideo.motion.coding import decode_field
from mdcvideo.motion.field import PAST
from mdcvideo.schemes.banks.loss_distortion import LossDistortion
from mdcvideo.schemes.banks.scheme import A, B, BankParameters, BankScheme, BankSettings
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.key_frames import key_frames
from mdcvideo.schemes.options import SWITCH, Options, setting
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.revisions import Tool
from mdcvideo.temporal.algebra import PHASES
from mdcvideo.temporal.arrivals import Arrival, Arrivals
from mdcvideo.temporal.estimation import Estimation
from mdcvideo.temporal.filters import HAAR
from mdcvideo.temporal.plan import HIGH, LOW, OPENING, SYNTHETIC, Bank, FilterOutput, Lift, Plan
from mdcvideo.temporal.steps import Detail
from mdcvideo.temporal.thesis import ThesisDecoder, from_past_alone

_BASIS_I = (FilterOutput(0, False, A), FilterOutput(2, False, A), FilterOutput(0, True, A))
_BASIS_II = (FilterOutput(1, False, B), FilterOutput(3, False, B))
_REPEATED = (FilterOutput(0, False, A | B), FilterOutput(2, False, A | B))
_MD3 = (*_BASIS_I, *_BASIS_II, FilterOutput(1, True, B))
BANDS = {
    "r": (*_REPEATED, FilterOutput(0, True, A), FilterOutput(2, True, B)),
    "md1": (*_BASIS_I, *_BASIS_II, FilterOutput(2, True, B)),
    "md2": (*_BASIS_I, *_BASIS_II, FilterOutput(3, True, B)),
    "md3": _MD3,
    "4b-1mv": _MD3,
    "4b-2mv": tuple(band._replace(partner={2: 2, 3: -2}.get(band.phase, 0)) for band in _MD3),
}
"""The subbands that each scheme keeps of its last level (Petrisor 2009, sections 2.3.1 and 2.8.1)."""


@dataclass(frozen=True)
class FourBandSettings(BankSettings):
    repeat_motion: bool = setting(False, SWITCH, "send the alternating details' motion in both descriptions")


@dataclass(frozen=True)
class FilterBankSettings(FourBandSettings):
    last_motion: bool | None = setting(None, SWITCH, "motion at the last level; by default, where possible")


class _BankSubbands:
    """Gives a bank's decoder the last level's subband frames. A position counts that level's input frames."""

    def __init__(self, decoder: SubbandDecoder, spacing: int) -> None:
        self.decoder = decoder
        self.spacing = spacing
        self.loss_distortion = LossDistortion(decoder)

    def exists(self, position: int) -> bool:
        return self.decoder.depacketiser.exists(position * self.spacing)

    def arrival(self, position: int, subband_index: int, description_mask: int) -> Arrival:
        decoder = self.decoder
        time = position * self.spacing
        key = subband_index != HIGH
        motion, *texture = decoder.parts(time, subband_index)
        field = decode_field(motion, decoder.geometry.shapes[0], PAST, decoder.model) if motion else None
        if not (texture[0] if key else field):
            return Arrival(field=field)
        start = position - position % PHASES
        nearby = range(start - PHASES, start + PHASES)
        neighbours = [(each * self.spacing, LOW if key else HIGH) for each in nearby]
        picture = (
            decoder.pool.submit(decoder.texture(time, subband_index).decode, texture, key)
            if any(texture)
            else None
        )
        distortion = self.loss_distortion.of(time, subband_index, description_mask, key, neighbours)
        return Arrival(picture, field, distortion)


@dataclass(frozen=True)
class FilterBank(BankScheme):
    """A scheme whose last level keeps the given `bands` of the four phases."""

    settings: type[Any] = FilterBankSettings
    bands: tuple[FilterOutput, ...] = field(kw_only=True)
    compensated_averages: bool = field(default=False, kw_only=True)
    """Whether a pair whose detail is dropped is averaged along motion, as in the 4-band schemes."""

    def __post_init__(self) -> None:
        places = {band[:2] for band in self.bands}
        is_valid = all(
            band.phase in range(PHASES)
            and (band.phase, False) in places
            and band.description_mask in (A, B, A | B)
            for band in self.bands
        )
        if not (self.bands and is_valid and len(places) == len(self.bands)):
            raise SettingsError(
                f"scheme {self.name} needs distinct bands of phases 0 to 3, each in A or B, "
                "and the low band of each high one"
            )

    @property
    def _is_one_basis(self) -> bool:
        """Whether it only shares out the plain transform's bands. Any filter can then follow motion."""
        return set(self.bands) == set(BANDS["r"])

    def has_last_motion(self, options: Options, settings: Any) -> bool:
        asked: bool | None = getattr(settings, "last_motion", True)
        return self._is_one_basis or (options.filter or HAAR) == HAAR if asked is None else asked

    def plan(self, parameters: BankParameters, gop_length: int = 0) -> Plan:
        lift, moving = parameters.lift, parameters.last_motion
        if self._is_one_basis and moving:
            return Plan((lift,) * parameters.levels)
        is_haar = lift.filter == HAAR
        haar_only = self.compensated_averages or any(band.partner for band in self.bands)
        if (haar_only and not is_haar) or (self.compensated_averages and not moving):
            others = f"r, md1, md2, md3 and split also take {lift.filter}"
            raise SettingsError(f"scheme {self.name} exists only with --filter haar; {others}")
        if moving and not is_haar:
            advice = "take --filter haar, --set last-motion=false or --scheme r"
            raise SettingsError(
                f"scheme {self.name} has no {lift.filter} form with motion at the last level; {advice}"
            )
        if not (is_haar or lift.bidirectional):
            raise SettingsError(f"scheme {self.name} takes no one-sided filter but haar")
        on_earlier_frame = parameters.has(Tool.AVERAGES_ON_EARLIER_FRAME)
        opening = OPENING if parameters.has(Tool.OPENING_APART) else SYNTHETIC
        bank = Bank(lift, self.bands, moving, self.compensated_averages, on_earlier_frame, opening)
        bank.energies  # noqa: B018  # Refuses bands that cannot be inverted.
        return Plan((lift,) * (parameters.levels - 1), bank)

    def resolved(self, options: Options) -> dict[str, Any]:
        flags, settings = super().resolved(options), self.check(options)
        if hasattr(settings, "last_motion"):
            flags["set"]["last-motion"] = self.has_last_motion(options, settings)
        return flags

    def most_time_shift(self, header: Header) -> int:
        """In the last level the descriptions hold different times, so none can be dropped."""
        parameters = BankParameters.of(header)
        return parameters.levels - (0 if self._is_one_basis and parameters.last_motion else 1)

    def for_decoding(self, header: Header, set: Mapping[str, object]) -> Header:
        header = super().for_decoding(header, set)
        if set and BankParameters.of(header).side == "thesis" and not self._has_thesis_form(header):
            raise SettingsError(
                "--set side=thesis: this stream's averages, of revision 0, are not the thesis's"
            )
        return header

    def _has_thesis_form(self, header: Header) -> bool:
        return BankParameters.of(header).has(Tool.AVERAGES_ON_EARLIER_FRAME) or not self.compensated_averages

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        header, (plan, decoder) = depacketiser.header, self.structure(depacketiser, pool)
        parameters, first = BankParameters.of(header), decoder.first_time(start)
        thesis_side = parameters.side != "motion" and len(depacketiser.present) == 1
        as_printed = (parameters.side == "thesis" or thesis_side) and self._has_thesis_form(header)

        def last_level(bank: Bank) -> Iterator[tuple[int, Task[Picture]]]:
            arrivals = Arrivals(bank, _BankSubbands(decoder, plan.spacing), decoder.geometry, pool)
            inverse = (
                ThesisDecoder(arrivals) if as_printed else Estimation(arrivals, parameters.side == "motion")
            )
            for position, picture in inverse.frames(first // plan.spacing):
                depacketiser.damage.lost_keys = inverse.concealed
                yield position * plan.spacing, picture

        def fetch(time: int, lift: Lift) -> Task[Detail] | Detail | None:
            detail = decoder.detail(time, lift)
            return pool.submit(from_past_alone, detail, lift) if detail and thesis_side else detail

        coarse = last_level(plan.bank) if plan.bank else key_frames(decoder, first)
        return decoder.frames(
            parameters.synthesis(decoder).run(plan, coarse, fetch, header.time_shift), start
        )

    def notes(self, options: Options) -> list[str]:
        parameters, _ = self.transform(options, self.check(options))
        bank = Bank(parameters.lift, self.bands)
        spacing = 1 << parameters.levels - 1
        motion = "with" if parameters.last_motion else "without"
        lines = [
            f"{parameters.lift.filter}, {parameters.levels} levels, {motion} motion at the last",
            f"of every {PHASES * spacing} frames:",
        ]
        for letter, mask, parity in (("A", A, "even"), ("B", B, "odd")):
            bands = [band for band in bank.bands if band.description_mask & mask]
            names = [f"{band.name} at {band.phase * spacing}" for band in bands]
            finer = [f"the {parity} details of each finer level"] * (parameters.levels > 1)
            lines.append(f"  {letter} carries {', '.join(names + finer)}")
        if any(band.partner for band in bank.bands):
            lines.append("  The two approximations of each description go through one more Haar step.")
        gain, alone = bank.noise_gain, Bank(parameters.lift, BANDS["r"]).noise_gain
        return [*lines, f"noise gain of the central decoder: {gain:.3f} ({alone:.3f} for one description)"]


_SUMMARIES = {
    "r": "temporal wavelets: approximations repeated, details alternating",
    "md1": "temporal wavelets: B has the approximations of a shifted basis",
    "md2": "temporal wavelets: B has a shifted basis, with its even last details",
    "md3": "temporal wavelets: B has a shifted basis, with its odd last details",
}
_FOUR_BAND_SUMMARIES = {
    "4b-1mv": "md3 as 4-band Haar lifting, with motion in every approximation",
    "4b-2mv": "4b-1mv with one more Haar step in each description",
}
SCHEMES = (
    *(FilterBank(name, summary, bands=BANDS[name]) for name, summary in _SUMMARIES.items()),
    *(
        FilterBank(name, summary, FourBandSettings, bands=BANDS[name], compensated_averages=True)
        for name, summary in _FOUR_BAND_SUMMARIES.items()
    ),
)
