"""A station's normal arrival time through the day. Its shape keeps learning; its level is held."""

from bisect import bisect_right
from statistics import median
from typing import NamedTuple

import msgspec

from merate_drivers.stations import sun
from merate_drivers.stations.model import Position

# Close together through twilight, where the delay moves. Morning and evening have a set each,
# since the ionosphere lags the sun.
_ELEVATIONS_DEG = (-40.0, -20.0, -13.0, -8.0, -4.0, 0.0, 4.0, 9.0, 16.0, 40.0)
# Without coordinates there is a knot for each hour.
_HOURS = 24
# A spell is judged only if this much of it rests on knots that have been learned.
_MIN_KNOWN_SHARE = 0.75
_KNOWN_EVIDENCE = 0.5
# A knot first met after the learning period is held from this many independent spells on.
_HELD_EVIDENCE = 8.0
# Fading ties about this many neighbouring spells together.
_SPELLS_PER_EVIDENCE = 4.0
# A lesson's weight after the next: a memory of a week, over which dusk moves by 20 minutes.
_RETAINED = 0.85
# The level is that of the brightest part of the day, when the path changes least with the seasons.
_BRIGHTEST_SHARE = 1 / 3


class Hour(NamedTuple):
    """A time of day, as the two knots that it lies between."""

    first: int
    second: int
    share: float
    """Of the second."""

    @property
    def nearest(self) -> int:
        return self.second if self.share > 0.5 else self.first


def hour_of(path_middle: Position | None, time_s: float) -> Hour:
    if path_middle is None:
        whole, share = divmod(time_s % 86400 / 86400 * _HOURS, 1)
        return Hour(int(whole), (int(whole) + 1) % _HOURS, share)
    low, *_, high = _ELEVATIONS_DEG
    elevation_deg = max(low, min(high, sun.elevation_deg(path_middle, time_s)))
    below = min(bisect_right(_ELEVATIONS_DEG, elevation_deg), len(_ELEVATIONS_DEG) - 1) - 1
    share = (elevation_deg - _ELEVATIONS_DEG[below]) / (_ELEVATIONS_DEG[below + 1] - _ELEVATIONS_DEG[below])
    if (time_s / 86400 + path_middle.longitude_deg / 360) % 1 > 0.5:
        below += len(_ELEVATIONS_DEG)
    return Hour(below, below + 1, share)


class Knot(msgspec.Struct, array_like=True):
    value_s: float = 0.0
    weight: float = 0.0
    evidence: float = 0.0
    """The number of independent spells behind the value."""
    held_s: float | None = None
    lesson_weight: float = 0.0
    lesson_sum_s: float = 0.0


class Curve(msgspec.Struct):
    by_sun: bool
    knots: list[Knot]

    @classmethod
    def flat(cls, by_sun: bool) -> "Curve":
        return cls(by_sun, [Knot() for _ in range(2 * len(_ELEVATIONS_DEG) if by_sun else _HOURS)])

    def value_s(self, hour: Hour) -> float:
        first_s = self.knots[hour.first].value_s
        return first_s + hour.share * (self.knots[hour.second].value_s - first_s)

    def doubt(self, hour: Hour) -> float | None:
        """The value's variance as a share of one spell's; None where nothing has been learned."""
        known = doubt = 0.0
        for knot, share in ((self.knots[hour.first], 1 - hour.share), (self.knots[hour.second], hour.share)):
            if knot.evidence >= _KNOWN_EVIDENCE:
                known += share
                doubt += share / knot.evidence
        return doubt if known >= _MIN_KNOWN_SHARE else None

    def move(self, change_s: float) -> None:
        for knot in self.knots:
            knot.value_s += change_s
            knot.lesson_weight = knot.lesson_sum_s = 0.0
            if knot.held_s is not None:
                knot.held_s += change_s

    def note(self, hour: Hour, departure_s: float) -> None:
        """Keep a spell for the next lesson. Until then the curve stays, so departures are honest."""
        for knot, share in ((self.knots[hour.first], 1 - hour.share), (self.knots[hour.second], hour.share)):
            knot.lesson_weight += share
            knot.lesson_sum_s += share * departure_s

    def take_lesson(self, level_is_held: bool) -> None:
        seen = [index for index, knot in enumerate(self.knots) if knot.lesson_weight > 0]
        for knot in (self.knots[index] for index in seen):
            knot.weight = knot.weight * (1.0 if knot.held_s is None else _RETAINED) + knot.lesson_weight
            knot.value_s += knot.lesson_sum_s / knot.weight
            knot.evidence += min(knot.lesson_weight, 1 + knot.lesson_weight / _SPELLS_PER_EVIDENCE)
        if held := [index for index in seen if self.knots[index].held_s is not None]:
            crept_s = self._crept_s(held)
            for index in held:
                self.knots[index].value_s -= crept_s
        for knot in self.knots:
            knot.lesson_weight = knot.lesson_sum_s = 0.0
            if level_is_held and knot.held_s is None and knot.evidence >= _HELD_EVIDENCE:
                knot.held_s = knot.value_s
        self._extend()

    def hold_level(self) -> None:
        for knot in self.knots:
            if knot.evidence >= _KNOWN_EVIDENCE:
                knot.held_s = knot.value_s

    def _crept_s(self, held: list[int]) -> float:
        """How far learning has moved the level, which it must not."""
        moves_s = {index: self.knots[index].value_s - (self.knots[index].held_s or 0.0) for index in held}
        if not self.by_sun:
            return median(moves_s.values())  # the hours that dusk has crossed are outvoted
        wanted = _BRIGHTEST_SHARE * sum(self.knots[index].lesson_weight for index in held)
        weight = moment_s = 0.0
        for index in sorted(held, key=lambda index: index % len(_ELEVATIONS_DEG), reverse=True):
            weight += self.knots[index].lesson_weight
            moment_s += self.knots[index].lesson_weight * moves_s[index]
            if weight >= wanted:
                break
        return moment_s / weight

    def _extend(self) -> None:
        """An hour not met yet is expected to be like the nearest that has been."""
        known = [index for index, knot in enumerate(self.knots) if knot.weight > 0]
        for index, knot in enumerate(self.knots):
            if known and knot.weight == 0:
                knot.value_s = self.knots[
                    min((self._distance(index, other), other) for other in known)[1]
                ].value_s

    def _distance(self, one: int, other: int) -> float:
        if not self.by_sun:
            return min((one - other) % _HOURS, (other - one) % _HOURS)
        (half, height), (other_half, other_height) = (
            divmod(index, len(_ELEVATIONS_DEG)) for index in (one, other)
        )
        return abs(height - other_height) + abs(half - other_half) / 2
