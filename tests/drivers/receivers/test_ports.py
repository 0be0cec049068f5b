"""Each receiver's driver on a real pseudo-terminal, with its emulator."""

import asyncio
import statistics
import time
from contextlib import closing

from merate_drivers.events import Connected, Disconnected, Tick
from merate_drivers.transports.parser import Record, Stamp
from support.modules import START, Heard
from support.ports import FakePort, make_driver, make_emulator, running

DRIVERS = ("meinberg", "spectracom", "rawdcf", "modem", "pps", "edges")


async def play(emulator, port, garbage):
    while True:
        second = int(time.time()) + 1
        for after_s, data in emulator.second(second):
            await asyncio.sleep(second + after_s - time.time())
            if port.master is not None:
                port.write(data[: len(data) // 2])
                port.write(data[len(data) // 2 :])
        await asyncio.sleep(second + 0.7 - time.time())
        if port.master is not None:
            port.write(garbage)


async def survive(name, folder):
    emulator = make_emulator(name, "DCF77")
    garbage = b"\xa5" if name == "rawdcf" else b"\xfe\x00junk\n"
    with closing(FakePort(folder / name)) as port:
        driver = make_driver(name, **emulator.keys(port.path))
        playing = asyncio.create_task(play(emulator, port, garbage))
        async with running(driver) as events:
            ticks = await events.count(Tick, 4)
            port.unplug()
            await events.count(Disconnected)
            before = len(events.of(Tick))
            port.plug()
            await events.count(Tick, before + 1)
        playing.cancel()
        # A loaded machine makes bytes late, and never early by more than the string takes to send.
        assert -0.01 < statistics.median(tick.offset_s for tick in ticks) < 0.3, name
        assert driver.timescale == "host"
        assert port.received() == b"", name


async def test_every_receiver_survives_garbage_and_unplugging(tmp_path):
    await asyncio.gather(*(survive(name, tmp_path) for name in DRIVERS))


def test_every_emulator_gives_its_delay_and_the_time():
    for name in DRIVERS:
        emulator = make_emulator(name, "DCF77", delay_s=0.04)
        records = [
            Record(Stamp(second * 10**9 + round(after_s * 1e9), 0), data)
            for second in range(START, START + 190)
            for after_s, data in emulator.second(second)
        ]
        heard = Heard(make_driver(name, **emulator.keys("none")).replay(records))
        assert len(heard.of(Tick)) >= 187, name
        assert max(map(abs, heard.errors_s())) < 1e-4, name
        assert set(heard.clock_errors_s()) == {0}, name


async def test_a_spectracom_is_asked_for_its_strings(tmp_path):
    with closing(FakePort(tmp_path / "port")) as port:
        async with running(make_driver("spectracom", port=port.path, station="WWVB")) as events:
            await events.count(Connected)
            await events.until(lambda: port.received().startswith(b"T"), "a request")
