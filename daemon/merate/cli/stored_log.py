"""The daemon's store in place of a log, for `solve` and `report`."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from merate.cli.log_input import Log, open_log
from merate.cli.log_options import LogRequest
from merate.cli.terminal import open_config, progress
from merate.core.columns import TickColumns
from merate.files.reading import Notes
from merate.files.station_index import EXCLUDED, StationIndex
from merate.names import quoted
from merate.store.reader import StoreReader


@contextmanager
def open_stored_log(request: LogRequest) -> Iterator[tuple[Log, StoreReader]]:
    config = open_config(request.config_path)
    with (
        StoreReader(Path(config.storage.path)) as store,
        open_log(request, config, functools.partial(_stored, store, request)) as log,
    ):
        yield log, store


def _stored(
    store: StoreReader, request: LogRequest, stations: StationIndex, notes: Notes
) -> Iterator[TickColumns]:
    """A store outlives its configurations, so a station that is no longer there is no fault."""
    names = [name for name in store.stations() if stations.knows(name) or not stations.names]
    if former := [quoted(name) for name in store.stations() if name not in names]:
        notes.say(f"the store also has {', '.join(former)}, left out as the configuration does not")
    numbers = np.array([stations.number(name, "the store") for name in names])
    with progress("Reading", None) as advance:
        for ticks in store.columns(names, request.since_s, request.until_s):
            advance(len(ticks.seconds))
            renumbered = ticks._replace(stations=numbers[ticks.stations])
            yield renumbered.where(renumbered.stations != EXCLUDED)
