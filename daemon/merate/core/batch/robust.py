"""The default method over a whole log: screened, weighted least squares, put on the datum."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from merate.core.batch.arrays import folded
from merate.core.batch.screen import screen, shares_of, weights_of
from merate.core.batch.table import screened_table
from merate.core.columns import Floats, TickColumns
from merate.core.epochs import Rejections
from merate.core.results import Solution
from merate.core.settings import Calibration, Settings
from merate.core.solver import datum, equations
from merate_drivers.errors import UserError
from merate_drivers.events import fold

# Each span must outlast the fading; with fewer, the jackknife itself is too noisy.
_JACKKNIFE_SPANS = 20
# From so many days on, spans are whole days, so that night does not pass for noise.
_WHOLE_DAYS_FROM = 8
_DAY_S = 86400
# The screen's scatter is about a moving level; the weights need that about the whole log's.
_REWEIGHTINGS = 2


class EpochSeries(NamedTuple):
    times_s: Floats
    delays_s: Floats
    """Epochs × stations, with the clock taken out; NaN where absent or wild."""
    clock_s: Floats
    """Local clock minus UTC, modulo 1 s; NaN where no station with an estimate was heard."""


class RobustFit:
    def __init__(self, settings: Settings, ticks: TickColumns, rejected: Rejections) -> None:
        self._settings, self._trusted = settings, settings.clock_is_known
        self._names = [station.name for station in settings.stations]
        self._adopted_s = np.array([settings.adopted_arrival_s(station) for station in settings.stations])
        self._table = screened_table(settings, ticks, rejected)
        self._nodes: list[int] = []
        self._untied: list[int] = []
        self._arrivals_s = np.full(len(self._names), np.nan)
        self._calibrated = False
        if not len(self._table.times_s):
            return
        self._screened = screen(self._table, self._adopted_s, self._trusted)
        for name, amount in zip(
            self._names, (self._table.ticks * self._screened.wild).sum(0).tolist(), strict=True
        ):
            if amount:
                rejected[name, "wild"] += amount
        self._solve()

    def _solve(self) -> None:
        screened, n = self._screened, len(self._names)
        sigmas_s, origins_s = screened.sigmas_s, np.zeros(n)
        for _ in range(1 + (0 if self._trusted else _REWEIGHTINGS)):
            self._weights = weights_of(sigmas_s, screened.fullness, self._trusted)
            blocks = self._blocks(origins_s)
            total = blocks.sum(0)
            groups = equations.groups_of(total)
            if not groups:
                return
            group = self._datum_group(groups)
            fit = equations.Fit(total, group)
            origins_s = origins_s + fit.values_s[:n]
            sigmas_s = np.fmax(fit.scatters_s()[:n], screened.sigmas_s)
        self._untied = [node for other in groups if other is not group for node in other]
        self._nodes = [node for node in group if node < n]
        self._arrivals_s[self._nodes] = (screened.rough_levels_s + origins_s)[self._nodes]
        coefficients = np.zeros(n + 1)
        if not self._trusted:
            coefficients[self._fix_datum()] = 1
            coefficients /= max(1, coefficients.sum())
        self._sds_s, self._counts = np.array(fit.scatters_s()), total[:, equations.COUNT]
        white, jackknife = fit.variances_s2(blocks, np.arange(len(blocks)), coefficients)
        self._variances_s2 = np.maximum(white, jackknife)

    def _blocks(self, origins_s: Floats) -> Floats:
        accepted, times_s = self._screened.accepted, self._table.times_s
        shares = np.zeros(accepted.shape) if self._trusted else shares_of(self._weights)
        values_s = self._screened.values_s - origins_s
        values_s = (values_s - (shares * values_s).sum(1, keepdims=True)) * accepted
        rows = equations.Rows(values_s, self._weights, (1 - shares) * accepted, np.zeros(accepted.shape))
        edges = np.linspace(0, len(times_s), _JACKKNIFE_SPANS + 1).astype(int)
        days = np.count_nonzero(np.diff((times_s - times_s[0]) // _DAY_S)) + 1
        if days >= _WHOLE_DAYS_FROM:
            spans = (times_s - times_s[0]) // (_DAY_S * math.ceil(days / _JACKKNIFE_SPANS))
            edges = np.append(np.unique(spans, return_index=True)[1], len(times_s))
        return np.array([
            equations.block_of(equations.Rows(*(part[start:end] for part in rows)), self._trusted)
            for start, end in pairwise(np.unique(edges).tolist())
        ])  # fmt: skip

    def _datum_group(self, groups: list[list[int]]) -> list[int]:
        wanted = {item.station for item in self._settings.calibrations} - {None} or set(
            self._settings.reference_stations
        )
        tied = (group for group in groups if any(self._names[node] in wanted for node in group))
        return groups[0] if self._trusted else next(tied, groups[0])

    def _fix_datum(self) -> list[int]:
        """Shift the arrival times onto the datum, and give the stations that carry it."""
        settings, nodes = self._settings, self._nodes
        errors_s = folded(self._arrivals_s - self._adopted_s - (self._arrivals_s - self._adopted_s)[nodes[0]])
        named = settings.reference_stations
        members = [node for node in nodes if not named or self._names[node] in named]
        self._arrivals_s = self._adopted_s + errors_s - errors_s[members or nodes].mean()
        if settings.calibrations:
            series = self.series()
            shifts_s = {item: self._shift_s(item, series) for item in settings.calibrations}
            usable = {item: shift_s for item, shift_s in shifts_s.items() if shift_s is not None}
            if usable:
                self._arrivals_s += sum(usable.values()) / len(usable)
                self._calibrated = True
                return [self._names.index(item.station) for item in usable if item.station] or nodes
        if not members:
            raise UserError(
                f"no reference station ({', '.join(named)}) is heard together with the others, so the datum "
                "is unknown: name another in `[solver] reference`, or remove that key"
            )
        return members

    def _shift_s(self, calibration: Calibration, series: EpochSeries) -> float | None:
        """What one calibration says must be added to every delay."""
        if calibration.station is None:
            known = ~np.isnan(series.clock_s)
            solved_s = datum.clock_at(
                series.times_s[known], series.clock_s[known], calibration.time_s, self._settings.epoch_s
            )
            return None if solved_s is None else fold(solved_s - calibration.value_s)
        if calibration.station not in (self._names[node] for node in self._nodes):
            return None
        index = self._names.index(calibration.station)
        near = abs(series.times_s - calibration.time_s) <= self._settings.window_s / 2
        delays_s = series.delays_s[near & ~np.isnan(series.delays_s[:, index]), index]
        return fold(calibration.value_s - float(delays_s.mean())) if len(delays_s) else None

    def solution(self) -> Solution:
        estimates, undetermined = {}, {}
        for index, station in enumerate(self._settings.stations):
            if index in self._nodes:
                figures = (self._arrivals_s, self._sds_s, self._variances_s2)
                arrival_s, sd_s, variance_s2 = (float(column[index]) for column in figures)
                estimates[station.name] = datum.estimate(
                    self._settings, station, arrival_s, sd_s, variance_s2, round(self._counts[index])
                )
            elif index in self._untied:
                undetermined[station.name] = datum.untied([self._names[node] for node in self._nodes])
            else:
                heard = self._table.ticks[:, index].any() and not self._trusted
                undetermined[station.name] = datum.ALONE if heard else datum.NO_READINGS
        return Solution(datum.datum_of(self._settings, self._calibrated), estimates, undetermined)

    def series(self) -> EpochSeries:
        times_s, offsets_s = self._table.times_s, self._table.offsets_s
        if not self._nodes:
            return EpochSeries(times_s, np.full(offsets_s.shape, np.nan), np.full(len(times_s), np.nan))
        placed = ~np.isnan(self._arrivals_s)
        clock_s = np.zeros(len(times_s))
        if not self._trusted:
            # A station heard alone says nothing of its delay, but it still shows the clock.
            alone = ~np.isnan(offsets_s) & (np.count_nonzero(self._table.ticks, axis=1) == 1)[:, None]
            shares = shares_of((self._weights + alone) * placed)
            clocks_s = np.nan_to_num(offsets_s - self._arrivals_s)
            centres_s = clocks_s[np.arange(len(shares)), shares.argmax(1)]
            clock_s = folded(centres_s + (shares * folded(clocks_s - centres_s[:, None])).sum(1))
            clock_s[~shares.any(1)] = np.nan
        taus_s = np.array([station.tau_s for station in self._settings.stations])
        delays_s = taus_s + folded(offsets_s - clock_s[:, None] - self._adopted_s)
        return EpochSeries(times_s, np.where(self._screened.accepted & placed, delays_s, np.nan), clock_s)
