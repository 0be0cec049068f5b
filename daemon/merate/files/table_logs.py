"""Ticks from a table: a row for each tick, as in the plain log, or a column for each station."""

import re
from collections.abc import Iterator

import numpy as np

from merate.core.columns import Floats, Integers, TickColumns
from merate.files.cells import Cells
from merate.files.headers import OFFSET_WORDS, Heading
from merate.files.numbers import is_blank, is_number
from merate.files.station_index import EXCLUDED, StationIndex
from merate.files.table import Table
from merate.names import quoted
from merate_drivers.errors import UserError

_OFFSET_WORD = re.compile(rf"(?i)^(?:{'|'.join(OFFSET_WORDS)})[ _]+|[ _]+(?:{'|'.join(OFFSET_WORDS)})$")


def read_table_log(table: Table, stations: StationIndex) -> Iterator[TickColumns]:
    column = station_column(table)
    return _read_wide(table, stations) if column is None else _read_long(table, stations, column)


def station_column(table: Table) -> int | None:
    """The column that names each row's station, if the table has one."""
    headings = table.headings
    texts = [at for at in headings if table.holds_text(at)]
    others = [heading for at, heading in headings.items() if at not in texts and heading.text]
    found = [at for at, heading in headings.items() if heading.is_station]
    found += [at for at in texts if headings[at].may_be_station]
    if len(texts) == len(others) == 1 and others[0].words <= set(OFFSET_WORDS):
        found += [
            at for at in texts if not headings[at].mentions("note", "notes", "comment", "remark", "remarks")
        ]
    return found[0] if found else None


def _offset_column(table: Table, station: int) -> int:
    others = {at: heading for at, heading in table.headings.items() if at != station and heading.text}
    choices = [[at for at, heading in others.items() if heading.words == {word}] for word in OFFSET_WORDS]
    choices += [[at for at, heading in others.items() if word in heading.words] for word in OFFSET_WORDS]
    choices.append([at for at in others if not table.holds_text(at)])
    found = next((columns for columns in choices if columns), [])
    if len(found) != 1:
        named = ", ".join(quoted(others[at].text) for at in found)
        cause = f"any of {named} could hold the readings" if found else "no column holds readings"
        raise UserError(f"{table.name}: {cause}; head one column offset_s, offset_ms or the like")
    return found[0]


def _ticks(times_s: Floats, numbers: Integers, offsets_s: Floats) -> TickColumns:
    seconds = np.floor(times_s + 0.5).astype(np.int64)
    return TickColumns(seconds, numbers, offsets_s).where((numbers != EXCLUDED) & ~np.isnan(offsets_s))


def _station_numbers(table: Table, stations: StationIndex, cells: Cells, column: int) -> Integers:
    names = cells.columns[column]
    numbers = {}
    # Going backwards leaves each name with its first line.
    first_lines = dict(zip(reversed(names), reversed(cells.lines), strict=True))
    for name, line in sorted(first_lines.items(), key=lambda item: item[1]):
        numbers[name] = stations.number(name, f"{table.name}, line {line}") if name.strip() else EXCLUDED
    return np.fromiter(map(numbers.__getitem__, names), np.int64, len(names))


def _read_long(table: Table, stations: StationIndex, station: int) -> Iterator[TickColumns]:
    offset = _offset_column(table, station)
    for times_s, cells in table.rows():
        numbers = _station_numbers(table, stations, cells, station)
        offsets_s = table.values_s(cells, offset)
        for index in np.flatnonzero((numbers == EXCLUDED) | np.isnan(offsets_s)).tolist():
            row = cells.row(index)
            lacks_station = not (row[station].strip() or np.isnan(offsets_s[index]))
            if lacks_station or is_blank(row[offset]):
                what = "row{s} with no station" if lacks_station else "row{s} with no reading"
                table.notes.skip(
                    table.name, what, cells.lines[index], table.layout.dialect.delimiter.join(row)
                )
        yield _ticks(times_s, numbers, offsets_s)


def _column_station(table: Table, stations: StationIndex, heading: Heading) -> str:
    if stations.knows(heading.name):
        return heading.name
    if stations.knows(heading.text):
        return heading.text
    if heading.words <= set(OFFSET_WORDS) and stations.only_station:
        table.notes.say(
            f"{table.name} names no station, so its readings are taken for {stations.only_station}'s"
        )
        return stations.only_station
    return _OFFSET_WORD.sub("", heading.name)


def _read_wide(table: Table, stations: StationIndex) -> Iterator[TickColumns]:
    names = {}
    for column, heading in table.headings.items():
        if heading.text and (heading.unit_s or stations.knows(heading.name) or not table.holds_text(column)):
            names[column] = _column_station(table, stations, heading)
            if stations.is_excluded(names[column]):
                stations.number(names.pop(column), table.name)
        elif not all(map(is_blank, table.sample.columns[column])):
            which = quoted(heading.text) if heading.text else f"{column + 1}, which has no heading,"
            table.notes.say(f"{table.name}: column {which} is not read as a station")
    for times_s, cells in table.rows():
        parts = []
        for column, name in names.items():
            # A column becomes a station with its first number: an empty one is nobody's.
            numbered = any(map(is_number, cells.columns[column]))
            number = stations.number(name, f"{table.name}, column {column + 1}") if numbered else EXCLUDED
            if number != EXCLUDED or not numbered:
                parts.append(_ticks(times_s, np.full(len(times_s), number), table.values_s(cells, column)))
        if parts:
            ticks = TickColumns(*map(np.concatenate, zip(*parts, strict=True)))
            yield ticks.where(np.argsort(ticks.seconds, kind="stable"))
