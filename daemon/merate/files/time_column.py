"""Which of a table's columns give the time, in what form, and their reading in bulk."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from merate.core.columns import Floats
from merate.files.cells import Cells
from merate.files.headers import DATE_WORDS, Heading
from merate.files.layout import Layout
from merate.files.numbers import NumberStyle, is_blank, is_number
from merate.files.times import (
    DAY_S,
    EARLIEST_S,
    LATEST_S,
    TimeFormat,
    UnknownDateOrder,
    has_clock,
    is_date,
    parse_clock,
    parse_date,
    scale_and_zero,
)
from merate.names import quoted

# The years 1900 to 2100 as Modified Julian Dates.
_MJD_RANGE = (15_020, 88_069)
_JD_RANGE = (2_415_020, 2_488_070)
# As a spreadsheet's day number this is the year 2050, so anything later is an MJD.
_LATEST_SPREADSHEET_DAY = 54_789
# Among dates, a smaller number is a stray one rather than a Unix time.
_LEAST_UNIX_AMONG_DATES = 1e8
_CLOCK_SHAPE = re.compile(r"\s*\d\d?(?:[:h]\d\d|\.\d\d\.\d\d\s*$)")
_ISO_LINE = b"0000-00-00T00:00:00Z\n"
_ISO_MARKS = [at for at, character in enumerate(_ISO_LINE) if character != ord("0")]
_ISO_LENGTH = _ISO_LINE.index(b"Z")


class UnclearTime(Exception):
    """The message names the cause and the cure."""


@dataclass(frozen=True)
class TimeColumns:
    date: int
    clock: int | None
    clock_in_seconds: bool
    time_format: TimeFormat | None
    counts: tuple[float, float] | None
    """The scale and zero of a column of numbers; None for one of dates."""
    style: NumberStyle

    def read(self, cells: Cells) -> Floats:
        """Unix seconds, with NaN where there is no readable time."""
        dates = cells.columns[self.date]
        times_s = self._counts_s(dates, *self.counts) if self.counts else _iso_s(dates)
        if times_s is None:
            times_s = _each(self._date_s, dates)
        if self.clock is not None:
            times_s += _each(
                self._number if self.clock_in_seconds else parse_clock, cells.columns[self.clock]
            )
        return np.where((times_s >= EARLIEST_S) & (times_s < LATEST_S), times_s, np.nan)

    def _number(self, cell: str) -> float:
        return self.style.parse(cell)[0]

    def _date_s(self, cell: str) -> float:
        if not is_date(cell) and (number := self._number(cell)) >= _LEAST_UNIX_AMONG_DATES:
            return number
        return parse_date(cell, self.time_format)

    def _counts_s(self, cells: list[str], scale: float, zero: float) -> Floats:
        def one(cell: str) -> float:
            return (self._number(cell) - zero) * scale if is_number(cell) else parse_date(cell)

        with np.errstate(over="ignore"):
            times_s = (self.style.parse_plain(cells) - zero) * scale
        others = np.flatnonzero(np.isnan(times_s))
        times_s[others] = _each(one, [cells[index] for index in others])
        return times_s


def _each(parse: Callable[[str], float], cells: list[str]) -> Floats:
    """A time is repeated for each station, so each distinct cell is parsed once."""
    values = {}
    for cell in dict.fromkeys(cells):
        try:
            values[cell] = parse(cell)
        except UnknownDateOrder:
            raise UnclearTime(
                f"nothing shows whether {quoted(cell.strip())} has the day or the month first; "
                "pass --time-format day-first or --time-format month-first"
            ) from None
        except ValueError:
            values[cell] = math.nan
    return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))


def _iso_s(cells: list[str]) -> Floats | None:
    """The quick way, if every cell is as merate writes it."""
    data = "\n".join([*cells, ""]).encode()
    if len(data) != len(cells) * len(_ISO_LINE):
        return None
    grid = np.frombuffer(data, np.uint8).reshape(-1, len(_ISO_LINE))
    marks = np.frombuffer(_ISO_LINE, np.uint8)[_ISO_MARKS]
    digits = np.count_nonzero(grid - np.uint8(ord("0")) < 10)
    if digits != len(cells) * _ISO_LINE.count(b"0") or (grid[:, _ISO_MARKS] != marks).any():
        return None
    stamps = np.ascontiguousarray(grid[:, :_ISO_LENGTH]).view(f"S{_ISO_LENGTH}")[:, 0]
    try:
        return stamps.astype("datetime64[s]").astype(np.float64)
    except ValueError:
        return None


def _mostly(holds: Callable[[str], object], cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(map(bool, map(holds, filled))) > len(filled)


def _holds_dates(heading: Heading, cells: list[str]) -> bool:
    """20260301 is a Unix time too, of August 1970, so its heading decides."""
    compact_lengths = (8, 12, 14) if heading.words & DATE_WORDS else (12, 14)
    return _mostly(
        lambda cell: is_date(cell) and (not cell.strip().isdigit() or len(cell.strip()) in compact_lengths),
        cells,
    )


def _count_format(heading: Heading, numbers: list[float]) -> TimeFormat:
    if heading.mentions("mjd", "modified"):
        return "mjd"
    if heading.mentions("jd", "julian"):
        return "jd"
    if heading.unit_s or heading.mentions("unix", "sec", "second", "seconds"):
        return "unix"
    first, last = min(numbers, default=0.0), max(numbers, default=0.0)
    if _JD_RANGE[0] <= first and last <= _JD_RANGE[1]:
        raise UnclearTime(
            f"the time {first:.12g} could be a Julian Date or Unix seconds; pass --time-format jd or unix"
        )
    if not (_MJD_RANGE[0] <= first and last <= _MJD_RANGE[1]):
        if heading.words & DATE_WORDS and 0 < last < _MJD_RANGE[0]:
            raise UnclearTime(
                f"{first:.12g} in the column {quoted(heading.text)} is not a whole date; "
                "give the year, month and day in one column"
            )
        return "unix"
    in_days = heading.words & DATE_WORDS or not all(number.is_integer() for number in numbers)
    if in_days and first > _LATEST_SPREADSHEET_DAY:
        return "mjd"
    raise UnclearTime(
        f"the time {first:.12g} could be an MJD, a spreadsheet's day number or Unix seconds; "
        "pass --time-format mjd, spreadsheet or unix"
    )


def _clock_column(layout: Layout, sample: Cells, date: int) -> tuple[int | None, bool]:
    """The column with the time of day, and whether it is a count of seconds."""
    others = [column for column in layout.time_columns if column != date]
    for column in (*others, *range(date + 1, min(date + 2, len(layout.headings)))):
        if _mostly(_CLOCK_SHAPE.match, sample.columns[column]):
            return column, False
    for column in others:
        heading = layout.headings[column]
        if (
            heading.mentions("mjd", "jd", "julian", "unix", "epoch", "timestamp")
            or heading.words <= DATE_WORDS
        ):
            continue
        if heading.unit_s == 1 or heading.mentions("sod", "sec", "second", "seconds"):
            return column, True
        if _mostly(is_number, sample.columns[column]):
            raise UnclearTime(
                f"the column {quoted(heading.text)} holds numbers, not times of day; write them as 13:45:00, "
                "or head it sod if they are seconds of the day"
            )
    return None, False


def find_time_columns(
    layout: Layout, sample: Cells, time_format: TimeFormat | None, style: NumberStyle
) -> TimeColumns:
    columns, headings = layout.time_columns, layout.headings
    dated = [at for at in columns if _holds_dates(headings[at], sample.columns[at])]
    if whole := [at for at in dated if _mostly(has_clock, sample.columns[at])]:
        return TimeColumns(whole[0], None, False, time_format, None, style)
    if dated:
        return TimeColumns(dated[0], *_clock_column(layout, sample, dated[0]), time_format, None, style)
    counted = [at for at in columns if _mostly(is_number, sample.columns[at])]
    if not counted:
        if any(_mostly(_CLOCK_SHAPE.match, sample.columns[at]) for at in columns):
            raise UnclearTime("it has times of day but no dates; add a column headed date")
        return TimeColumns(columns[0], None, False, time_format, None, style)
    date = next((at for at in counted if headings[at].mentions("mjd", "unix", "jd", *DATE_WORDS)), counted[0])
    numbers = _each(lambda cell: style.parse(cell)[0], sample.columns[date])
    finite = numbers[np.isfinite(numbers)].tolist()
    if time_format in (None, "day-first", "month-first"):
        time_format = _count_format(headings[date], finite)
    counts = scale_and_zero(time_format, median_low(finite or [0.0]))
    clock = _clock_column(layout, sample, date) if counts[0] == DAY_S else (None, False)
    return TimeColumns(date, *clock, time_format, counts, style)
