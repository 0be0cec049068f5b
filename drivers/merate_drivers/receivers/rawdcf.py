"""A DCF77 module on RxD at 50 baud. Each pulse is one byte: the longer the pulse, the more zero bits."""

from typing import Annotated

from msgspec import Meta

from merate_drivers.clock import NS_PER_S
from merate_drivers.events import Complaint, Dropped, Event
from merate_drivers.probing.protocols import Finding
from merate_drivers.pulses import PulseTimer
from merate_drivers.pulses.instant import Instant
from merate_drivers.receivers.base import Dtr, ReceiverDriver, ReceiverSettings, Rts
from merate_drivers.stations.model import Station
from merate_drivers.transports.parser import Parser, Stamp
from merate_drivers.transports.port import Wiring

BAUD = 50
BIT_S = 1 / BAUD
# A UART hands over a byte in the middle of its stop bit.
BYTE_DELAY_S = 9.5 * BIT_S
# 00 is anything from 170 ms up.
WIDTHS_S = {0xFF << zeros & 0xFF: (1 + zeros) * BIT_S for zeros in range(8)} | {0x00: 0.2}

# A module that stretches its short pulses stretches the long ones too, which a byte cannot show.
_ONE_LESS_ZERO_S = 0.1
# Two minutes of DCF77 always have short pulses.
_ZEROS_TO_COMPLAIN = 120
_ALL_ZEROS = (
    "every pulse reads as a long one: the signal is inverted and needs an inverter, "
    "or the adapter cannot do 50 baud (CP210x cannot)"
)
_FEWEST_BYTES_TO_RECOGNISE = 2


class RawDcfParser(Parser):
    def __init__(self, station: Station) -> None:
        self._name = station.name
        self._timer = PulseTimer(station, on_utc=True, polarity="rising")
        self._zeros_in_a_row = 0
        self._zero_width_s = 0.0
        self._busy_until = Instant(0, 0.0)

    def feed(self, data: bytes, at: Stamp) -> list[Event]:
        if not data:
            return []
        # Only the last byte of a read has its own time.
        events: list[Event] = [Dropped("unstamped", self._name, len(data) - 1)] if len(data) > 1 else []
        start, width_s = Instant.from_ns(at.time_ns).plus(-BYTE_DELAY_S), WIDTHS_S.get(data[-1])
        if width_s is None or -BYTE_DELAY_S - BIT_S < start.since(self._busy_until) < 0:
            return [*events, Dropped("glitch", self._name), *self._timer.idle(start.second)]
        self._zeros_in_a_row = 0 if data[-1] else self._zeros_in_a_row + 1
        if self._zeros_in_a_row > _ZEROS_TO_COMPLAIN:
            return [*events, Dropped("inverted", self._name), Complaint(_ALL_ZEROS)]
        if not data[-1]:
            width_s = max(width_s, self._zero_width_s + _ONE_LESS_ZERO_S)
        elif width_s < WIDTHS_S[0x80]:
            self._zero_width_s = width_s
        self._busy_until = start.plus(width_s)
        return events + self._timer.edge(*start, True) + self._timer.edge(*self._busy_until, False)

    def idle(self, at: Stamp) -> list[Event]:
        return self._timer.idle(at.time_ns // NS_PER_S - 1)

    def finish(self) -> list[Event]:
        return self._timer.finish()


class RawDcfSettings(ReceiverSettings, kw_only=True, frozen=True):
    station: Annotated[str, Meta(min_length=1, description="The station that the receiver hears.")] = "DCF77"
    dtr: Dtr = True
    rts: Rts = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.baud not in (None, BAUD) or self.framing not in (None, "8N1"):
            raise ValueError("this driver works only at 50 baud, 8N1: leave out baud and framing")


class RawDcfDriver(ReceiverDriver[RawDcfSettings]):
    settings_type = RawDcfSettings

    @property
    def wiring(self) -> Wiring:
        return Wiring(BAUD, dtr=self.settings.dtr, rts=self.settings.rts)

    def parser(self) -> RawDcfParser:
        return RawDcfParser(self.heard)


def recognise(data: bytes, baud: int, station: str) -> Finding | None:
    pulses = [byte for byte in data if WIDTHS_S.get(byte, 0) > 2 * BIT_S]
    if baud != BAUD or len(pulses) < max(_FEWEST_BYTES_TO_RECOGNISE, 0.75 * len(data)):
        return None
    # DCF77 seldom sends more than a few long pulses running.
    problems = (_ALL_ZEROS,) if len(pulses) > 8 and not any(pulses) else ()
    return Finding("a DCF77 module's pulses on RxD", problems=problems)
