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
# A knot helps to hold the level from this many independent spells on. Until it is mature its own error
# is still being averaged out, or the first days of a new season would set the level for good.
_HELD_EVIDENCE = 8.0
_MATURE_EVIDENCE = 100.0
# Meanwhile it has no say beside a knot with much more evidence.
_SENIOR_SHARE = 0.4
# The season reaches the highest and lowest knots slowly, with too little leverage to correct their noise.
# The delay hardly changes there, so their first guess counts as so many spells.
_OUTER_WEIGHT = 60.0
# Fading ties about this many neighbouring spells together.
_SPELLS_PER_EVIDENCE = 4.0
# A lesson's weight after the next: a memory of a week, over which dusk moves by 20 minutes.
_RETAINED = 0.85
# The level is that of the brightest part of the day, when the path changes least with the seasons.
_BRIGHTEST_SHARE = 0.4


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

    @property
    def lesson_evidence(self) -> float:
        return min(self.lesson_weight, 1 + self.lesson_weight / _SPELLS_PER_EVIDENCE)

    @property
    def lesson_value_s(self) -> float:
        return self.value_s + self.lesson_sum_s / self.lesson_weight

    def take_lesson(self, crept_s: float, is_outer: bool) -> None:
        """`crept_s` is how far the whole lesson was from the held level, which is not learned."""
        is_young = self.evidence < _MATURE_EVIDENCE
        taught_s = self.lesson_value_s - (crept_s if is_outer or self.held_s is not None else 0.0)
        if is_outer:
            self.weight = max(self.weight, _OUTER_WEIGHT)
        self.weight = self.weight * (1.0 if is_young else _RETAINED) + self.lesson_weight
        self.value_s += (taught_s - self.value_s) * self.lesson_weight / self.weight
        self.evidence += self.lesson_evidence
        self.lesson_weight = self.lesson_sum_s = 0.0
        if is_young and self.held_s is not None:
            self.held_s = self.value_s


class Curve(msgspec.Struct):
    by_sun: bool
    knots: list[Knot]
    level_s: float = 0.0
    """The value by day."""

    @classmethod
    def flat(cls, by_sun: bool) -> "Curve":
        return cls(by_sun, [Knot() for _ in range(2 * len(_ELEVATIONS_DEG) if by_sun else _HOURS)])

    def value_s(self, hour: Hour) -> float:
        first_s = self.knots[hour.first].value_s
        return first_s + hour.share * (self.knots[hour.second].value_s - first_s)

    def rise_s(self, hour: Hour) -> float:
        return self.value_s(hour) - self.level_s

    def doubt(self, hour: Hour) -> float | None:
        """The value's variance as a share of one spell's; None where nothing has been learned."""
        known = doubt = 0.0
        for knot, share in ((self.knots[hour.first], 1 - hour.share), (self.knots[hour.second], hour.share)):
            if knot.evidence >= _KNOWN_EVIDENCE:
                known += share
                doubt += share / knot.evidence
        return doubt if known >= _MIN_KNOWN_SHARE else None

    def move(self, change_s: float) -> None:
        self.level_s += change_s
        for knot in self.knots:
            knot.value_s += change_s
            if knot.held_s is not None:
                knot.held_s += change_s

    def drop_lesson(self) -> None:
        for knot in self.knots:
            knot.lesson_weight = knot.lesson_sum_s = 0.0

    def note(self, hour: Hour, departure_s: float) -> None:
        """Keep a spell for the next lesson. Until then the curve stays, so departures are honest."""
        for knot, share in ((self.knots[hour.first], 1 - hour.share), (self.knots[hour.second], hour.share)):
            knot.lesson_weight += share
            knot.lesson_sum_s += share * departure_s

    def take_lesson(self, level_is_held: bool) -> None:
        seen = {index: knot for index, knot in enumerate(self.knots) if knot.lesson_weight > 0}
        held = {index: knot for index, knot in seen.items() if knot.held_s is not None}
        senior = min(
            _MATURE_EVIDENCE, _SENIOR_SHARE * max((knot.evidence for knot in held.values()), default=0)
        )
        moves_s = {
            index: knot.lesson_value_s - (knot.held_s or 0.0)
            for index, knot in held.items()
            if knot.evidence >= senior
        }
        crept_s = self._by_day_s(moves_s) if moves_s else 0.0
        if seen and not level_is_held:
            self.level_s = self._by_day_s(
                {index: knot.value_s if knot.weight else knot.lesson_value_s for index, knot in seen.items()}
            )
        has_learned = any(knot.weight for knot in self.knots)
        for index, knot in seen.items():
            is_outer = self.by_sun and index % len(_ELEVATIONS_DEG) in (0, len(_ELEVATIONS_DEG) - 1)
            knot.take_lesson(crept_s, is_outer and has_learned)
        if level_is_held:
            self.hold_level()
        self._extend()

    def hold_level(self) -> None:
        for knot in self.knots:
            if knot.held_s is None and knot.evidence >= _HELD_EVIDENCE:
                knot.held_s = knot.value_s

    def _by_day_s(self, values_s: dict[int, float]) -> float:
        """The level of values that are given for the knots of this lesson."""
        if not self.by_sun:
            return median(values_s.values())  # the hours that dusk has crossed are outvoted
        weights = {}
        for index in sorted(values_s, key=lambda index: index % len(_ELEVATIONS_DEG), reverse=True):
            knot = self.knots[index]
            weights[index] = 1 / (1 / knot.lesson_evidence + 1 / (knot.evidence or 1))
        wanted = _BRIGHTEST_SHARE * sum(weights.values())
        total = moment_s = 0.0
        for index, weight in weights.items():
            total += weight
            moment_s += weight * values_s[index]
            if total >= wanted:
                break
        return moment_s / total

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
