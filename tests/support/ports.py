"""Real pseudo-terminals for drivers to read, and drivers run on them."""

import asyncio
import os
import pkgutil
import random
import subprocess
import threading
import time
import tty
from contextlib import asynccontextmanager, closing, contextmanager, suppress

from merate_drivers.contract import Site
from merate_drivers.emulation.emulator import Scene
from merate_drivers.emulation.player import PseudoTerminal, play
from merate_drivers.emulation.registry import EMULATORS
from merate_drivers.keys import settings_from_keys
from merate_drivers.registry import load_driver
from merate_drivers.stations import catalogue
from support import MERATE, wait_until


class FakePort:
    """A pseudo-terminal behind a stable name, as a USB adapter is behind its by-id link."""

    def __init__(self, link):
        self.link, self.master = link, None
        self.path = str(link)
        self.plug()

    def plug(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.link.symlink_to(os.ttyname(self.slave))

    def unplug(self):
        if self.master is not None:
            master, self.master = self.master, None
            self.link.unlink()
            os.close(master)
            os.close(self.slave)

    close = unplug

    def write(self, data):
        """What does not fit is lost, as on a real line."""
        with suppress(BlockingIOError):
            os.write(self.master, data)

    def received(self):
        with suppress(BlockingIOError):
            return os.read(self.master, 65536)
        return b""


def make_driver(driver, site=None, **keys):
    kind = load_driver(driver)
    return kind(
        settings_from_keys(kind.settings_type, {"driver": driver, "port": "none", **keys}), site or Site()
    )


class Events(list):
    def of(self, kind):
        return [event for event in self if isinstance(event, kind)]

    async def until(self, holds, what, timeout_s=60):
        deadline = time.monotonic() + timeout_s
        while not holds():
            assert time.monotonic() < deadline, f"not within {timeout_s} s: {what}; last events {self[-6:]}"
            await asyncio.sleep(0.02)

    async def count(self, kind, at_least=1):
        await self.until(lambda: len(self.of(kind)) >= at_least, f"{at_least} {kind.__name__}")
        return self.of(kind)


@asynccontextmanager
async def running(driver):
    """The driver's events, as they come."""
    events = Events()
    task = asyncio.create_task(driver.run(events.append))
    try:
        yield events
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def make_emulator(driver, station="PLAIN", delay_s=0.03, jitter_s=20e-6):
    scene = Scene(catalogue.station(station), delay_s, jitter_s, random.Random(1))
    return pkgutil.resolve_name(EMULATORS[driver])(scene)


@contextmanager
def emulated(make, baud=None):
    """The path of a pseudo-terminal on which the emulators from `make` play."""
    stop = threading.Event()
    with closing(PseudoTerminal(baud)) as outlet:
        player = threading.Thread(target=play, args=(make, outlet, stop))
        player.start()
        try:
            yield outlet.path
        finally:
            stop.set()
            player.join()


@contextmanager
def emulate_command(driver, link, *options):
    """Starts `merate emulate`, and gives a function that waits for the configuration that it prints."""
    printed = link.with_suffix(".printed")
    with printed.open("w") as out:
        process = subprocess.Popen([*MERATE, "emulate", driver, "--link", link, *options], stdout=out)
    try:
        yield lambda: wait_until(printed.read_text, f"the {driver} emulator")
    finally:
        process.terminate()
        status = process.wait(60)
    assert status == 0 and not link.is_symlink()
