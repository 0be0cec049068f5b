"""One solution over a whole log. With every reading at hand it needs no warm-up, and it is vectorised."""

from collections import Counter
from collections.abc import Collection
from typing import Literal

import numpy as np

from merate.core.batch.paper import paper_solution
from merate.core.batch.robust import EpochSeries, RobustFit
from merate.core.columns import TickColumns
from merate.core.corrections import corrected
from merate.core.epochs import Rejections
from merate.core.results import Solution
from merate.core.settings import Settings

__all__ = ["EpochSeries", "Method", "residuals", "solve"]

Method = Literal["robust", "paper"]


def solve(
    settings: Settings,
    ticks: TickColumns,
    method: Method = "robust",
    exclude: Collection[str] = (),
    rejected: Rejections | None = None,
) -> Solution:
    rejected = Counter() if rejected is None else rejected
    ticks = _prepared(settings, ticks, exclude, rejected)
    found = (
        paper_solution(settings, ticks)
        if method == "paper"
        else RobustFit(settings, ticks, rejected).solution()
    )
    undetermined = {name: reason for name, reason in found.undetermined.items() if name not in exclude}
    return Solution(found.datum, found.stations, undetermined)


def residuals(settings: Settings, ticks: TickColumns, exclude: Collection[str] = ()) -> EpochSeries:
    """Each epoch's delays and clock, by the default method."""
    return RobustFit(settings, _prepared(settings, ticks, exclude, Counter()), Counter()).series()


def _prepared(
    settings: Settings, ticks: TickColumns, exclude: Collection[str], rejected: Rejections
) -> TickColumns:
    if exclude:
        wanted = np.array([station.name not in exclude for station in settings.stations])
        ticks = ticks.where(wanted[ticks.stations])
    if (np.diff(ticks.seconds) < 0).any():
        ticks = ticks.where(np.argsort(ticks.seconds, kind="stable"))
    return corrected(settings, ticks, rejected)
