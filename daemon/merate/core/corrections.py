"""Absolute reduction: takes the tabulated offsets of the clock and of the emissions out of ticks."""

import numpy as np

from merate.core.columns import Flags, TickColumns
from merate.core.epochs import Rejections
from merate.core.settings import Settings


def corrected(settings: Settings, ticks: TickColumns, rejected: Rejections) -> TickColumns:
    """Ticks from outside a table's dates are dropped and counted."""
    if not settings.clock_table and not settings.emission_tables:
        return ticks
    offsets_s = ticks.offsets_s.copy()
    tables = [(np.ones(len(offsets_s), bool), settings.clock_table)]
    tables += [
        (ticks.stations == index, settings.emission_tables.get(station.name))
        for index, station in enumerate(settings.stations)
    ]
    for rows, table in tables:
        if table:
            offsets_s[rows] -= np.interp(ticks.seconds[rows], table.times_s, table.values_s, np.nan, np.nan)
    outside = np.isnan(offsets_s)
    count(settings, ticks, outside, "outside_table", rejected)
    return ticks._replace(offsets_s=offsets_s).where(~outside)


def count(settings: Settings, ticks: TickColumns, rows: Flags, reason: str, rejected: Rejections) -> None:
    for index, amount in enumerate(np.bincount(ticks.stations[rows]).tolist()):
        if amount:
            rejected[settings.stations[index].name, reason] += amount
