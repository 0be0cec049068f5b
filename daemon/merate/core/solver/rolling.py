"""The rolling estimator: the window's fit, put on the datum, with honest errors."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import msgspec
import numpy as np

from merate.core.results import Solution
from merate.core.settings import Calibration, Settings
from merate.core.solver import datum, equations
from merate.core.solver.clock_history import ClockHistory
from merate.core.solver.datum import RollingDatum
from merate.core.solver.screen import Accepted
from merate.core.solver.window import Window, WindowState
from merate_drivers.events import fold

# Fading outlasts a short span; with fewer spans the jackknife itself is too noisy.
_JACKKNIFE_SPANS = 6
# The datum's memory is refreshed often enough that a departing station still fills half of the window.
_REVIEWS_PER_WINDOW = 2
_MAX_REVIEW_INTERVAL_S = 1800
# Windows over which repeatability is averaged, and the most that one may weigh against the mean.
_REPEAT_MEMORY = 48
_REPEAT_CAP = 9.0


class Placed(NamedTuple):
    """A station in the window's solution."""

    arrival_s: float
    expected_s: float
    counted_s: float
    """The value at which it counts in the datum."""
    sd_s: float
    white_variance_s2: float
    jackknife_variance_s2: float
    epochs: int


class Repeatability(msgspec.Struct):
    """How much more one window differs from the next than white noise explains.

    Fading that lasts a good part of the window cannot be seen from inside it.
    """

    departure_s: float | None = None
    variance_s2: float = 0.0
    ratio: float = 1.0
    windows: int = 0

    def learn(self, departure_s: float | None, variance_s2: float) -> None:
        if departure_s is not None and self.departure_s is not None and variance_s2 > 0:
            self.windows += 1
            seen = (departure_s - self.departure_s) ** 2 / (variance_s2 + self.variance_s2)
            self.ratio += (min(seen, _REPEAT_CAP * self.ratio) - self.ratio) / min(
                self.windows + 1, _REPEAT_MEMORY
            )
            self.ratio = max(self.ratio, 1.0)
        self.departure_s, self.variance_s2 = departure_s, variance_s2


class SolverState(msgspec.Struct):
    window: WindowState | None = None
    datum: RollingDatum = msgspec.field(default_factory=RollingDatum)
    repeatability: dict[str, Repeatability] = {}
    heard: set[str] = set()
    """Since the last review."""
    reviewed_s: int | None = None
    compared_s: int | None = None
    clock_history: ClockHistory = msgspec.field(default_factory=ClockHistory)


class RollingSolver:
    def __init__(self, settings: Settings, state: SolverState) -> None:
        self._settings, self._state = settings, state
        self._names = [station.name for station in settings.stations]
        self.adopted_s = {station.name: settings.adopted_arrival_s(station) for station in settings.stations}
        self.window = Window(self._names, settings.epoch_s, settings.window_s, settings.clock_is_known)
        if state.window:
            self.window.restore(state.window)
        state.datum.configure(settings, self.adopted_s)
        self._review_interval_s = min(settings.window_s / _REVIEWS_PER_WINDOW, _MAX_REVIEW_INTERVAL_S)

    def state(self) -> SolverState:
        return msgspec.structs.replace(self._state, window=self.window.state())

    def add(self, start_s: int, accepted: list[Accepted], expected_s: Mapping[str, float]) -> None:
        self.window.add(start_s, accepted, expected_s)
        self._state.heard.update([row.reading.station for row in accepted])

    def note_clock(self, clock: "ClockSample", rate: float) -> None:
        anchors = self._state.datum.anchors
        total = excess_s = 0.0
        for row in clock.accepted:
            if anchor := anchors.get(row.reading.station):
                total += row.weight
                excess_s += row.weight * fold(row.value_s - anchor.last_good_s)
        if total:
            self._state.clock_history.add(clock.second, clock.offset_s + excess_s / total, rate)

    def accept(self, station: str, change_s: float) -> None:
        self.window.move_expected(station, change_s)
        if anchor := self._state.datum.anchors.get(station):
            anchor.accepted_s += change_s
            anchor.last_good_s += change_s

    def review_is_due(self, now_s: int) -> bool:
        return self._state.reviewed_s is None or now_s - self._state.reviewed_s >= self._review_interval_s

    def review(self, now_s: int, wall_s: int, suspects: Collection[str]) -> None:
        """Refresh what must outlive the window. Only this changes the datum, so looking never does."""
        state = self._state
        placed, _ = self.place(suspects)
        for name, found in placed.items():
            if name in state.heard:
                state.datum.remember(name, found.counted_s, self.adopted_s[name])
        state.heard, state.reviewed_s = set(), now_s
        if state.compared_s is None or now_s - state.compared_s >= self._settings.window_s:
            state.compared_s = now_s
            for name in self._names:
                station = placed.get(name) if name not in suspects else None
                state.repeatability.setdefault(name, Repeatability()).learn(
                    station.arrival_s - station.expected_s if station else None,
                    station.white_variance_s2 if station else 0.0,
                )
        state.clock_history.close_period(wall_s)
        if placed and not self._settings.clock_is_known:
            for calibration in sorted(self._settings.calibrations, key=lambda item: item.time_s):
                placed = self._calibrate(calibration, wall_s, placed, suspects)

    def _calibrate(
        self, calibration: Calibration, wall_s: int, placed: dict[str, Placed], suspects: Collection[str]
    ) -> dict[str, Placed]:
        settings, state = self._settings, self._state
        key = (calibration.time_s, calibration.value_s, calibration.station)
        applied = state.datum.calibrations
        if key in applied or (applied and calibration.time_s < applied[-1][0]):
            return placed
        shift_s = None
        if calibration.station is None:
            if wall_s >= calibration.time_s + datum.CALIBRATION_REACH_S:
                solved_s = state.clock_history.offset_at_s(calibration.time_s, settings.epoch_s)
                shift_s = None if solved_s is None else fold(solved_s - calibration.value_s)
        elif calibration.station in placed and self._window_has_filled(calibration.time_s, wall_s):
            station = settings.stations[self._names.index(calibration.station)]
            arrival_s = self.adopted_s[station.name] - station.tau_s + calibration.value_s
            shift_s = fold(arrival_s - placed[station.name].arrival_s)
        if shift_s is None:
            return placed
        state.datum.calibrate(key, shift_s)
        state.clock_history.move(-shift_s)
        return self.place(suspects)[0]

    def _window_has_filled(self, time_s: float, wall_s: int) -> bool:
        """Half a window has been read since a calibration, so its noise is not frozen into the datum."""
        began_s = max(time_s, self._state.clock_history.began_s or wall_s)
        return wall_s - began_s >= min(self._settings.window_s, 86400) / 2

    def clock_offset_s(self, clock: "ClockSample", placed: Mapping[str, Placed]) -> float:
        """Local clock minus UTC in the sample's epoch. With no solution, the adopted delays stand in."""
        rows = [row for row in clock.accepted if row.reading.station in placed] or clock.accepted
        anchors = self._state.datum.anchors
        excess_s = 0.0
        for row in rows:
            name = row.reading.station
            known_s = anchors[name].last_good_s if name in anchors else self.adopted_s[name]
            excess_s += row.weight * fold(
                row.value_s - (placed[name].arrival_s if name in placed else known_s)
            )
        return fold(clock.offset_s + excess_s / sum(row.weight for row in rows))

    def solution(self, placed: Mapping[str, Placed], undetermined: Mapping[str, str]) -> Solution:
        estimates = {}
        for station in self._settings.stations:
            if found := placed.get(station.name):
                repeats = self._state.repeatability.get(station.name)
                variance_s2 = max(
                    found.white_variance_s2 * (repeats.ratio if repeats else 1.0), found.jackknife_variance_s2
                )
                estimates[station.name] = datum.estimate(
                    self._settings, station, found.arrival_s, found.sd_s, variance_s2, found.epochs
                )
        return Solution(
            datum.datum_of(self._settings, bool(self._state.datum.calibrations)), estimates, undetermined
        )

    def place(self, suspects: Collection[str]) -> tuple[dict[str, Placed], dict[str, str]]:
        """Solve the window. Also gives the stations that have readings but no tie to the datum."""
        blocks = self.window.blocks()
        total = blocks.sum(0)
        counts = total[:, equations.COUNT].tolist()
        groups = equations.groups_of(total)
        anchors = self._state.datum.anchors.keys() or self._settings.reference_stations
        group = next((group for group in groups if self._is_tied(group, anchors)), [])
        nodes = {self._names[node]: node for node in group if counts[node]}
        others = [
            self._names[node] for other in groups if other is not group for node in other if counts[node]
        ]
        undetermined = dict.fromkeys(others, datum.untied(nodes or anchors))
        if not nodes:
            return {}, undetermined

        fit = equations.Fit(total, group)
        origins_s, values_s = self.window.origins_s, fit.values_s.tolist()
        sums_s = total[:, equations.SUM_EXPECTED].tolist()
        arrivals_s = {name: origins_s[name] + values_s[node] for name, node in nodes.items()}
        expected_s = {name: origins_s[name] + sums_s[node] / counts[node] for name, node in nodes.items()}
        shift_s, coefficients = 0.0, np.zeros(len(total))
        if self._settings.clock_is_known:
            counted_s = arrivals_s = {
                name: expected_s[name] + fold(value_s - expected_s[name])
                for name, value_s in arrivals_s.items()
            }
        else:
            healthy = [name for name in nodes if name not in suspects] or list(nodes)
            members = self._state.datum.members(self._settings, nodes)
            carriers = [name for name in members if name in healthy] or healthy
            expected_s = datum.in_same_second(expected_s, self._state.datum.usual_s(self.adopted_s))
            arrivals_s = datum.in_same_second(arrivals_s, expected_s)
            gauge_s = sum(arrivals_s[name] - expected_s[name] for name in carriers) / len(carriers)
            expected_s = {name: value_s + gauge_s for name, value_s in expected_s.items()}
            counted_s = {name: arrivals_s[name] if name in healthy else expected_s[name] for name in nodes}
            shift_s = self._state.datum.shift_s(counted_s, members, self.adopted_s)
            coefficients[[nodes[name] for name in carriers]] = 1 / len(carriers)

        white, jackknife = fit.variances_s2(blocks, _spans(blocks), coefficients)
        errors = list(zip(fit.scatters_s(), white.tolist(), jackknife.tolist(), strict=True))
        return {
            name: Placed(
                arrivals_s[name] + shift_s, expected_s[name] + shift_s, counted_s[name] + shift_s,
                *errors[node], round(counts[node]),
            )
            for name, node in nodes.items()
        }, undetermined  # fmt: skip

    def _is_tied(self, group: list[int], anchors: Collection[str]) -> bool:
        if self._settings.clock_is_known or not anchors:
            return True
        return any(self._names[node] in anchors for node in group)


class ClockSample(NamedTuple):
    """The latest epoch that showed the clock, relative to the stations' tracked levels."""

    second: int
    offset_s: float
    accepted: list[Accepted]


def _spans(blocks: np.ndarray) -> np.ndarray:
    """Equal spans of the part of the window that has filled."""
    first = int(blocks[:, :, equations.COUNT].any(1).argmax())
    return np.arange(first, len(blocks), math.ceil((len(blocks) - first) / _JACKKNIFE_SPANS))
