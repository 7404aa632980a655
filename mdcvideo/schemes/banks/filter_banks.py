"""`r`, `md1` to `md3`, `4b-1mv` and `4b-2mv`: MCTF filter banks whose last level is redundant."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.format import Frame
from mdcvideo.media.picture import Picture
from mdcvideo.motion.coding import decode_field
from mdcvideo.motion.field import INTRA, PAST
from mdcvideo.schemes.banks.loss_distortion import LossDistortion
from mdcvideo.schemes.banks.scheme import FLAGS, A, B, BankScheme, BankSettings, Setup, synthesis_for
from mdcvideo.schemes.mctf.decoder import SubbandDecoder
from mdcvideo.schemes.mctf.key_frames import key_frames
from mdcvideo.schemes.options import SWITCH, Options, setting
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.temporal.algebra import PHASES
from mdcvideo.temporal.estimation import Estimation
from mdcvideo.temporal.observations import Arrival
from mdcvideo.temporal.plan import HIGH, LOW, Bank, FilterOutput, Lift, Plan
from mdcvideo.temporal.synthesis import Detail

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
    """Gives `Estimation` the last level's subband frames. A position counts that level's input frames."""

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
        picture = decoder.pool.submit(decoder.texture(0).decode, texture, key) if any(texture) else None
        distortion = self.loss_distortion.of(time, subband_index, description_mask, key, neighbours)
        return Arrival(picture, field, distortion)


def _from_past_alone(detail: Detail) -> Detail:
    """The same motion with every inter block predicted from the past, and no texture."""
    if not detail.field:
        return detail
    cells = detail.field.cells.copy()
    cells[cells[..., 0] != INTRA, 0] = PAST
    return Detail(None, detail.field._replace(cells=cells))


class FilterBank(BankScheme):
    @property
    def four_band(self) -> bool:
        return self.settings is FourBandSettings

    def setup(self, options: Options, settings: BankSettings) -> Setup:
        setup = super().setup(options, settings)
        asked = getattr(settings, "last_motion", True)
        return setup._replace(last_motion=not self.why_unsupported(setup) if asked is None else asked)

    def why_unsupported(self, setup: Setup) -> str | None:
        if self.four_band and (setup.lift.bidirectional or not setup.last_motion):
            others = "r, md1, md2, md3 and split also take 5/3"
            return f"scheme {self.name} exists only with --filter haar; {others}"
        if self.name != "r" and setup.lift.bidirectional and setup.last_motion:
            advice = "take --filter haar, --set last-motion=false or --scheme r"
            return f"scheme {self.name} has no 5/3 form with motion at the last level; {advice}"
        return None

    def check(self, options: Options) -> Any:
        settings = super().check(options)
        if reason := self.why_unsupported(self.setup(options, settings)):
            raise SettingsError(reason)
        return settings

    def plan(self, setup: Setup) -> Plan:
        lift, levels = setup[:2]
        if self.name == "r" and setup.last_motion:
            return Plan((lift,) * levels)
        bank = Bank(lift, BANDS[self.name], setup.last_motion, self.four_band, setup.revision)
        return Plan((lift,) * (levels - 1), bank)

    def decode(self, depacketiser: Depacketiser, pool: Pool, start: int = 0) -> Iterator[Frame]:
        setup, plan, decoder = self.from_header(depacketiser, pool)
        synthesis = synthesis_for(setup, plan, decoder)
        # Start one GOP early: the update step uses detail frames of the GOP before.
        first = max(start // plan.gop_length - 1, 0) * plan.gop_length

        def estimated(bank: Bank) -> Iterator[tuple[int, Task[Picture]]]:
            estimation = Estimation(synthesis, bank, _BankSubbands(decoder, plan.spacing))
            for position, picture in estimation.frames(first // plan.spacing):
                depacketiser.damage.lost_keys = estimation.concealed
                yield position * plan.spacing, picture

        def fetch(time: int, lift: Lift) -> Task[Detail] | Detail | None:
            detail = decoder.detail(time, lift)
            if detail and lift.bidirectional and not setup.along_motion and len(depacketiser.present) == 1:
                return pool.submit(_from_past_alone, detail)  # Petrisor 2009, section 2.8.2
            return detail

        coarse = estimated(plan.bank) if plan.bank else key_frames(decoder, first, plan)
        return decoder.frames(synthesis.run(plan, coarse, fetch, depacketiser.header.time_shift), start)

    def notes(self, options: Options) -> list[str]:
        setup = self.setup(options, self.check(options))
        bank = Bank(setup.lift, BANDS[self.name])
        spacing = 1 << setup.levels - 1
        motion = "with" if setup.last_motion else "without"
        lines = [
            f"{setup.lift.filter}, {setup.levels} levels, {motion} motion at the last",
            f"of every {PHASES * spacing} frames:",
        ]
        for letter, mask, parity in (("A", A, "even"), ("B", B, "odd")):
            bands = [band for band in bank.bands if band.description_mask & mask]
            names = [f"{band.name} at {band.phase * spacing}" for band in bands]
            finer = [f"the {parity} details of each finer level"] * (setup.levels > 1)
            lines.append(f"  {letter} carries {', '.join(names + finer)}")
        if any(band.partner for band in bank.bands):
            lines.append("  The two approximations of each description go through one more Haar step.")
        gain, alone = bank.noise_gain, Bank(setup.lift, BANDS["r"]).noise_gain
        return [*lines, f"noise gain of the central decoder: {gain:.3f} ({alone:.3f} for one description)"]


SCHEMES = tuple(
    FilterBank(name, code, summary, settings, FLAGS)
    for name, code, summary, settings in (
        ("r", 2, "temporal wavelets: approximations repeated, details alternating", FilterBankSettings),
        ("md1", 3, "temporal wavelets: B has the approximations of a shifted basis", FilterBankSettings),
        (
            "md2",
            4,
            "temporal wavelets: B has a shifted basis, with its even last details",
            FilterBankSettings,
        ),
        ("md3", 5, "temporal wavelets: B has a shifted basis, with its odd last details", FilterBankSettings),
        ("4b-1mv", 6, "md3 as 4-band Haar lifting, with motion in every approximation", FourBandSettings),
        ("4b-2mv", 7, "4b-1mv with one more Haar step in each description", FourBandSettings),
    )
)
