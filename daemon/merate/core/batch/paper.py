"""The 1975 report's formula, with nothing added."""

import numpy as np

from merate.core.batch.arrays import circular_mean, folded
from merate.core.batch.table import Cells
from merate.core.columns import TickColumns
from merate.core.results import Solution
from merate.core.settings import Settings
from merate.core.solver import datum


def paper_solution(settings: Settings, ticks: TickColumns) -> Solution:
    """In each epoch aᵢ = τᵢ + Eᵢ − offsetᵢ and Δτᵢ = aᵢ − mean(a); then the mean over the epochs."""
    cells = Cells.of(settings, ticks)
    adopted_s = np.array([settings.adopted_arrival_s(station) for station in settings.stations])
    a_s = adopted_s - cells.means_s(cells.one_of_each(ticks.offsets_s))
    heard = ~np.isnan(a_s)
    a_s = a_s[heard.sum(1) > 1]
    a_s = folded(a_s - circular_mean(a_s, 1)[:, None])
    errors_s = a_s - np.nanmean(a_s, axis=1, keepdims=True)
    estimates, undetermined = {}, {}
    for index, station in enumerate(settings.stations):
        own_s = errors_s[~np.isnan(errors_s[:, index]), index]
        if not len(own_s):
            undetermined[station.name] = datum.ALONE if heard[:, index].any() else datum.NO_READINGS
            continue
        sd_s = float(own_s.std(ddof=1)) if len(own_s) > 1 else np.nan
        arrival_s = float(adopted_s[index] - own_s.mean())
        estimates[station.name] = datum.estimate(
            settings, station, arrival_s, sd_s, sd_s**2 / len(own_s), len(own_s)
        )
    return Solution("zero-mean", estimates, undetermined)
