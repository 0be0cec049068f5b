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
from merate.files.plain_log import HEADER
from merate.files.reading import Notes, ReadOptions
from merate.files.spool import temporary_room
from merate.files.text import Block
from merate.files.time_column import TimeReader
from merate.files.time_layout import UnclearTime, find_time_layout
from merate.files.times import date_order_shown, needs_date_order
from merate.names import name_key, quoted
from merate_drivers.errors import UserError
from merate_drivers.units import format_duration

_SAMPLE_ROWS = 200
# Of one line. What searches a title for a unit or a sign is slow on a longer one.
_MAX_TITLE_LENGTH = 300
_UNIT_WORDS = frozenset({"unit", "units", "unità", "einheit", "unité"})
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
            start = quoted(next(line for line in lines if line.strip()).strip())
            raise UserError(
                f"{name}: no header with a time column was found, and it starts {start}; a table needs a row "
                "for each time, under a line that names the columns, as in time,station,offset_s "
                "(`merate decode` makes one from an instrument's capture)"
            )
        self.layout = layout
        for index in rows_in_title(layout, lines):
            notes.skip(name, "row{s} above the header", head.first_line + index, lines[index])
        self.title = [line[:_MAX_TITLE_LENGTH] for line in lines[: layout.header_line or 0]]
        self._title_unit_s = unit_in_title(self.title)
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
            self._times = TimeReader(find_time_layout(layout, self.sample, options, self._style), self._style)
        except UnclearTime as unclear:
            raise UserError(f"{name}: {unclear}") from None
        used = (*layout.time_columns, *self._times.layout.columns)
        self.headings = {at: heading for at, heading in enumerate(layout.headings) if at not in used}
        """By column, all but those of the time."""
        units = (
            at for at, heading in self.headings.items() if heading.words and heading.words <= _UNIT_WORDS
        )
        self._unit_column = next(units, None)

    def holds_text(self, column: int) -> bool:
        filled = [cell for cell in self.sample.columns[column] if not is_blank(cell)]
        return 2 * sum(map(is_number, filled)) < len(filled)

    def rows(self) -> Iterator[Rows]:
        """Those that have a time. The others are counted in the notes."""
        self._say_how_times_are_read()
        times = self._times.layout
        unordered = not times.time_format and any(map(needs_date_order, self.sample.columns[times.date[0]]))
        for block in self._with_date_order_settled() if unordered else self._blocks:
            cells = self._split(block)
            try:
                times_s = self._times.read(cells)
            except UnclearTime as unclear:
                raise UserError(f"{self.name}: {unclear}") from None
            timeless = np.isnan(times_s)
            if timeless.any():
                for index in np.flatnonzero(timeless).tolist():
                    self._skip(cells.row(index), cells.lines[index], "row{s} with no readable time")
                kept = (~timeless).tolist()
                columns = [list(itertools.compress(column, kept)) for column in cells.columns]
                times_s, cells = (
                    times_s[~timeless],
                    Cells(columns, list(itertools.compress(cells.lines, kept))),
                )
            yield Rows(times_s, cells)
        if self._times.carried_dates:
            self.notes.say(f"{self.name}: a row with a time but no date is given the date above it")

    def values_s(self, cells: Cells, column: int) -> Floats:
        """A column in seconds, with NaN where it is empty, or unreadable and counted as such."""
        texts, unit_s = cells.columns[column], self._unit_s(self.headings[column])
        if self._unit_column is not None and not self.headings[column].unit_s:
            pairs = zip(texts, cells.columns[self._unit_column], strict=True)
            texts = [text if is_blank(text) else f"{text.strip()} {unit.strip()}" for text, unit in pairs]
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
            if not quiet:
                self._skip(
                    self.layout.dialect.split(text), line, "row{s} whose cells do not match the header"
                )

        return self.layout.dialect.split_block(block, len(self.layout.headings), on_misfit)

    def _skip(self, row: list[str], line: int, what: str) -> None:
        """Empty rows, rules and repeated headers hold no reading, and are not counted."""
        if "".join(row).strip().strip("-=_+|: ") and not self._is_header(row, line):
            self.notes.skip(self.name, what, line, self.layout.dialect.delimiter.join(row))

    def _is_header(self, row: list[str], line: int) -> bool:
        """Joined files repeat it. Under a different one, the rows would be misread."""
        if any(map(is_number, row)):
            return False
        headings = [parse_heading(cell) for cell in row if cell.strip()]
        if len(headings) < 2 or not any(heading.is_time for heading in headings):
            return False
        theirs = name_key("".join(heading.text for heading in headings))
        ours = HEADER if self.layout.header_line is None else [its.text for its in self.layout.headings]
        if theirs != name_key("".join(ours)):
            raise UserError(
                f"{self.name}, line {line}: another table starts here, with other columns or units; "
                "put each table in a file of its own, and name them all"
            )
        return True

    def _with_date_order_settled(self) -> Iterator[Block]:
        """Reads ahead, into a temporary file, as far as a date that shows the order."""
        with temporary_room(), tempfile.TemporaryFile("w+", encoding="ascii") as passed:
            for block in self._blocks:
                print(json.dumps(block), file=passed)
                dates = set(self._split(block, quiet=True).columns[self._times.layout.date[0]])
                if shown := Counter(filter(None, map(date_order_shown, dates))):
                    order = max(sorted(shown), key=shown.__getitem__)
                    self._times.layout = replace(self._times.layout, time_format=order)
                    self.notes.say(f"{self.name}: dates are read {order}")
                    break
            passed.seek(0)
            yield from (Block(*json.loads(line)) for line in passed)
        yield from self._blocks

    def _say_how_times_are_read(self) -> None:
        times = self._times.layout
        said_mjd = self._options.time_format or self.layout.headings[times.date[0]].mentions("mjd")
        if times.time_format == "mjd" and not said_mjd:
            self.notes.say(f"{self.name}: times are read as MJD")
        if times.zone is None:
            self.notes.say(f"{self.name}: times name no zone, and are read as UTC; if not, pass --zone")
