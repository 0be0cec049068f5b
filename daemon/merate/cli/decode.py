"""`merate decode`: a capture or recording as a plain log."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import click

from merate.cli.driver_keys import set_option
from merate.cli.terminal import note, progress
from merate.files.plain_log import write_plain_log
from merate.timestamps import iso_time
from merate_drivers.errors import UserError
from merate_drivers.events import Complaint, Dropped, Event, Heartbeat, Minute, Tick
from merate_drivers.registry import load_driver
from merate_drivers.stations import catalogue
from merate_drivers.transports.capture import Header, read_header

# A damaged file can provoke a different complaint on every line.
_MOST_COMPLAINTS = 20
_NO_ROWS = {
    Tick: "no ticks: no steady signal was found",
    Minute: "no minutes: they need three agreeing minutes of DCF77, MSF, WWVB or JJY, named by --station",
}

RowT = TypeVar("RowT", Tick, Minute)


@click.command()
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option("--driver", metavar="NAME", help="What made the file. A capture knows its own.")
@click.option("--station", metavar="NAME", help="The station that was heard. A capture knows its own.")
@click.option(
    "--minutes", is_flag=True, help="Write time,utc rows: each minute mark, and the UTC it was given."
)
@set_option
def command(file: Path, driver: str | None, station: str | None, minutes: bool, keys: dict[str, Any]) -> None:
    """Turn a capture or recording into a plain log.

    FILE is one of these. Its own time scale is kept, and read as Unix seconds.

    \b
      a file from `merate capture`   any serial or socket driver
      an instrument's own text       ticc, hp53131, sr620, scpi, picpet, line
      time_s,level rows              edges
      a WAV file                     wav
    """
    header = read_header(file) or Header()
    driver = driver or header.settings.get("driver")
    if not driver or not (station or header.stations):
        raise UserError(f"{file} does not say what it holds: give both --driver and --station")
    recorded = {name.casefold(): name for name in header.stations}
    name = recorded.get(station.casefold(), station) if station else next(iter(header.stations))
    events = load_driver(str(driver)).decode(file, catalogue.station(name), keys)
    events, only = _started(events), name if station else None
    if minutes:
        click.echo("time,utc")
        for minute in _rows(events, Minute, only):
            sys.stdout.write(f"{iso_time(minute.second)},{iso_time(minute.utc_second)}\n")
    else:
        write_plain_log(_rows(events, Tick, only), sys.stdout)


def _started(events: Iterator[Event]) -> Iterator[Event]:
    """A file or key that is refused must not leave a header behind, which would mean "no signal"."""
    first = next(events, None)
    return chain([first], events) if first else events


def _with_progress(events: Iterable[Event]) -> Iterator[Event]:
    with progress("Decoding", None, wanted=not sys.stdout.isatty()) as advance:
        for event in events:
            advance(1)
            yield event


def _rows(events: Iterable[Event], kind: type[RowT], station: str | None) -> Iterator[RowT]:
    """The events of that kind. What went wrong is told on standard error."""
    complaints: set[str] = set()
    drops: Counter[str] = Counter()
    why_none: str | None = _NO_ROWS[kind]
    for event in _with_progress(events):
        if isinstance(event, kind):
            if station in (None, event.station):
                why_none = None
                yield event
        elif isinstance(event, Heartbeat) and why_none and kind is Tick:
            why_none = f"no ticks: {event.message}"
        elif isinstance(event, Dropped):
            drops[event.reason] += event.amount
        elif (
            isinstance(event, Complaint)
            and event.message not in complaints
            and len(complaints) < _MOST_COMPLAINTS
        ):
            complaints.add(event.message)
            note(event.message)
    if why_none:
        note(why_none)
    if drops:
        note("dropped " + ", ".join(f"{count} ({reason})" for reason, count in drops.most_common()))
