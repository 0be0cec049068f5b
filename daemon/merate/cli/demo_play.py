"""Runs the demo from its start to its end, leaving nothing behind."""

import asyncio
import logging
import signal
import time
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from merate.cli.demo_screen import Story, introduction, screen
from merate.cli.terminal import console, progress
from merate.config import Config
from merate.config.outputs import HttpSettings
from merate.demo import scenario
from merate.service.daemon import Service
from merate_drivers.errors import UserError

_REFRESH_S = 0.25
# The last comes when the terminal is closed.
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def play(port: int, duration_s: float) -> None:
    for number in _ENDING_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    logging.getLogger("merate").setLevel(logging.ERROR)  # the screen tells of alerts
    with suppress(KeyboardInterrupt), TemporaryDirectory(prefix="merate-demo-") as folder:
        console().print(introduction())
        config = scenario.configuration(Path(folder), port)
        with progress("Learning the past", scenario.PAST_S) as done:
            scenario.live_through_the_past(config, done)
        asyncio.run(_watch(config, duration_s))


async def _watch(config: Config, duration_s: float) -> None:
    story, out, stop = Story(scenario.truth_of(config)), console(), asyncio.Event()
    for number in _ENDING_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with AsyncExitStack() as running:
        try:
            service = await running.enter_async_context(Service(config, [story]))
        except UserError:  # the port is taken, perhaps by another demo
            on_any_port = replace(config, http=HttpSettings(listen="127.0.0.1:0"))
            service = await running.enter_async_context(Service(on_any_port, [story]))
        out.print(f"\nThe status page is at {service.url} (Ctrl-C ends the demo)\n", style="bold")
        end_s = time.monotonic() + duration_s
        with screen(out, story) as refresh:
            while not (stop.is_set() or service.stopping) and time.monotonic() < end_s:
                refresh()
                await asyncio.sleep(_REFRESH_S)
