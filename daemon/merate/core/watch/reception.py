"""How well a station is usually received, and how a spell compares.

A weak signal scatters, loses ticks and reads late, by up to about the scatter that it gains.
None of that is drift.
"""

import math
from typing import NamedTuple

import msgspec

from merate.core.solver.track import Track
from merate.core.watch.curve import Hour

# Long enough to show the ticks' scatter, short enough that three find a step in half an hour.
SPELL_S = 600
# With ticks this many times rougher than usual, or this share of the usual number, a spell is skipped.
_POOR_ROUGHNESS_RATIO = 2.0
_POOR_TICKS_SHARE = 0.4
# With ticks this many times rougher than usual, a station's error would swamp the datum and its own curve.
_FAILING_ROUGHNESS_RATIO = 5.0
# Up to here the scatter of a spell's ticks is chance, and with few of them up to 1 + this / √ticks.
_FAIR_ROUGHNESS_RATIO = 1.25
_FAIR_ROUGHNESS_SIGMAS = 1.6
# More ticks missing than both of these, as a share and in √ticks, is more than a good signal loses.
_THIN_SHARE = 0.15
_THIN_SIGMAS = 1.2
# A fade lasts, and a receiver's gain control is slow to recover: of a poor spell's excess scatter,
# up to a limit, this much is still allowed for in the next spell. It halves in 40 minutes.
_LINGERING_SHARE = 0.85
_MAX_LINGERING_RATIO = 3.0
# A spell with fewer readings borrows the roughness of those before it.
_MIN_ROUGHNESS_READINGS = 8
# The usual is a running median: poor spells hardly move it, yet a lasting change is usual in days.
_MAX_LOG_RATIO = 0.3
_MEMORY = 150
# The first samples pull freely and hard, so that a bad start is soon forgotten.
_FIRST_SAMPLES = 12
_YOUTH_GAIN = 2.5
# Good reception is like the usual, but a worse spell pulls at it only this hard: a lower quartile.
_GOOD_PULL_SHARE = 1 / 3
# After about so many rough spells in a row, two days, that is the reception, and it is learned afresh. Sooner
# on the first day, when the usual may be chance. Left too low, it would bias the departures for weeks.
_LASTING_SPELLS = 288
_LASTING_EARLY_SPELLS = 8
_FAIR_SPELL_WEIGHT = 3


class Spell(msgspec.Struct):
    """A station's readings in about ten minutes."""

    hour: Hour
    accepted: int = 0
    sum_s: float = 0.0
    ticks: int = 0
    """In the accepted readings."""
    heard: int = 0
    roughness_sum_s: float = 0.0


class Rating(NamedTuple):
    is_poor: bool
    excess_s: float
    """The ticks' scatter beyond that of good reception: so much of a departure may be due to reception."""
    quality_ratio: float


class Usual(msgspec.Struct, array_like=True):
    value: float = 0.0
    samples: int = 0

    def learn(self, value: float, start: float = 0.0, rise_share: float = 1.0) -> None:
        self.samples += 1
        self.value = self.value or start or value
        pull = math.log(value / self.value)
        if self.samples > _FIRST_SAMPLES:
            pull = max(-_MAX_LOG_RATIO, min(_MAX_LOG_RATIO * rise_share, pull))
        self.value *= math.exp(pull * max(min(1.0, _YOUTH_GAIN / (self.samples + 1)), 1 / _MEMORY))


class Reception(msgspec.Struct):
    roughness_s: list[Usual]
    """For each knot of the curve: night is often rougher than day."""
    latest_usual_s: float = 0.0
    good_s: Usual = msgspec.field(default_factory=Usual)
    lingering_s: float = 0.0
    spells: int = 0
    rough_spells: int = 0
    ticks: Usual = msgspec.field(default_factory=Usual)
    readings: Usual = msgspec.field(default_factory=Usual)

    def usual_s(self, hour: Hour) -> float:
        return self.roughness_s[hour.nearest].value or self.latest_usual_s

    def is_rough(self, hour: Hour, track: Track) -> bool:
        """Just now, between spells."""
        return track.roughness_s > _POOR_ROUGHNESS_RATIO * (self.usual_s(hour) or math.inf)

    def is_failing(self, hour: Hour, roughness_s: float) -> bool:
        usual = self.roughness_s[hour.nearest]
        # An hour's first spells are taken as usual whatever they are.
        usual_s = max(self.good_s.value, usual.value if usual.samples > _FIRST_SAMPLES else 0.0)
        return roughness_s > _FAILING_ROUGHNESS_RATIO * (usual_s or math.inf)

    def rate(self, spell: Spell, track: Track) -> Rating:
        """Also learns from the spell."""
        borrowed = max(0, _MIN_ROUGHNESS_READINGS - spell.heard)
        roughness_s = (spell.roughness_sum_s + borrowed * track.roughness_s) / (spell.heard + borrowed)
        roughness_s = max(roughness_s, track.scatter.floor_s)
        self._notice_lasting_change(roughness_s)
        usual, is_failing = self.roughness_s[spell.hour.nearest], self.is_failing(spell.hour, roughness_s)
        usual.learn(roughness_s, self.latest_usual_s)
        self.latest_usual_s = usual.value
        self.good_s.learn(roughness_s, rise_share=_GOOD_PULL_SHARE)
        if spell.accepted:
            self.ticks.learn(spell.ticks)
            self.readings.learn(spell.accepted)
        self.lingering_s *= _LINGERING_SHARE
        usual_ticks = self.ticks.value
        by_chance = 1 + _FAIR_ROUGHNESS_SIGMAS / math.sqrt(max(usual_ticks, _MIN_ROUGHNESS_READINGS))
        fair_s = max(_FAIR_ROUGHNESS_RATIO, by_chance) * self.good_s.value
        excess_s = max(0.0, roughness_s - fair_s, self.lingering_s)
        is_thin = usual_ticks - spell.ticks > max(
            _THIN_SHARE * usual_ticks, _THIN_SIGMAS * math.sqrt(usual_ticks)
        )
        if is_thin and roughness_s > fair_s:
            # With two signs of a weak signal the added scatter is no chance, and counts in full.
            excess_s = max(excess_s, math.sqrt(roughness_s**2 - fair_s**2))
        if is_thin or roughness_s > _POOR_ROUGHNESS_RATIO * self.good_s.value:
            self.lingering_s = min(excess_s, _MAX_LINGERING_RATIO * self.good_s.value)
        ratio, share = roughness_s / usual.value, spell.ticks / (self.ticks.value or 1)
        return Rating(
            is_poor=is_failing or ratio > _POOR_ROUGHNESS_RATIO or share < _POOR_TICKS_SHARE,
            excess_s=excess_s,
            quality_ratio=min(1.0, share) * min(1.0, _FAIR_ROUGHNESS_RATIO / ratio),
        )

    def _notice_lasting_change(self, roughness_s: float) -> None:
        self.spells += 1
        is_rough = roughness_s > _POOR_ROUGHNESS_RATIO * self.good_s.value
        self.rough_spells = max(0, self.rough_spells + (1 if is_rough else -_FAIR_SPELL_WEIGHT))
        if self.rough_spells >= (_LASTING_EARLY_SPELLS if self.spells <= _MEMORY else _LASTING_SPELLS):
            self.roughness_s, self.good_s = [Usual() for _ in self.roughness_s], Usual()
            self.latest_usual_s, self.lingering_s, self.rough_spells = 0.0, 0.0, 0
