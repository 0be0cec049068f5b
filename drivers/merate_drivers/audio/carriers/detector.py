"""One keyed carrier: its edges go to the shared edge stage, and DCF77's phase code is correlated."""

import functools
import math
from collections import deque

from merate_drivers.audio.carriers.note import find_note
from merate_drivers.audio.carriers.phase_code import PhaseCode
from merate_drivers.audio.carriers.slicer import slice_carrier
from merate_drivers.audio.frames import LINE_WIDTH_HZ, Frame
from merate_drivers.audio.timebase.base import decibels
from merate_drivers.audio.whistles import WhistleFilter
from merate_drivers.events import Complaint, Event, Minute, Tick
from merate_drivers.pulses import PulseTimer
from merate_drivers.stations.model import Marker, Station

_FRAMES_TO_FIND = 4
# A drifting receiver moves less than this in a second.
_WANDER_HZ = 5
# Longer than the edge stage takes to lock on a poor signal.
_SEARCH_AFTER_S = 12
# The phase code and the edge differ by the receiver's delay, so their ticks must not be mixed. Edges
# are used again only when the code has been gone this long.
_CODE_HOLDS_S = 600
# An edge that two frames see differs by less than this between them.
_SAME_EDGE_S = 0.004
# A tick's energy is taken to be that of the usual marker, so that stations can be compared.
_MARKER_S = 0.1
# The edge stage's complaints are about a signal that is there. A path that is closed is no fault.
_KEYED_TO_COMPLAIN_S = 10


def has_phase_code(station: Station) -> bool:
    return station.transmitter is not None and station.transmitter.time_code == "DCF77"


class CarrierDetector:
    def __init__(
        self, station: Station, marker: Marker, direct_hz: float | None, *, may_be_note: bool, on_utc: bool
    ) -> None:
        """It is looked for at `direct_hz`, and then, with `may_be_note`, wherever a receiver may put it."""
        self._find = functools.partial(find_note, direct_hz=direct_hz, may_be_note=may_be_note)
        self._whistles = WhistleFilter()
        self._marker_rises = marker.kind == "carrier_up"
        self._timer = PulseTimer(station, on_utc=on_utc, polarity="rising")
        self._code = PhaseCode(station.name) if has_phase_code(station) else None
        self._recent: deque[Frame] = deque(maxlen=_FRAMES_TO_FIND)
        self._line: int | None = None
        self._unheard_s = self._keyed_s = 0
        self._since_code_s = _CODE_HOLDS_S
        self._last_edge_s = -math.inf
        self._rising: bool | None = None
        self._number = 0
        self._snr_db: float | None = None

    def feed(self, frame: Frame) -> list[Event]:
        self._recent.append(frame)
        if self._line is None:
            return self._start() if len(self._recent) == _FRAMES_TO_FIND else []
        if self._unheard_s >= _SEARCH_AFTER_S and self._unheard_s % _FRAMES_TO_FIND == 0:
            self._line = self._find(self._recent)
        return self._listen(frame, self._line)

    def finish(self) -> list[Event]:
        events = self._start() if self._line is None and self._recent else []
        return events + self._labelled(self._timer.finish())

    def _start(self) -> list[Event]:
        line = self._find(self._recent)
        return [event for frame in self._recent for event in self._listen(frame, line)]

    def _listen(self, frame: Frame, line: int) -> list[Event]:
        self._line = frame.peak_near(line, _WANDER_HZ)
        frequencies_hz, spectrum = frame.around(self._line)
        spectrum = self._whistles.clean(spectrum, frame.duration_s, spared_hz=LINE_WIDTH_HZ)
        events: list[Event] = list(self._code.feed(frame, frequencies_hz, spectrum)) if self._code else []
        self._since_code_s = 0 if events else self._since_code_s + 1

        room_hz = math.inf if frame.is_iq else self._line / frame.duration_s
        has_code = self._since_code_s < _CODE_HOLDS_S
        edges, snr = slice_carrier(frame, frequencies_hz, spectrum, None if has_code else room_hz)
        self._keyed_s = self._keyed_s + 1 if edges else 0
        if edges:
            self._snr_db = decibels(snr * _MARKER_S)
        self._last_edge_s -= abs(frame.second.number - self._number)
        self._number = frame.second.number
        for into_s, rising in edges:
            if into_s > self._last_edge_s + _SAME_EDGE_S and rising != self._rising:
                self._last_edge_s, self._rising = into_s, rising
                second, offset_s = frame.second.local(into_s)
                events += self._labelled(
                    self._timer.edge(
                        second + math.floor(offset_s), offset_s % 1.0, rising == self._marker_rises
                    )
                )
        if not edges:
            self._rising = None
            events += self._labelled(self._timer.idle(frame.second.local(0.0)[0]))
        self._unheard_s = 0 if any(isinstance(event, Tick) for event in events) else self._unheard_s + 1
        return events

    def _labelled(self, events: list[Event]) -> list[Event]:
        if self._since_code_s < _CODE_HOLDS_S:
            return [event for event in events if isinstance(event, Minute)]
        if self._keyed_s < _KEYED_TO_COMPLAIN_S:
            events = [event for event in events if not isinstance(event, Complaint)]
        return [event._replace(snr_db=self._snr_db) if isinstance(event, Tick) else event for event in events]
