"""Follows the local clock: its offset, its rate and its steps."""

import math
from itertools import accumulate
from statistics import median

import msgspec

from merate.core.results import Reading
from merate.core.scatter import WILD_SIGMAS, Scatter
from merate_drivers.events import fold

# The rate is averaged over this long, and over at least so many epochs: a bare crystal follows the
# room's temperature, but its rate must not take up the readings' noise.
_RATE_MEMORY_S = 600.0
_RATE_MEMORY_EPOCHS = 10
# Up to this many times the usual variance, an epoch has its full say in the rate.
_THIN_RATIO = 4.0
# Their median outvotes one step, or one wild reading and its return.
_RECENT_RATES = 5
# Of the change: a crystal that is warming up is not steady at its new rate at once.
_SAME_RATE_SHARE = 0.25
# Their median outvotes a few minutes in which poor stations led the clock astray.
_COURSE_EPOCHS = 16
# A station that is heard alone is believed about a sudden move only after so many epochs in a row.
_LONE_DOUBTS = 3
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
    is_lost: bool = False
    """Wherever it is found next is no step."""
    _surprise: Scatter = msgspec.field(default_factory=Scatter)
    _usual_interval_s: float = 0.0
    _usual_noise_s2: float = 0.0
    _last_variance_s2: float = 0.0
    _rate_samples: int = 0
    _doubted: int = 0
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
        if self.step:
            self.step.since_s += step_s
        self._first_readings = {}

    def update(
        self, second: int, surprise_s: float, variance_s2: float, stations: int, witnessed: bool
    ) -> None:
        """Take in an epoch in which so many stations put the clock `surprise_s` from the prediction."""
        interval_s = 0 if self.second is None else second - self.second
        offset_s = fold(self.predict_s(second) + surprise_s)
        if interval_s <= 0 or self.rate is None:
            self.offset_s, self.second = offset_s, second
            return
        # A long gap makes a large surprise ordinary, and so does a thin epoch and the return from it.
        noise_s2 = variance_s2 + self._last_variance_s2
        gap_ratio = max(1.0, interval_s / (self._usual_interval_s or interval_s))
        gate_s = max(self._surprise.gate_s * gap_ratio or math.inf, WILD_SIGMAS * math.sqrt(noise_s2))
        was_lost, self.is_lost = self.is_lost, self.is_lost and not witnessed
        if was_lost and abs(surprise_s) > gate_s:
            self.offset_s, self.second = offset_s, second
            return
        self._doubted = self._doubted + 1 if abs(surprise_s) > gate_s else 0
        if stations == 1 and 0 < self._doubted <= _LONE_DOUBTS:
            return
        self.offset_s, self.second, self._last_variance_s2 = offset_s, second, variance_s2
        damping = max(1.0, self._thinness(noise_s2) / _THIN_RATIO)
        memory: float = min(self._rate_samples, _RATE_MEMORY_EPOCHS)
        self._usual_interval_s += (interval_s - self._usual_interval_s) / memory
        self._surprise.add(surprise_s / gap_ratio, self.offset_s)
        self._recent_rates = [*self._recent_rates[1 - _RECENT_RATES :], self.rate + surprise_s / interval_s]
        self._follow_step(second, surprise_s, max(_STEP_GATES * gate_s, _MIN_STEP_S), witnessed)
        if abs(surprise_s) <= gate_s:
            self._rate_samples += 1
            memory = max(_RATE_MEMORY_EPOCHS, _RATE_MEMORY_S / interval_s)
            self.rate += surprise_s / interval_s / min(self._rate_samples, memory) / damping
        else:
            self._follow_new_rate(self.rate, gate_s / interval_s)

    def _thinness(self, noise_s2: float) -> float:
        """The variance over the usual one, which is learned in passing."""
        if not noise_s2:
            return 1.0
        usual_s2 = self._usual_noise_s2 or noise_s2
        self._usual_noise_s2 = usual_s2 * (noise_s2 / usual_s2) ** (1 / _RATE_MEMORY_EPOCHS)
        return noise_s2 / usual_s2

    def _follow_new_rate(self, old: float, gate: float) -> None:
        """If most of the recent epochs agree on one. Then what looked like a step was none."""
        recent = median(self._recent_rates)
        near = max(gate, _SAME_RATE_SHARE * abs(recent - old))
        agreeing = sum(abs(rate - recent) <= near < abs(rate - old) for rate in self._recent_rates)
        if abs(recent - old) > gate and 2 * agreeing > _RECENT_RATES:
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
        size_s = self.step.size_s
        if abs(size_s) < abs(self.step.first_size_s) / 2:
            # What is left may be a second wild epoch, so it is still measured from the old course.
            self.step = Step(second, size_s, size_s) if abs(size_s) > limit_s else None
            self._surprises_s = [] if self.step else [0.0, 0.0, size_s]
