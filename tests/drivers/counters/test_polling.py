"""What is said to the counters that must be asked, over real sockets."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from pytest import approx

from merate_drivers.counters.scpi import ScpiDriver
from merate_drivers.events import Complaint, Connected, Disconnected, Dropped, Tick
from support.ports import make_driver, running


@asynccontextmanager
async def counter(answer):
    """Its URL, the lines that it has received, and its open connections."""
    heard, writers = [], []

    async def serve(reader, writer):
        writers.append(writer)
        while line := await reader.readline():
            heard.append(line.decode().rstrip("\n"))
            writer.write(await answer(heard[-1]) or b"")
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}", heard, writers


async def keysight(command):
    if command == ":READ?":
        await asyncio.sleep(1)
        return b"+3.00000000000000E-002\n"
    return b'+0,"No error"\n' if command == ":SYST:ERR?" else b""


async def test_a_keysight_is_set_up_and_read_and_set_up_again_after_a_break():
    async with counter(keysight) as (url, heard, writers):
        driver = make_driver("scpi", port=url, station="X", edge="falling", setup=[":INP1:IMP 50"])
        async with running(driver) as events:
            ticks = await events.count(Tick, 4)
            writers[0].close()
            await events.count(Connected, 2)
            await events.until(lambda: heard.count(":SYST:ERR?") == 2, "a second set-up")
    assert [tick.offset_s for tick in ticks] == approx([0.03] * len(ticks))
    assert len(events.of(Disconnected)) == 1
    order = [
        ":CONF:TINT (@1),(@2)",
        ":SYST:TIM 2.5",
        ":INP1:SLOP POS",
        ":INP2:SLOP NEG",
        ":INP1:IMP 50",
        ":READ?",
    ]
    assert sorted(order, key=heard.index) == order


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("sr620", {}, ["TERM 2,1;TCPL 2,0;TSLP 2,0;LEVL 2,1", "STRT;*WAI;XAVG?;ERRS?"]),
        ("scpi", {"model": "53132A"}, [":FUNC 'TINT 1,2'", ":SENS:EVEN2:LEVEL:ABS 1", ":READ?"]),
        ("scpi", {"model": "CNT-91", "setup": ["LEV +1"]}, ["LEV \x1b+1", ":READ?;:STAT:QUES?"]),
    ],
)
async def test_behind_a_prologix_each_query_is_followed_by_a_read(name, keys, expected):
    async def adapter(command):
        return b"9.91E37\n" if command == "++read eoi" else b""

    async with counter(adapter) as (url, heard, _):
        driver = make_driver(name, port=url, station="X", gpib_address=16, **keys)
        async with running(driver) as events:
            await events.count(Dropped, 3)
    assert driver.wiring.baud == 115200
    assert heard[0] == "++savecfg 0" and {"++addr 16", "++auto 0", "++read_tmo_ms 3000", *expected} <= set(
        heard
    )
    assert heard[heard.index(expected[-1]) + 1] == "++read eoi"
    assert heard.count("++read eoi") < 200  # instant answers do not make it spin


async def test_a_counter_that_stops_answering_is_set_up_again(monkeypatch):
    monkeypatch.setattr(ScpiDriver, "answer_timeout_s", 0.1)

    async def mute(command):
        return b""

    async with (
        counter(mute) as (url, heard, _),
        running(make_driver("scpi", port=url, station="X")) as events,
    ):
        await events.until(lambda: heard.count("*RST") >= 2, "a second set-up")
    assert "gives no reading" in events.of(Complaint)[0].message
