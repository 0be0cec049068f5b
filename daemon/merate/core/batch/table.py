"""Arranges ticks as a table of epochs × stations."""

from typing import NamedTuple

import numpy as np

from merate.core.batch.arrays import folded, quantum_s, scale_s, stepwise_medians
from merate.core.columns import Flags, Floats, Integers, TickColumns
from merate.core.corrections import count
from merate.core.epochs import MIN_TICKS_TO_SCREEN, Rejections
from merate.core.settings import Settings

# The clock's rate is the median over this many epochs: its error then adds under 2 % to a reading's variance.
_RATE_EPOCHS = 32


class Table(NamedTuple):
    times_s: Floats
    """The instant to which each epoch's readings are carried."""
    offsets_s: Floats
    """NaN where a station was not heard."""
    ticks: Integers


class Cells(NamedTuple):
    """Ticks in order of time, each with its place in the table."""

    ticks: TickColumns
    rows: Integers
    shape: tuple[int, int]

    @classmethod
    def of(cls, settings: Settings, ticks: TickColumns) -> "Cells":
        numbers = ticks.seconds // settings.epoch_s
        rows = np.cumsum(np.diff(numbers, prepend=numbers[:1]) > 0, dtype=np.int64)
        return cls(ticks, rows, (int(rows[-1]) + 1 if len(rows) else 0, len(settings.stations)))

    @property
    def numbers(self) -> Integers:
        return self.rows * self.shape[1] + self.ticks.stations

    def where(self, kept: Flags | Integers) -> "Cells":
        return Cells(self.ticks.where(kept), self.rows[kept], self.shape)

    def sums(self, values: Floats | None = None) -> Floats:
        sums = np.bincount(self.numbers, values, self.shape[0] * self.shape[1])
        return sums.reshape(self.shape).astype(float)

    def one_of_each(self, values: Floats) -> Floats:
        table = np.full(self.shape, np.nan)
        table[self.rows, self.ticks.stations] = values
        return table

    def means_s(self, around_s: Floats) -> Floats:
        """Of each cell's offsets, taken on the side of the circle where `around_s` is."""
        deviations_s = folded(self.ticks.offsets_s - around_s[self.rows, self.ticks.stations])
        with np.errstate(invalid="ignore"):
            return around_s + self.sums(deviations_s) / self.sums()


def screened_table(settings: Settings, ticks: TickColumns, rejected: Rejections) -> Table:
    """Each cell is the mean of its ticks without the wild ones, carried to the epoch's instant."""
    cells = Cells.of(settings, ticks)
    times_s = np.bincount(cells.rows, ticks.seconds) / np.bincount(cells.rows)
    counts = cells.sums()
    crowded = counts.max(initial=0) > 1
    if crowded:
        cells = _without_repeats(settings, cells, rejected)
    ages_s = cells.ticks.seconds - times_s[cells.rows]
    quanta_s = [
        quantum_s(ticks.offsets_s[ticks.stations == index]) for index in range(cells.shape[1] * crowded)
    ]
    if ages_s.any() and not settings.clock_is_known:
        offsets_s = cells.ticks.offsets_s - _rates(cells)[cells.rows] * ages_s
        cells = cells._replace(ticks=cells.ticks._replace(offsets_s=offsets_s))
    if not crowded:
        return Table(times_s, cells.one_of_each(cells.ticks.offsets_s), counts.astype(np.int64))
    medians_s = _medians_s(cells)
    wild = _wild(cells, medians_s, quanta_s)
    count(settings, cells.ticks, wild, "wild", rejected)
    cells = cells.where(~wild)
    return Table(times_s, cells.means_s(medians_s), cells.sums().astype(np.int64))


def _without_repeats(settings: Settings, cells: Cells, rejected: Rejections) -> Cells:
    """Also puts each cell's ticks together, in order of time."""
    cells = cells.where(np.lexsort((cells.ticks.offsets_s, cells.ticks.seconds, cells.numbers)))
    repeated = np.append(False, np.all([np.diff(column) == 0 for column in cells.ticks], axis=0))
    count(settings, cells.ticks, repeated, "duplicate", rejected)
    return cells.where(~repeated)


def _rates(cells: Cells) -> Floats:
    """The clock's rate in each epoch, from each station against itself in the epoch before."""
    moves_s = folded(np.diff(cells.one_of_each(cells.ticks.offsets_s), axis=0))
    rates = moves_s / np.diff(cells.one_of_each(cells.ticks.seconds.astype(float)), axis=0)
    rows, columns = np.nonzero(~np.isnan(rates))
    if not len(rows):
        return np.zeros(cells.shape[0])
    medians = stepwise_medians(rates[rows, columns], _RATE_EPOCHS * cells.shape[1])
    by_epoch: Floats = medians[np.minimum(np.searchsorted(rows, np.arange(cells.shape[0])), len(rows) - 1)]
    return by_epoch


def _medians_s(cells: Cells) -> Floats:
    angles = 2 * np.pi * cells.ticks.offsets_s
    centres_s = np.arctan2(cells.sums(np.sin(angles)), cells.sums(np.cos(angles))) / (2 * np.pi)
    numbers = cells.numbers
    order = np.lexsort((folded(cells.ticks.offsets_s - centres_s.ravel()[numbers]), numbers))
    _, firsts, counts = np.unique(numbers[order], return_index=True, return_counts=True)
    middles = cells.where(order[firsts + counts // 2])
    return middles.one_of_each(middles.ticks.offsets_s)


def _wild(cells: Cells, medians_s: Floats, quanta_s: list[float]) -> Flags:
    numbers, stations = cells.numbers, cells.ticks.stations
    deviations_s = folded(cells.ticks.offsets_s - medians_s.ravel()[numbers])
    # Successive differences, unlike deviations from the median, are not zero by construction.
    differences_s, paired = np.diff(deviations_s) / np.sqrt(2), np.diff(numbers) == 0
    gates_s = np.array(
        [
            scale_s(differences_s[paired & (stations[1:] == index)], step_s)[1]
            for index, step_s in enumerate(quanta_s)
        ]
    )
    wild: Flags = (np.abs(deviations_s) > gates_s[stations]) & (
        cells.sums().ravel()[numbers] >= MIN_TICKS_TO_SCREEN
    )
    return wild
