"""Trying a port's power lines and baud rates in turn, until what arrives makes sense."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import serial

from merate_drivers.errors import UserError
from merate_drivers.events import Disconnected, Event
from merate_drivers.probing.ear import Ear
from merate_drivers.probing.ports import holders, stable_name
from merate_drivers.probing.protocols import Finding
from merate_drivers.probing.verdict import Verdict, is_text, judge, make_driver, recognise, unrecognised
from merate_drivers.transports.link import SECOND_READER, Link
from merate_drivers.transports.parser import Record
from merate_drivers.transports.port import (
    PORT_ERRORS,
    SOCKET_SCHEME,
    Wiring,
    explain,
    is_pseudo_terminal,
    open_port,
)

# The first is fast enough for any slower signal to show as bytes. At 50 baud, any burst passes for a pulse.
_BAUDS = (115200, 9600, 19200, 38400, 57600, 230400, 4800, 50)
# Long enough for two whole lines, a second apart, after a cut one.
_AT_EACH_BAUD_S = 3.3
_MOST_BYTES_OF_BARE_PULSES = 8
# DTR and RTS: as a terminal has them, and then as a module may be powered between them.
_POWERS = ((True, True), (True, False), (False, True))
# Enough to show the scatter.
_ENOUGH_TICKS = 10
# The ends of a time code's pulses pass for a poor signal at first. Telling the two apart takes a minute.
_WAITS_IF_UNSTEADY = 3
_JUDGE_PPS_EVERY_S = 1.0

_NO_BYTES = (
    "no bytes came: check the instrument's power, and the cable (some need a null modem). A TICC needs its "
    "10 MHz, and an HP 53131A its printing switched on. An SR620, a SCPI counter, a Prologix adapter and "
    "some Spectracoms speak only when asked, which a probe never does: try those with `merate capture`"
)

Listen = Callable[[float, Callable[[], object]], Awaitable[None]]
"""For that many seconds at most, or until the function says that it is enough."""


async def probe(port: str, station: str, wait_s: float, say: Callable[[str], None]) -> Verdict:
    """`wait_s` is how long to wait for the first bytes, and then for ticks. `say` is told of progress."""
    found: dict[str, Any] = {"port": stable_name(port), "station": station}
    if os.path.realpath(port).startswith("/dev/pps"):  # noqa: ASYNC240
        return await _probe_pps(found, wait_s, say)
    others = [] if port.startswith(SOCKET_SCHEME) else holders(port)
    # Whatever feeds a pseudo-terminal may well hold it open too.
    if others and not is_pseudo_terminal(port):
        raise UserError(f"{port} is held by {', '.join(others)}: stop that first, as a port has one reader")
    try:
        async with open_port(port, Wiring(_BAUDS[0])) as opened:
            device = opened if isinstance(opened, serial.Serial) else None
            with Link(opened.fileno(), is_socket=device is None) as link:
                ear = Ear(link, device)
                verdict = await _Search(ear, found, say).run(wait_s, has_baud=device is not None)
    except PORT_ERRORS as error:
        raise UserError(explain(port, error)) from error
    verdict.problems += sorted(ear.complaints)
    if others and (SECOND_READER.message in ear.complaints or not verdict.sample):
        verdict.problems.append(f"the port is also held by {', '.join(others)}")
    return verdict


async def _probe_pps(found: dict[str, Any], wait_s: float, say: Callable[[str], None]) -> Verdict:
    records: list[Record] = []

    def refuse(event: Event) -> None:
        if isinstance(event, Disconnected):
            raise UserError(event.message)

    async def listen(seconds: float, enough: Callable[[], object]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not enough():
                    if (await asyncio.wait([reading], timeout=_JUDGE_PPS_EVERY_S))[0]:
                        reading.result()

    def verdict() -> Verdict:
        return judge("pps", Finding("a PPS device"), found, records)

    reading = asyncio.create_task(make_driver("pps", found).run(refuse, records.append))
    try:
        return await _wait_for_ticks(listen, verdict, wait_s, say)
    finally:
        reading.cancel()


async def _wait_for_ticks(
    listen: Listen, verdict: Callable[[], Verdict], wait_s: float, say: Callable[[str], None]
) -> Verdict:
    say("waiting for ticks")
    await listen(wait_s, lambda: len(verdict().ticks) >= _ENOUGH_TICKS)
    if verdict().may_be_inverted:
        say("listening longer, to tell whether the signal is inverted")
        await listen(_WAITS_IF_UNSTEADY * wait_s, lambda: not verdict().may_be_inverted)
    return verdict()


class _Search:
    def __init__(self, ear: Ear, found: dict[str, Any], say: Callable[[str], None]) -> None:
        self._ear = ear
        self._found = found
        self._say = say

    async def run(self, wait_s: float, *, has_baud: bool) -> Verdict:
        ear = self._ear
        if not await self._find_life(wait_s):
            return Verdict(problems=[_NO_BYTES])
        if has_baud and ear.data and not await self._find_baud() and not ear.pulsing_line:
            return unrecognised(ear.data or b"\0")
        return await _wait_for_ticks(ear.listen, self._verdict, wait_s, self._say)

    async def _find_life(self, wait_s: float) -> bool:
        ear = self._ear
        for dtr, rts in _POWERS if ear.has_modem_lines else _POWERS[:1]:
            if ear.has_modem_lines:
                self._found |= {"dtr": dtr, "rts": rts}
                ear.set_power(dtr, rts)
            self._say(
                "listening"
                if dtr == rts
                else f"listening with only {'DTR' if dtr else 'RTS'} high, to power a module"
            )
            await ear.listen(wait_s, lambda: ear.data or ear.pulsing_line)
            if ear.data or ear.pulsing_line:
                return True
        return False

    async def _find_baud(self) -> bool:
        bauds = list(_BAUDS)
        while bauds:
            self._found["baud"] = baud = bauds.pop(0)
            self._say(f"trying {baud} baud")
            try:
                self._ear.set_baud(baud)
            except PORT_ERRORS:  # this adapter cannot do it; one that has gone fails at the next read
                continue
            await self._ear.listen(_AT_EACH_BAUD_S, self._recognised)
            data = self._ear.data
            if self._recognised() or is_text(data):
                return True
            # A pulse a second is one break, read as a zero, at any fast rate.
            if baud == _BAUDS[0] and len(data) <= _MOST_BYTES_OF_BARE_PULSES and not any(data):
                bauds.insert(0, bauds.pop())
        return False

    def _recognised(self) -> tuple[str, Finding] | None:
        return recognise(self._ear.data, self._found.get("baud", 0), self._found["station"])

    def _verdict(self) -> Verdict:
        if recognised := self._recognised():
            return judge(*recognised, self._found, list(self._ear.records))
        if line := self._ear.pulsing_line:
            finding = Finding(f"pulses on {line.upper()}", {"line": line})
            found = {key: value for key, value in self._found.items() if key != "baud"}
            return judge("modem", finding, found, list(self._ear.edges[line]))
        return unrecognised(self._ear.data)
