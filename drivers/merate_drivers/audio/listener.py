"""Samples in, events out. It does no I/O, so files and live streams share it."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from merate_drivers.audio.carriers.detector import CarrierDetector, has_phase_code
from merate_drivers.audio.carriers.note import direct_carrier_hz
from merate_drivers.audio.carriers.phase_code import CODE_LENGTH_S
from merate_drivers.audio.frames import Frame, Framer
from merate_drivers.audio.pcm import Block, count_clipped
from merate_drivers.audio.timebase.base import Report, Timebase
from merate_drivers.audio.tones.bursts import Shape
from merate_drivers.audio.tones.detector import LONGEST_BURST_S, ToneDetector
from merate_drivers.errors import ConfigError
from merate_drivers.events import Complaint, Event, Heartbeat, Tick
from merate_drivers.stations import catalogue
from merate_drivers.stations.model import Marker, Station

# A crash may touch full scale. One sample in a thousand there is a level set too high.
_CLIPPED_SHARE = 1e-3
# The level is judged, and a quiet source shows that it lives, this often.
_REVIEW_S = 5

CLIPPING = Complaint(
    "the signal is clipped, which distorts its ticks: lower the receiver's volume or the input's gain"
)
SILENCE = Complaint(
    "every sample is the same, so nothing is connected: check the `channel` key and the mixer"
)


class Layout(NamedTuple):
    """Which channel holds what, counted from 0. In IQ, Q is the channel after I."""

    signal: int = 0
    is_iq: bool = False
    reference: int | None = None

    @property
    def channels_needed(self) -> int:
        return 1 + max(self.signal + self.is_iq, self.reference or 0)


def _audible_marker(station: Station) -> Marker | None:
    marker = station.transmitter.marker if station.transmitter else None
    if (
        marker is None
        or marker.kind == "other"
        or (marker.kind == "tone" and marker.widths_s[0] > LONGEST_BURST_S)
    ):
        return None
    return marker


def marker_of(station: Station) -> Marker:
    if marker := _audible_marker(station):
        return marker
    known = [
        one.name
        for one in catalogue.transmitters()
        if _audible_marker(catalogue.station(one.name)) and not one.closed
    ]
    raise ConfigError(
        f"station {station.name!r} has no marker that can be timed from sound: "
        f"name one of {', '.join(known)}, or give one of them as its `transmitter`"
    )


def _sound_alike(one: Station, other: Station, rate_hz: int, *, is_iq: bool) -> bool:
    markers = marker_of(one), marker_of(other)
    if any(marker.tone_hz for marker in markers):
        return len({(marker.tone_hz, marker.widths_s[0]) for marker in markers}) == 1
    carriers_hz = {direct_carrier_hz(station, rate_hz, is_iq=is_iq) for station in (one, other)}
    return None in carriers_hz or len(carriers_hz) == 1


def check_stations(stations: Sequence[Station], rate_hz: int, *, is_iq: bool) -> None:
    """Refuses stations that cannot be heard, or that one receiver's sound cannot tell apart."""

    for station in stations:
        marker_of(station)
    for one, other in itertools.combinations(stations, 2):
        if _sound_alike(one, other, rate_hz, is_iq=is_iq):
            raise ConfigError(
                f"{one.name!r} and {other.name!r} cannot be told apart in one receiver's sound: "
                "give each a source of its own"
            )


class Listener:
    def __init__(
        self,
        stations: Sequence[Station],
        layout: Layout,
        timebase: Callable[[Report], Timebase],
        *,
        on_utc: bool,
    ) -> None:
        """`on_utc` says that local seconds are near enough to UTC for a station's schedule to apply."""
        self._events: list[Event] = []
        base = timebase(self._events.append)
        self._rate_hz = base.rate_hz
        self._layout = layout
        reach_s = 1 + CODE_LENGTH_S * any(map(has_phase_code, stations))
        self._framer = Framer(base, layout.signal, is_iq=layout.is_iq, reach_s=reach_s)
        self._detectors: list[CarrierDetector | ToneDetector] = []
        shapes = {}
        is_only_carrier = sum(not marker_of(station).tone_hz for station in stations) == 1
        for station in stations:
            marker = marker_of(station)
            if marker.tone_hz:
                shapes[station.name] = Shape(marker.tone_hz, marker.widths_s[0])
            else:
                direct_hz = direct_carrier_hz(station, self._rate_hz, is_iq=layout.is_iq)
                self._detectors.append(
                    CarrierDetector(station, marker, direct_hz, may_be_note=is_only_carrier, on_utc=on_utc)
                )
        if shapes:
            self._detectors.append(ToneDetector(shapes))
        self._counted = self._clipped = 0
        self._varied = self._framed = self._ticked = False

    def feed(self, block: Block) -> list[Event]:
        self._detect(self._framer.feed(block))
        self._review(block)
        return self._take()

    def finish(self) -> list[Event]:
        self._detect(self._framer.finish())
        for detector in self._detectors:
            self._events += detector.finish()
        return self._take()

    def _detect(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            self._framed = True
            for detector in self._detectors:
                events = detector.feed(frame)
                self._ticked |= any(isinstance(event, Tick) for event in events)
                self._events += events

    def _review(self, block: Block) -> None:
        values = block.samples[:, self._layout.signal]
        self._counted += len(values)
        self._clipped += count_clipped(values)
        self._varied = self._varied or bool(np.any(values != values[:1]))
        if self._counted < _REVIEW_S * self._rate_hz:
            return
        if not self._varied:
            self._events.append(SILENCE)
        elif self._clipped > _CLIPPED_SHARE * self._counted:
            self._events.append(CLIPPING)
        # A closed path is no fault of the source. A dead input, or sound with no time base, is one.
        if self._framed and self._varied and not self._ticked:
            self._events.append(Heartbeat())
        self._counted = self._clipped = 0
        self._varied = self._framed = self._ticked = False

    def _take(self) -> list[Event]:
        events = self._events.copy()
        self._events.clear()
        return events
