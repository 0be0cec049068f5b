"""Any log, recognised by what it holds and not by its name."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from merate.core.columns import TickColumns
from merate.files.ntp_logs import read_ntp_log, recognise_ntp_log
from merate.files.reading import Notes, ReadOptions
from merate.files.station_index import StationIndex
from merate.files.table import Table
from merate.files.table_logs import read_table_log
from merate.files.text import display_name, read_blocks
from merate_drivers.errors import UserError


def read_log(
    path: str,
    stations: StationIndex,
    options: ReadOptions,
    notes: Notes,
    on_read: Callable[[int], None] = lambda size: None,
) -> Iterator[TickColumns]:
    """The ticks of one file, a block at a time and in no promised order."""
    name = display_name(path)
    blocks = read_blocks(path, options.encoding, on_read)
    head = next((block for block in blocks if block.text.strip()), None)
    if head is None:
        return
    if read_row := recognise_ntp_log(name, head):
        yield from read_ntp_log(name, itertools.chain([head], blocks), read_row, stations, notes)
        return
    table = Table(name, head, blocks, options, notes)
    if [heading.words for heading in table.headings.values()] == [{"level"}]:
        raise UserError(
            f"{name} holds a receiver's edges: `merate decode --driver edges` turns it into a log"
        )
    beyond_a_second = 0
    for ticks in read_table_log(table, stations):
        beyond_a_second += int(np.count_nonzero(np.abs(ticks.offsets_s) > 1))
        yield ticks
    if beyond_a_second:
        notes.say(
            f"{name}: {beyond_a_second:,} of its readings are over 1 s, and only their fraction of a second "
            "counts; check the unit, and that no number such as 9999 stands for an empty cell"
        )
