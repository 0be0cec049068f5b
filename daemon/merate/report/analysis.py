"""Everything that a report shows, worked out from the ticks."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from merate.core.batch import Method, residuals, solve
from merate.core.batch.arrays import folded
from merate.core.columns import Floats, TickColumns
from merate.core.results import Alert, Solution
from merate.core.settings import Settings
from merate.report.deviations import Deviation, deviations
from merate_drivers.errors import UserError

Period = Literal["year", "month"]

# Beyond a year and a half, months would make too long a table.
_LONGEST_BY_MONTH_S = 550 * 86_400
_DATUMS_OF_A_KNOWN_CLOCK = ("trusted", "clock-table")
# The clock's rate is the median over this many parts of the period, of which a step spoils only one.
_RATE_SPANS = 21


class Episode(NamedTuple):
    """An alert from its firing to its end. Either may lie outside the period."""

    fired: Alert | None
    resolved: Alert | None

    @property
    def alert(self) -> Alert:
        alert = self.fired or self.resolved
        assert alert
        return alert


class Series(NamedTuple):
    times_s: Floats
    values_s: Floats
    deviations: list[Deviation]


class Clock(NamedTuple):
    series: Series
    """Unwrapped."""
    rate_ratio: float | None
    """How fast it usually gains, which a step does not change."""


@dataclass(frozen=True)
class Analysis:
    settings: Settings
    method: Method
    first_s: int
    last_s: int
    readings: Mapping[str, int]
    overall: Solution
    by_period: Mapping[str, Solution]
    without: Mapping[str, Solution]
    """By the station that is left out."""
    delays: Mapping[str, Series]
    clock: Clock | None
    """None if the clock is known, and so not solved for."""
    episodes: list[Episode]


def episodes(alerts: Iterable[Alert]) -> list[Episode]:
    found: list[Episode] = []
    open_at: dict[tuple[str, str | None], int] = {}
    for alert in alerts:
        key = (alert.kind, alert.subject)
        if alert.state == "firing":
            open_at[key] = len(found)
            found.append(Episode(alert, None))
        elif key in open_at:
            index = open_at.pop(key)
            found[index] = found[index]._replace(resolved=alert)
        else:
            found.append(Episode(None, alert))
    return found


def common_shift_s(part: Solution, whole: Solution, names: Iterable[str] = ()) -> float:
    """How far the Δτ of those stations, or of all that both have, lie above the whole's on average."""
    shared = [name for name in part.stations if name in whole.stations]
    chosen = [name for name in names if name in shared] or shared
    shifts_s = [part.stations[name].delta_tau_s - whole.stations[name].delta_tau_s for name in chosen]
    return fmean(shifts_s or [0.0])


def _on_datum_of(whole: Solution, part: Solution, settings: Settings) -> Solution:
    """A period that lacks a station or a calibration would otherwise have a zero of its own."""
    same_zero = part.datum == whole.datum and part.stations.keys() == whole.stations.keys()
    if same_zero or whole.datum in _DATUMS_OF_A_KNOWN_CLOCK:
        return part
    shift_s = common_shift_s(part, whole, settings.reference_stations)
    stations = {
        name: replace(its, delta_tau_s=its.delta_tau_s - shift_s, delay_s=its.delay_s + shift_s)
        for name, its in part.stations.items()
    }
    return replace(part, datum=whole.datum, stations=stations)


def _solve_part(
    whole: Solution, settings: Settings, ticks: TickColumns, method: Method, exclude: Collection[str] = ()
) -> Solution:
    """A part may lack the reference stations or the calibration. It then borrows the whole's zero."""
    try:
        part = solve(settings, ticks, method, exclude)
    except UserError:
        part = solve(replace(settings, reference_stations=()), ticks, method, exclude)
    return part if exclude and part.datum == whole.datum else _on_datum_of(whole, part, settings)


def _periods(ticks: TickColumns, period: Period | None) -> dict[str, TickColumns]:
    by_year = period == "year" if period else ticks.seconds[-1] - ticks.seconds[0] > _LONGEST_BY_MONTH_S
    calendar = ticks.seconds.astype("datetime64[s]").astype("datetime64[Y]" if by_year else "datetime64[M]")
    labels, starts = np.unique(calendar, return_index=True)
    ends = [*starts[1:], len(calendar)]
    return {str(label): ticks.where(slice(*rows)) for label, *rows in zip(labels, starts, ends, strict=True)}


def _series(times_s: Floats, values_s: Floats, epoch_s: int) -> Series:
    present = ~np.isnan(values_s)
    return Series(times_s[present], values_s[present], deviations(times_s, values_s, epoch_s))


def solved_clock(times_s: Floats, offsets_s: Floats, epoch_s: int) -> Clock | None:
    """From offsets modulo 1 s, with NaN where there is none."""
    times_s, offsets_s = times_s[~np.isnan(offsets_s)], offsets_s[~np.isnan(offsets_s)]
    if len(times_s) < 2:
        return Clock(_series(times_s, offsets_s, epoch_s), None) if len(times_s) else None
    # A bare crystal gains whole seconds during a gap, so the offsets are unwrapped about its rate.
    rough_s = np.median(folded(np.diff(offsets_s)) / np.diff(times_s)) * (times_s - times_s[0])
    offsets_s = rough_s + np.unwrap(offsets_s - rough_s, period=1)
    marks = np.unique(np.linspace(0, len(times_s) - 1, _RATE_SPANS + 1).astype(int))
    rate_ratio = float(np.median(np.diff(offsets_s[marks]) / np.diff(times_s[marks])))
    return Clock(_series(times_s, offsets_s, epoch_s), rate_ratio)


def analyse(
    settings: Settings,
    ticks: TickColumns,
    alerts: Iterable[Alert],
    method: Method = "robust",
    period: Period | None = None,
    rejected: Counter[tuple[str, str]] | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> Analysis:
    """The ticks are in order of time. `advance` is told of each share of the work, up to 1."""
    names = [station.name for station in settings.stations]
    overall = solve(settings, ticks, method, rejected=rejected)
    clock_is_known = overall.datum in _DATUMS_OF_A_KNOWN_CLOCK
    # On a free clock, one of two stations left alone says nothing.
    left_out = list(overall.stations) if len(overall.stations) > (1 if clock_is_known else 2) else []
    step = 1 / (len(left_out) + 4)
    advance(step)
    parts = _periods(ticks, period)
    by_period = {
        label: _solve_part(overall, settings, its, method) if len(parts) > 1 else overall
        for label, its in parts.items()
    }
    advance(step)
    without = {}
    for name in left_out:
        without[name] = _solve_part(overall, settings, ticks, method, exclude=(name,))
        advance(step)
    # The plots must share the tables' zero, and the formula's is always the mean.
    free = replace(settings, trusted_clock=False, clock_table=None, reference_stations=(), calibrations=())
    series = residuals(free if method == "paper" else settings, ticks)
    times_s = series.times_s.astype(np.float64)
    advance(step)
    delays = {
        name: _series(times_s, series.delays_s[:, index], settings.epoch_s)
        for index, name in enumerate(names)
        if name in overall.stations
    }
    clock = None if clock_is_known else solved_clock(times_s, series.clock_s, settings.epoch_s)
    advance(step)
    return Analysis(
        settings=settings,
        method=method,
        first_s=int(ticks.seconds[0]),
        last_s=int(ticks.seconds[-1]),
        readings=dict(zip(names, np.bincount(ticks.stations, minlength=len(names)).tolist(), strict=True)),
        overall=overall,
        by_period=by_period,
        without=without,
        delays={name: its for name, its in delays.items() if len(its.times_s)},
        clock=clock,
        episodes=episodes(alerts),
    )
