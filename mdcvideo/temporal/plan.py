"""Plans: a temporal transform as data."""

from __future__ import annotations

from dataclasses import dataclass

FILTERS = ("haar", "5/3")
MAX_LEVELS = 6


@dataclass(frozen=True)
class Lift:
    """One level: odd frames become details by prediction, and even ones are updated from them."""

    filter: str = "5/3"
    update: bool = True

    @property
    def bidirectional(self) -> bool:
        return self.filter == "5/3"


@dataclass(frozen=True)
class Plan:
    """Levels from the finest. Each works on the approximation frames that the one before leaves."""

    lifts: tuple[Lift, ...]

    @classmethod
    def dyadic(cls, filter: str, levels: int, update: bool = True) -> Plan:
        return cls((Lift(filter, update),) * levels)

    @property
    def period(self) -> int:
        """The frames from one key frame to the next."""
        return 1 << len(self.lifts)

    @property
    def subbands(self) -> int:
        """The subband frames that a period gives."""
        return self.period
