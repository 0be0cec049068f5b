"""A station's recent departures from its baseline, averaged over three lengths of time."""

import math
from typing import NamedTuple

import msgspec

# In spells: 30 minutes for steps, 2 hours for small steps, 12 hours for ramps.
HORIZONS = (3, 12, 72)
HISTORY = 2 * HORIZONS[-1]
# For each: a longer average has fewer chances to stray. Gaussian noise would cross these once in
# centuries; the margin is for spreads that are learned from a few days, and for heavier tails.
_ALERT_SIGMAS = (5.5, 5.3, 5.0)
# One spell adds at most this many times the short average's threshold, so that two never suffice.
_CAP_THRESHOLDS = 1.3
# Fading leaves a longer average at least this much noisier than the shorter one's independent parts.
_CORRELATION_MARGIN = 1.2
# One night's rise differs from the next by about this share, which a week of nights is too few to show.
_NIGHTLY_SHARE = 0.12
# A spread learned from n independent averages is widened by 1 + this / n in variance, up to a limit.
_YOUTH = 2.0
_MAX_YOUTH_WIDENING = 1.5
# A month of spells. Once the level is held they count for less, and none for more than 3 σ,
# or the first day of a ramp would widen the threshold that should catch it.
_MEMORY = 4000
_WARINESS = 4
_MAX_LEARNED_SIGMAS = 3.0


class Average(NamedTuple):
    spells: int
    """The horizon."""
    spread: float
    """Its usual size, in units of one spell's σ."""
    sigmas: float
    """Its size now, in units of that."""
    alert_sigmas: float

    @property
    def alarm_ratio(self) -> float:
        return abs(self.sigmas) / self.alert_sigmas


class Averages(msgspec.Struct):
    times_s: list[int] = []
    departures_s: list[float] = []
    sigmas_s: list[float] = []
    scores: list[float] = []
    """The departures in units of their spells' σ, capped."""
    rises: list[float] = []
    """How far the curve was from its level by day, in the same units."""
    variances: list[float] = msgspec.field(default_factory=lambda: [1.0] * len(HORIZONS))
    learned: list[int] = msgspec.field(default_factory=lambda: [0] * len(HORIZONS))
    latest: list[Average] = []
    alarm_ratio: float = 0.0
    """Of the average nearest to its threshold: 1 is an alert."""

    @property
    def cap(self) -> float:
        return _CAP_THRESHOLDS * _ALERT_SIGMAS[0] * (self.latest[0].spread if self.latest else 1.0)

    def add(self, time_s: int, departure_s: float, sigma_s: float, rise_s: float, level_doubt: float) -> None:
        cap = self.cap
        self.times_s.append(time_s)
        self.departures_s.append(departure_s)
        self.sigmas_s.append(sigma_s)
        self.scores.append(max(-cap, min(cap, departure_s / sigma_s)))
        self.rises.append(rise_s / sigma_s)
        if len(self.scores) > HISTORY:
            del self.times_s[0], self.departures_s[0], self.sigmas_s[0], self.scores[0], self.rises[0]
        self.latest = []
        floor = 1.0  # for the variance of a sum of spells, per spell
        for spells, alert_sigmas, variance, learned in zip(
            HORIZONS, _ALERT_SIGMAS, self.variances, self.learned, strict=True
        ):
            trusted = learned >= spells
            variance = max(variance if trusted else 0.0, floor / spells)
            floor = variance * spells * _CORRELATION_MARGIN
            variance *= min(1 + _YOUTH * spells / (learned + 1), _MAX_YOUTH_WIDENING) + spells * level_doubt
            nightly = _NIGHTLY_SHARE * sum(self.rises[-spells:]) / spells
            spread = math.sqrt(max(variance, 1 / spells + nightly**2))
            self.latest.append(
                Average(spells, spread, sum(self.scores[-spells:]) / spells / spread, alert_sigmas)
            )
        self.alarm_ratio = max([average.alarm_ratio for average in self.latest])

    def learn(self, creep: float, warily: bool) -> None:
        """Take the latest averages as usual. A slow `creep`, in σ, must not pass for noise."""
        for index, (spells, spread, sigmas, _) in enumerate(self.latest):
            if len(self.scores) >= spells:
                self.learned[index] += 1
                square = min(abs(sigmas * spread - creep), _MAX_LEARNED_SIGMAS * spread) ** 2
                count = self.learned[index]
                # While learning, later days count for more: the first are mostly the young curve's error.
                memory = min(count * _WARINESS if warily else (count + 1) / 2, _MEMORY)
                self.variances[index] += (square - self.variances[index]) / memory

    def mean_s(self, spells: int) -> float:
        recent_s = self.departures_s[-spells:]
        return sum(recent_s) / len(recent_s) if recent_s else 0.0

    def spread_s(self, average: Average) -> float:
        """The average's usual size in seconds. One spell's σ jumps about, so at least 12 are taken."""
        recent_s = self.sigmas_s[-max(average.spells, HORIZONS[1]) :]
        return average.spread * len(recent_s) / sum(1 / sigma_s for sigma_s in recent_s)

    def forget(self) -> None:
        self.times_s, self.departures_s, self.sigmas_s, self.scores, self.rises = [], [], [], [], []
        self.latest = [average._replace(sigmas=0.0) for average in self.latest]
        self.alarm_ratio = 0.0
