"""Finds a table's delimiter and header among the titles, comments and units around them."""

import re
from dataclasses import dataclass, replace

from merate.files.cells import SPACES, Dialect, header_splits, is_comment
from merate.files.headers import Heading, parse_heading, parse_unit
from merate.files.numbers import is_blank, is_number
from merate.files.plain_log import HEADER
from merate.files.times import is_date

# The rarer a mark is in prose, the more it means.
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
# No title is longer.
_MAX_TITLE_LINES = 500
# Lines that may pass for a header, each in a few dialects, between the true one and its first row.
_MAX_CANDIDATES = 12
# A row of frequencies or a rule may stand between the header and its units.
_MAX_LINES_TO_UNITS = 2
# Sixty-four stations, each with a few columns of remarks.
MAX_COLUMNS = 300


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    headings: tuple[Heading, ...]
    time_columns: tuple[int, ...]
    header_line: int | None
    """An index into the lines, as is `first_row`."""
    first_row: int
    commented: bool = False


def _is_time(cell: str) -> bool:
    return is_date(cell) or is_number(cell) or bool(re.match(r"\s*\d\d?:\d\d", cell))


def _headers(line: str, index: int, named: bool) -> list[Layout]:
    """The ways in which a line can be a header. With no heading that names it, time is the first column."""
    layouts = []
    commented = line.lstrip().startswith(("#", "%"))
    # Blanked and not cut off, so that the headings stay over their columns.
    text = re.sub(r"^[\s#%]+", lambda marks: " " * len(marks[0]), line) if commented else line
    splits = (split for mark in _DELIMITERS if mark in text for split in header_splits(text, mark))
    for dialect, cells in splits:
        if not 2 <= len(cells) <= MAX_COLUMNS or any(map(is_date, cells)):
            continue
        headings = tuple(map(parse_heading, cells))
        times = tuple(column for column, heading in enumerate(headings) if heading.is_time) if named else (0,)
        if times and (named or not any(map(is_number, cells))):
            layouts.append(Layout(dialect, headings, times, index, index + 1, commented))
    return layouts


def _fitted(layout: Layout, line: str, named: bool) -> Layout | None:
    """The layout, if that line is a row of it: a time, and a number under some other heading."""
    cells = layout.dialect.split(line)
    if layout.dialect.delimiter == SPACES and len(cells) != len(layout.headings):
        layout = replace(layout, dialect=replace(layout.dialect, joins_clock=True))
        cells = layout.dialect.split(line)
        if len(cells) != len(layout.headings):
            return None
    pairs = list(enumerate(zip(layout.headings, cells, strict=False)))
    timed = any(
        (_is_time if named else is_date)(cell) for at, (_, cell) in pairs if at in layout.time_columns
    )
    valued = any(
        heading.text and is_number(cell) for at, (heading, cell) in pairs if at not in layout.time_columns
    )
    return layout if timed and valued else None


def _with_units(layout: Layout, line: str, index: int) -> Layout | None:
    """The layout with the units of that line, if it is a row of units."""
    cells = layout.dialect.split(line.lstrip("#"))
    if layout.dialect.delimiter == SPACES:
        cells = [""] * (len(layout.headings) - len(cells)) + cells
    others = [cell for at, cell in enumerate(cells) if at not in layout.time_columns and not is_blank(cell)]
    if not others or any(_is_time(cells[at]) for at in layout.time_columns if at < len(cells)):
        return None
    if 2 * sum(parse_unit(cell) is not None for cell in others) < len(others):
        return None
    units = [*map(parse_unit, cells), *[None] * len(layout.headings)]
    headings = (
        replace(old, unit_s=old.unit_s or unit) for old, unit in zip(layout.headings, units, strict=False)
    )
    return replace(layout, headings=tuple(headings), first_row=index + 1)


def _under_header(lines: list[str], named: bool) -> Layout | None:
    candidates: list[Layout] = []  # the nearest above comes first
    for index, line in enumerate(lines):
        if not is_comment(line):
            for candidate in sorted(candidates, key=lambda layout: layout.commented):
                if fitted := _fitted(candidate, line, named):
                    return fitted
        above = [candidate for candidate in candidates if index - candidate.first_row <= _MAX_LINES_TO_UNITS]
        if with_units := [layout for candidate in above if (layout := _with_units(candidate, line, index))]:
            candidates = with_units + candidates
        else:
            candidates = _headers(line, index, named) + candidates
        del candidates[_MAX_CANDIDATES:]
    return None


def _over_unreadable_rows(lines: list[str]) -> Layout | None:
    """A header with nothing readable under it: reading the rows will say why."""
    layouts = (layout for at, line in enumerate(lines) for layout in _headers(line, at, named=True))
    return next((layout for layout in layouts if layout.dialect.delimiter != SPACES), None)


def _without_header(lines: list[str]) -> Layout | None:
    """Rows of the plain log, as `grep` or `tail` gives them."""
    index = next((at for at, line in enumerate(lines) if line.strip() and not is_comment(line)), None)
    if index is None or _under_header(lines[: index + 1], named=True):
        return None
    for delimiter in _DELIMITERS:
        dialect = Dialect(delimiter, joins_clock=True)
        cells = dialect.split(lines[index])
        if (
            len(cells) == len(HEADER)
            and _is_time(cells[0])
            and not is_number(cells[1])
            and is_number(cells[2])
        ):
            return Layout(dialect, tuple(map(parse_heading, ("time", "station", "offset"))), (0,), None, 0)
    return None


def find_layout(lines: list[str]) -> Layout | None:
    lines = lines[:_MAX_TITLE_LINES]
    return (
        _without_header(lines)
        or _under_header(lines, named=True)
        or _under_header(lines, named=False)
        or _over_unreadable_rows(lines)
    )


def rows_in_title(layout: Layout, lines: list[str]) -> list[int]:
    """The indexes of lines above the header that would pass for rows below it."""
    title = enumerate(lines[: layout.header_line or 0])
    return [at for at, line in title if not is_comment(line) and _fitted(layout, line, named=True)]
