"""Dated tables of the clock's offset and of a station's emission offset."""

import re
from collections.abc import Iterator

import numpy as np

from merate.core.settings import CorrectionTable
from merate.files.headers import Heading
from merate.files.reading import Notes, ReadOptions
from merate.files.table import Table
from merate.files.table_logs import station_column
from merate.files.text import display_name, read_blocks
from merate.files.times import tidy
from merate.names import name_key, quoted
from merate.timestamps import iso_time
from merate_drivers.errors import UserError

# Ten years of hourly values, and then ten times that.
MAX_ROWS = 1_000_000
_DIFFERENCE = re.compile(r"(.+?)[\s_]*(?:-|(?<![a-z])minus(?![a-z]))[\s_]*(.+)")
# UTC itself, its rapid form, or as the BIH gave it. UTC(k) is a laboratory's own.
_UTC = re.compile(r"utcr?(?:[ _]?\(?bi(?:h|pm)\)?)?")
_CLOCK_WORDS = frozenset({"clock", "offset", "local", "error"})
_EMISSION_WORDS = frozenset({"emission", "offset", "e", "late"})


def _open(path: str, options: ReadOptions, notes: Notes) -> Table:
    blocks = read_blocks(path, options.encoding)
    head = next((block for block in blocks if block.text.strip()), None)
    if head is None:
        raise UserError(
            f"{display_name(path)} is empty; a correction table has a time and a value in each row"
        )
    return Table(display_name(path), head, blocks, options, notes)


def _clock_sign(heading: Heading) -> int | None:
    """+1 for local minus UTC, −1 for UTC minus local."""
    name = tidy(heading.name)
    for text in (name.strip("[] "), *re.findall(r"[(\[](.*)[)\]]", name)):
        if found := _DIFFERENCE.fullmatch(text):
            left, right = (bool(_UTC.fullmatch(side.strip())) for side in found.groups())
            if left != right:
                return 1 if right else -1
    if heading.mentions("utc"):
        return None
    return 1 if heading.words and heading.words <= _CLOCK_WORDS else None


def _columns_in_words(table: Table) -> str:
    return ", ".join(quoted(heading.text) for heading in table.headings.values() if heading.text) or "none"


def read_clock_table(path: str, options: ReadOptions, notes: Notes) -> CorrectionTable:
    """As local minus UTC, whichever way the file has it."""
    table = _open(path, options, notes)
    signs = {at: sign for at, heading in table.headings.items() if (sign := _clock_sign(heading))}
    if len(signs) != 1:
        raise UserError(
            f"{table.name}: exactly one column must say which way the clock's offset is taken, "
            f"but its columns are {_columns_in_words(table)}; "
            "head one local_minus_utc_ms or utc_minus_local_ms, in any unit"
        )
    [(column, sign)] = signs.items()
    return _gathered(table, ((time_s, sign * value_s) for time_s, value_s in _points(table, column)))


def read_emission_table(path: str, station: str, options: ReadOptions, notes: Notes) -> CorrectionTable:
    """One file may serve several stations, with a column for each or a column that names them."""
    table = _open(path, options, notes)
    headings = table.headings.items()
    columns = [at for at, heading in headings if name_key(heading.name) == name_key(station)]
    columns = columns or [
        at for at, heading in headings if heading.words and heading.words <= _EMISSION_WORDS
    ]
    if len(columns) != 1:
        raise UserError(
            f"{table.name}: exactly one column must say how late {station} sent, but its columns are "
            f"{_columns_in_words(table)}; head one emission_offset_ms or {station}_ms, in any unit"
        )
    return _gathered(table, _points(table, columns[0], station), f" for {station}")


def _points(table: Table, column: int, station: str | None = None) -> Iterator[tuple[float, float]]:
    names = station_column(table) if station else None
    for times_s, cells in table.rows():
        values_s = table.values_s(cells, column)
        wanted = ~np.isnan(values_s)
        if station and names is not None:
            wanted &= np.array([name_key(name) == name_key(station) for name in cells.columns[names]], bool)
        yield from zip(times_s[wanted].tolist(), values_s[wanted].tolist(), strict=True)


def _gathered(table: Table, points: Iterator[tuple[float, float]], whose: str = "") -> CorrectionTable:
    values: dict[float, float] = {}
    for time_s, value_s in points:
        if values.setdefault(time_s, value_s) != value_s:
            raise UserError(
                f"{table.name} has two values{whose} at {iso_time(time_s)}; "
                "to show a step, date the second one a second later"
            )
        if len(values) > MAX_ROWS:
            raise UserError(f"{table.name} has more than {MAX_ROWS:,} rows; thin it, as it is interpolated")
    if len(values) < 2:
        why = "".join(f"; {skipped}" for skipped in table.notes.skipped(table.name))
        raise UserError(f"{table.name} needs at least two dated values{whose} to interpolate between{why}")
    times_s = sorted(values)
    return CorrectionTable(tuple(times_s), tuple(values[time_s] for time_s in times_s))
