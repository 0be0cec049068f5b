"""Follows the local clock: its offset, its rate and its steps."""

import math
from itertools import accumulate
from statistics import median

import msgspec

from merate.core.results import Reading
from merate.core.scatter import Scatter
from merate_drivers.events import fold

# The rate is averaged over this long, and over at least so many epochs: a bare crystal follows the
# room's temperature, but its rate must not take up the readings' noise.
_RATE_MEMORY_S = 600.0
_RATE_MEMORY_EPOCHS = 10
# Their median outvotes one step, or one wild reading and its return.
_RECENT_RATES = 5
# Their median outvotes a few minutes in which poor stations led the clock astray.
_COURSE_EPOCHS = 16
# Twice the gate for wild readings: a step is an alert, and must never be chance.
_STEP_GATES = 2.0
# No LF or HF tick shows a smaller step reliably.
_MIN_STEP_S = 10e-6


class Step(msgspec.Struct):
    """A sudden move of the clock that has not been undone."""

    since_s: int
    first_size_s: float
    size_s: float
    witnessed: int = 0
    """The epochs since in which all the stations that could, and two if there are two, agreed."""


class LocalClock(msgspec.Struct):
    """Offsets are relative to the stations' tracked levels; the datum turns them into UTC."""

    second: int | None = None
    offset_s: float = 0.0
    rate: float | None = None
    step: Step | None = None
    _surprise: Scatter = msgspec.field(default_factory=Scatter)
    _usual_interval_s: float = 0.0
    _usual_variance_s2: float = 0.0
    _rate_samples: int = 0
    _surprises_s: list[float] = []
    _recent_rates: list[float] = []
    _first_readings: dict[str, tuple[int, float]] = {}

    def predict_s(self, second: int) -> float:
        if self.second is None:
            return self.offset_s
        return self.offset_s + (self.rate or 0.0) * (second - self.second)

    def find_rate(self, readings: list[Reading]) -> None:
        """The first rate, from each station against itself, as their delays are still unknown."""
        for reading in readings:
            second, offset_s = self._first_readings.get(reading.station, (reading.second, 0.0))
            if reading.second > second:
                self._recent_rates.append(fold(reading.offset_s - offset_s) / (reading.second - second))
            self._first_readings[reading.station] = (reading.second, reading.offset_s)
        if len(self._recent_rates) >= _RECENT_RATES:
            self.rate, self._rate_samples = median(self._recent_rates), 1
            self._recent_rates, self._first_readings = [], {}

    def relabel(self, step_s: int) -> None:
        """The host now gives the same seconds other numbers."""
        if self.second is not None:
            self.second += step_s
        self._first_readings = {}

    def update(self, second: int, surprise_s: float, variance_s2: float, witnessed: bool) -> None:
        """Take in an epoch in which the clock was `surprise_s` from the prediction, with that variance."""
        interval_s = 0 if self.second is None else second - self.second
        self.offset_s, self.second = fold(self.predict_s(second) + surprise_s), second
        if interval_s <= 0 or self.rate is None:
            return
        # A long gap or a thin epoch makes a large surprise ordinary.
        allowance = max(
            1.0,
            interval_s / (self._usual_interval_s or interval_s),
            math.sqrt(variance_s2 / (self._usual_variance_s2 or variance_s2 or 1.0)),
        )
        gate_s = self._surprise.gate_s * allowance or math.inf
        memory: float = min(self._rate_samples, _RATE_MEMORY_EPOCHS)
        self._usual_variance_s2 += (variance_s2 - self._usual_variance_s2) / memory
        self._usual_interval_s += (interval_s - self._usual_interval_s) / memory
        self._surprise.add(surprise_s / allowance, self.offset_s)
        self._recent_rates = [*self._recent_rates[1 - _RECENT_RATES :], self.rate + surprise_s / interval_s]
        self._follow_step(second, surprise_s, max(_STEP_GATES * gate_s, _MIN_STEP_S), witnessed)
        if abs(surprise_s) <= gate_s:
            self._rate_samples += 1
            memory = max(_RATE_MEMORY_EPOCHS, _RATE_MEMORY_S / interval_s)
            self.rate += surprise_s / interval_s / min(self._rate_samples, memory)
        elif abs((recent := median(self._recent_rates)) - self.rate) * interval_s > gate_s:
            self.rate, self._rate_samples, self.step = recent, 2, None

    def _follow_step(self, second: int, surprise_s: float, limit_s: float, witnessed: bool) -> None:
        if self.step is None:
            if abs(surprise_s) > limit_s:
                # Measured from the course before, so that the return from a wild epoch is no step.
                size_s = surprise_s + median(accumulate(reversed(self._surprises_s), initial=0.0))
                self.step = Step(second, size_s, size_s) if abs(fold(size_s)) > limit_s else None
            self._surprises_s = [] if self.step else [*self._surprises_s[1 - _COURSE_EPOCHS :], surprise_s]
            return
        self.step.size_s = fold(self.step.size_s + surprise_s)
        self.step.witnessed += witnessed
        if abs(self.step.size_s) < abs(self.step.first_size_s) / 2:
            self.step = None
