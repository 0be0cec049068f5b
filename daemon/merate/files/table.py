"""A text table with a time in each row. Logs and correction tables are both read through it."""

import itertools
import json
import math
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from merate.core.columns import Floats
from merate.files.cells import Cells
from merate.files.headers import Heading, parse_heading, unit_in_title
from merate.files.layout import find_layout, rows_in_title
from merate.files.numbers import AmbiguousMark, NumberStyle, is_blank, is_number
from merate.files.reading import Notes, ReadOptions
from merate.files.text import Block
from merate.files.time_column import UnclearTime, find_time_columns
from merate.files.times import date_order_shown, has_zone, needs_date_order
from merate.names import name_key, quoted
from merate_drivers.errors import UserError
from merate_drivers.units import format_duration

_SAMPLE_ROWS = 200
# Beyond this a float holds no useful fraction of a second. A counter's 9.91E37 means "no reading".
_MAX_VALUE_S = 1e10


class Rows(NamedTuple):
    times_s: Floats
    cells: Cells


class Table:
    def __init__(
        self, name: str, head: Block, rest: Iterator[Block], options: ReadOptions, notes: Notes
    ) -> None:
        self.name, self.notes, self._options = name, notes, options
        lines = head.lines()
        layout = find_layout(lines)
        if layout is None:
            raise UserError(
                f"{name}: no header with a time column was found; the first line should name the columns, "
                "as in time,station,offset_s"
            )
        self.layout = layout
        for index in rows_in_title(layout, lines):
            notes.skip(name, "row{s} above the header", head.first_line + index, lines[index])
        self._title_unit_s = unit_in_title(lines[: layout.first_row])
        body = lines[layout.first_row :]
        first_line = head.first_line + layout.first_row
        self._blocks = itertools.chain([Block(first_line, "\n".join([*body, ""]))], rest)
        self.sample = self._split(Block(first_line, "\n".join([*body[:_SAMPLE_ROWS], ""])), quiet=True)
        self._style = (
            NumberStyle(options.decimal_mark, certain=True)
            if options.decimal_mark
            else NumberStyle.guess(itertools.chain(*self.sample.columns), layout.dialect.delimiter)
        )
        try:
            self._times = find_time_columns(layout, self.sample, options.time_format, self._style)
        except UnclearTime as unclear:
            raise UserError(f"{name}: {unclear}") from None
        used = (*layout.time_columns, self._times.clock)
        self.headings = {at: heading for at, heading in enumerate(layout.headings) if at not in used}
        """By column, all but those of the time."""

    def holds_text(self, column: int) -> bool:
        filled = [cell for cell in self.sample.columns[column] if not is_blank(cell)]
        return 2 * sum(map(is_number, filled)) < len(filled)

    def rows(self) -> Iterator[Rows]:
        """Those that have a time. The others are counted in the notes."""
        self._say_how_times_are_read()
        unordered = self._times.time_format is None and any(
            map(needs_date_order, self.sample.columns[self._times.date])
        )
        for block in self._with_date_order_settled() if unordered else self._blocks:
            cells = self._split(block)
            try:
                times_s = self._times.read(cells)
            except UnclearTime as unclear:
                raise UserError(f"{self.name}: {unclear}") from None
            timeless = np.isnan(times_s)
            if timeless.any():
                for index in np.flatnonzero(timeless).tolist():
                    self._skip_timeless(cells.row(index), cells.lines[index])
                kept = (~timeless).tolist()
                columns = [list(itertools.compress(column, kept)) for column in cells.columns]
                times_s, cells = (
                    times_s[~timeless],
                    Cells(columns, list(itertools.compress(cells.lines, kept))),
                )
            yield Rows(times_s, cells)

    def values_s(self, cells: Cells, column: int) -> Floats:
        """A column in seconds, with NaN where it is empty, or unreadable and counted as such."""
        texts, unit_s = cells.columns[column], self._unit_s(self.headings[column])
        with np.errstate(over="ignore"):
            values_s = self._style.parse_plain(texts) * (unit_s or math.nan)
        for index in np.flatnonzero(~(np.abs(values_s) < _MAX_VALUE_S)).tolist():
            text = texts[index]
            blank = not text or is_blank(text)
            values_s[index] = math.nan if blank else self._value_s(text, column, unit_s, cells.lines[index])
        return values_s

    def _value_s(self, cell: str, column: int, column_unit_s: float | None, line: int) -> float:
        try:
            number, unit_s = self._style.parse(cell)
        except AmbiguousMark:
            raise UserError(
                f"{self.name}, line {line}: the mark in {quoted(cell.strip())} may set off decimals or "
                "thousands; pass --decimal comma or --decimal point"
            ) from None
        except ValueError:
            number, unit_s = math.nan, 1.0
        if not (unit_s := unit_s or column_unit_s):
            raise UserError(
                f"{self.name}: the column {quoted(self.headings[column].text)} names no known unit; "
                "pass --unit s, ms, us, ns or 0.1ms, or write it in the heading, as in (ms)"
            )
        if abs(number * unit_s) < _MAX_VALUE_S:
            return number * unit_s
        self.notes.skip(self.name, "unreadable number{s}", line, cell)
        return math.nan

    def _unit_s(self, heading: Heading) -> float | None:
        flag_s = self._options.unit_s
        if heading.unit_s:
            if flag_s and flag_s != heading.unit_s:
                self.notes.say(f"{self.name}: --unit is not applied to columns that name their own unit")
            return heading.unit_s
        if flag_s:
            return flag_s
        if self._title_unit_s:
            self.notes.say(
                f"{self.name}: the unit is {format_duration(self._title_unit_s)}, as its title says"
            )
            return self._title_unit_s
        if (
            self.layout.header_line is None
            and not (abs(self._style.parse_plain(self.sample.columns[-1])) >= 1).any()
        ):
            self.notes.say(f"{self.name} has no header, so it is read as time,station,offset_s")
            return 1.0
        return None

    def _split(self, block: Block, *, quiet: bool = False) -> Cells:
        def on_misfit(line: int, text: str) -> None:
            if not quiet and not self._is_header(self.layout.dialect.split(text), line):
                self.notes.skip(self.name, "row{s} whose cells do not match the header", line, text)

        return self.layout.dialect.split_block(block, len(self.layout.headings), on_misfit)

    def _skip_timeless(self, row: list[str], line: int) -> None:
        if "".join(row).strip() and not self._is_header(row, line):
            text = self.layout.dialect.delimiter.join(row)
            self.notes.skip(self.name, "row{s} with no readable time", line, text)

    def _is_header(self, row: list[str], line: int) -> bool:
        """Joined files repeat it. Under a different one, the rows would be misread."""
        if any(map(is_number, row)):
            return False
        headings = [parse_heading(cell) for cell in row if cell.strip()]
        if len(headings) < 2 or not any(heading.is_time for heading in headings):
            return False
        theirs = [name_key(heading.text) for heading in headings]
        ours = [name_key(heading.text) for heading in self.layout.headings if heading.text]
        if theirs != ours and not (
            self.layout.header_line is None and theirs == ["time", "station", "offsets"]
        ):
            raise UserError(
                f"{self.name}, line {line}: another table starts here, with other columns or units; "
                "put each table in a file of its own, and name them all"
            )
        return True

    def _with_date_order_settled(self) -> Iterator[Block]:
        """Reads ahead, into a temporary file, as far as a date that shows the order."""
        with tempfile.TemporaryFile("w+", encoding="ascii") as passed:
            for block in self._blocks:
                print(json.dumps(block), file=passed)
                dates = set(self._split(block, quiet=True).columns[self._times.date])
                if shown := Counter(filter(None, map(date_order_shown, dates))):
                    self._times = replace(self._times, time_format=max(sorted(shown), key=shown.__getitem__))
                    self.notes.say(f"{self.name}: dates are read {self._times.time_format}")
                    break
            passed.seek(0)
            yield from (Block(*json.loads(line)) for line in passed)
        yield from self._blocks

    def _say_how_times_are_read(self) -> None:
        times, headings = self._times, self.layout.headings
        if times.time_format == "mjd" and not (
            self._options.time_format or headings[times.date].mentions("mjd")
        ):
            self.notes.say(f"{self.name}: times are read as MJD")
        column = times.date if times.clock is None else times.clock
        said_utc = any(headings[at].mentions("utc", "ut", "gmt") for at in (times.date, column))
        clocks = [cell for cell in self.sample.columns[column] if ":" in cell]
        if clocks and not (said_utc or times.counts or has_zone(clocks[0])):
            self.notes.say(f"{self.name}: times name no zone, and are read as UTC")
