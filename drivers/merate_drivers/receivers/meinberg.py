"""Meinberg receivers: the standard string and the two Uni Erlangen strings."""

import re
from typing import Annotated

from msgspec import Meta

from merate_drivers.probing.protocols import Finding
from merate_drivers.receivers.base import ReceiverDriver, ReceiverSettings
from merate_drivers.receivers.time_strings import TimeString, TimeStringParser, unix_time, without_parity
from merate_drivers.transports.port import Wiring

_DATE_AND_TIME = re.compile(rb"(\d\d)\.(\d\d)\.(\d\d);[ T:]+\d;[ U:]+(\d\d).(\d\d).(\d\d)")
_DATE, _TIME = rb"\d\d\.\d\d\.\d\d", rb"\d\d[.:]\d\d[.:]\d\d"
_STANDARD = rb"D:%b;T:\d;U:%b;(?P<standard>[ #][ *][ US][ -~])" % (_DATE, _TIME)
_ERLANGEN = rb"%b; \d; %b; " % (_DATE, _TIME)
_SHORT = rb"(?P<short>[ U][ #][ *][ S][ -~]{3})"
_LONG = rb"(?P<sign>[+-])(?P<hours>\d\d):(?P<minutes>\d\d); (?P<long>[ #][ *][ -~]{5});[ -~]{20,30}"


class MeinbergParser(TimeStringParser):
    pattern = re.compile(rb"\x02(?:%b|%b(?:%b|%b))\x03" % (_STANDARD, _ERLANGEN, _SHORT, _LONG))

    def read(self, found: re.Match[bytes], near_s: int) -> TimeString:
        flags = found["standard"] or found["short"] or found["long"]
        if found["long"]:
            ahead_s = int(found["sign"] + b"1") * (3600 * int(found["hours"]) + 60 * int(found["minutes"]))
        else:
            ahead_s = 0 if b"U" in flags else 7200 if b"S" in flags else 3600
        day, month, year, hour, minute, second = map(int, _DATE_AND_TIME.findall(found[0])[0])
        local_s = unix_time(2000 + year, month, day, hour, minute, second)
        return TimeString(None if local_s is None else local_s - ahead_s, b"#" in flags or b"*" in flags)


class MeinbergSettings(ReceiverSettings, kw_only=True, frozen=True):
    station: Annotated[str, Meta(min_length=1, description="The station that the receiver hears.")] = "DCF77"


class MeinbergDriver(ReceiverDriver[MeinbergSettings]):
    settings_type = MeinbergSettings
    usual_wiring = Wiring(9600, "7E2")

    def parser(self) -> MeinbergParser:
        return MeinbergParser(self.heard, self.wiring)


def recognise(data: bytes, baud: int, station: str) -> Finding | None:
    if not (found := MeinbergParser.pattern.search(without_parity(data))):
        return None
    # STX has one bit set, so even parity shows in the eighth.
    keys = {} if data[found.start()] & 0x80 else {"framing": "8N1"}
    return Finding(
        f"a Meinberg receiver's {'standard' if found['standard'] else 'Uni Erlangen'} string", keys
    )
