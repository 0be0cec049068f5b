"""Runs the drivers, each in its own task."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from merate.service.tasks import Supervised
from merate_drivers.contract import Driver
from merate_drivers.events import Complaint, Connected, Disconnected, Event

Feed = Callable[[str, Event], None]

_log = logging.getLogger(__name__)


def _what_it_goes_by(driver: Driver[Any]) -> object:
    """An adopted delay is left out: correcting it is the commonest reload, and must not reset a counter."""
    site = driver.site
    stations = [replace(site.stations[name], tau_s=0.0) for name in driver.stations_of(driver.settings)]
    return type(driver), driver.settings, stations, site.position, site.trusted_clock


class _Source:
    def __init__(self, driver: Driver[Any], feed: Feed) -> None:
        self.driver = driver
        self._link: Connected | Disconnected | None = None
        self._name: str = driver.settings.name
        self._feed: Feed | None = feed
        self._complaint: Complaint | None = None
        self.task = Supervised(f"source {self._name}", lambda: driver.run(self._emit), self._crashed)

    async def stop(self) -> None:
        self._feed = None
        await self.task.stop()

    def _emit(self, event: Event) -> None:
        if self._feed is None:
            return
        # Events are tuples, so the types must be compared too.
        if isinstance(event, Connected | Disconnected) and (type(event), event) != (
            type(self._link),
            self._link,
        ):
            self._link = event
            level = logging.INFO if isinstance(event, Connected) else logging.WARNING
            _log.log(level, "source %s: %s", self._name, event.message)
        elif isinstance(event, Complaint) and event != self._complaint:
            self._complaint = event
            _log.warning(
                "source %s: %s", self._name, event.message, extra={"speaker": f"source {self._name}"}
            )
        self._feed(self._name, event)

    def _crashed(self, problem: str) -> None:
        self._emit(Disconnected(f"the driver failed: {problem}"))


class Sources:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._running: dict[str, _Source] = {}

    @property
    def restarts(self) -> dict[str, int]:
        return {name: source.task.restarts for name, source in self._running.items()}

    def reusing(self, drivers: Sequence[Driver[Any]]) -> list[Driver[Any]]:
        """With the running driver in the place of each that is unchanged: reopening a port resets a TICC."""
        running = [source.driver for source in self._running.values()]
        return [
            next((old for old in running if _what_it_goes_by(old) == _what_it_goes_by(new)), new)
            for new in drivers
        ]

    async def stop_all_but(self, drivers: Sequence[Driver[Any]] = ()) -> None:
        leaving = [name for name, source in self._running.items() if source.driver not in drivers]
        await asyncio.gather(*(self._running.pop(name).stop() for name in leaving))

    def start(self, drivers: Sequence[Driver[Any]]) -> None:
        for driver in drivers:
            if driver.settings.name not in self._running:
                self._running[driver.settings.name] = _Source(driver, self._feed)
