"""The pure half of a byte-stream driver: stamped bytes go in, events come out."""

import re
from abc import ABC, abstractmethod
from typing import NamedTuple

from merate_drivers.clock import NS_PER_S
from merate_drivers.events import Complaint, Dropped, Event

# The longest line of any supported instrument has about 100 bytes.
MAX_LINE_BYTES = 512
# A few strange lines are a cut line or a menu; this many in a row are the wrong instrument.
_UNREADABLE_LINES_TO_COMPLAIN = 20
_LINE_END = re.compile(rb"[\r\n]+")
# What minicom, Tera Term and the Arduino IDE put before each line of a log.
_TERMINAL_STAMP = re.compile(r"\A(?:\[[ \w/.-]{0,20}\d:\d\d:\d\d[ \w.]{0,15}\]|\d\d:\d\d:\d\d\.\d+ ->) *")

_TOO_LONG = Complaint(f"a line is longer than {MAX_LINE_BYTES} bytes: check the baud rate")


def without_terminal_stamp(line: str) -> str:
    return _TERMINAL_STAMP.sub("", line)


class Stamp(NamedTuple):
    """When something arrived, by the host's two clocks. Only the first can be stepped."""

    time_ns: int
    monotonic_ns: int

    @property
    def time_s(self) -> float:
        return self.time_ns / NS_PER_S

    @property
    def monotonic_s(self) -> float:
        return self.monotonic_ns / NS_PER_S


class Record(NamedTuple):
    """One thing that happened on a port. A capture is a list of these."""

    at: Stamp
    content: bytes | str | None
    """Bytes read (none, after a second of silence); a note of the driver's; or None when the stream
    starts afresh."""


class Parser(ABC):
    """Reads one unbroken stream: each connection gets a new parser. No input may make it raise."""

    fault: str | None = None
    """Set to a complaint when only closing and reopening the port will revive the instrument."""

    @abstractmethod
    def feed(self, data: bytes, at: Stamp) -> list[Event]:
        """Bytes cut anywhere. The stamp is that of the last one."""

    def idle(self, at: Stamp) -> list[Event]:
        """Called about once a second while no bytes come."""
        return []

    def note(self, text: str, at: Stamp) -> None:
        """What the driver passed to `Link.note`, in its place among the bytes."""
        return

    def finish(self) -> list[Event]:
        """The stream has ended."""
        return []


class LineParser(Parser):
    """A parser of text lines. These can also be read from a plain file, which has no stamps."""

    def __init__(self) -> None:
        self._partial = b""
        self._unreadable = 0

    @abstractmethod
    def line(self, text: str, at: Stamp | None) -> list[Event] | None:
        """The events of one whole, stripped, non-empty line; None if it is not this instrument's."""

    def feed(self, data: bytes, at: Stamp | None) -> list[Event]:
        *lines, partial = _LINE_END.split(self._partial + data)
        self._partial = partial[: MAX_LINE_BYTES + 1]
        events: list[Event] = []
        for raw in lines:
            if len(raw) > MAX_LINE_BYTES:
                events += [Dropped("too_long"), _TOO_LONG]
                continue
            text = raw.decode(errors="replace").strip(" \t\0\ufeff")
            if text := text if at else without_terminal_stamp(text):
                events += self._read(text, at)
        # A line that never ends must not pass for silence.
        return [*events, _TOO_LONG] if len(partial) > MAX_LINE_BYTES else events

    def _read(self, text: str, at: Stamp | None) -> list[Event]:
        events = self.line(text, at)
        if events is not None:
            self._unreadable = 0
            return events
        self._unreadable += 1
        if self._unreadable < _UNREADABLE_LINES_TO_COMPLAIN:
            return [Dropped("unreadable")]
        advice = "the lines are not in this driver's format: `merate probe` finds the driver and baud rate"
        return [Dropped("unreadable"), Complaint(advice)]
