"""Drives the pure pipeline by the clock, and hands on what comes out."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from merate.core.pipeline import Pipeline
from merate.core.results import Alert, Epoch, Snapshot
from merate.core.settings import Settings
from merate.outputs.base import Observer, wait_for_event
from merate.service.logs import ALWAYS
from merate.service.timekeeping import Timekeeper, clock_of
from merate.store.records import Record, Sampler
from merate_drivers.contract import Driver
from merate_drivers.events import Connected, Disconnected, Event
from merate_drivers.units import format_duration

# In real time. A slower source loses its ticks as late, rather than hold up the rest.
MAX_LATENCY_S = 10.0
# In accelerated time, the real pause between two runs of the pipeline, and between two publications.
_ACCELERATED_PAUSE_S = 0.02
_ACCELERATED_PUBLISHING_S = 0.1
# A timer may fire a hair early, and would then have to be set again.
_TIMER_MARGIN_S = 0.001

_log = logging.getLogger(__name__)


def make_pipeline(
    settings: Settings, drivers: Sequence[Driver[Any]], state: dict[str, Any] | None = None
) -> Pipeline:
    return Pipeline(
        settings,
        state=state,
        sources={driver.settings.name: driver.stations_of(driver.settings) for driver in drivers},
        latency_s=max(min(driver.latency_s, MAX_LATENCY_S * driver.clock.speed) for driver in drivers),
    )


class Measurement:
    def __init__(
        self,
        settings: Settings,
        drivers: Sequence[Driver[Any]],
        record: Callable[[Record], None],
        on_clock_step: Callable[[], None],
        observers: Sequence[Observer],
    ) -> None:
        self.time = Timekeeper(clock_of(drivers), self._clock_stepped)
        self._record = record
        self._on_clock_step = on_clock_step
        self._observers = observers
        self._wake = asyncio.Event()
        self._published_s = self._due_s = -math.inf
        self.pipeline = make_pipeline(settings, drivers)
        self._use(settings, drivers)

    def restore(self, state: dict[str, Any] | None, epochs: Sequence[Epoch]) -> None:
        """Go on from where an earlier run stopped. If that fails, nothing has changed."""
        pipeline = make_pipeline(self._settings, self._drivers, state)
        alerts = [alert for epoch in epochs for alert in pipeline.redo(epoch)]
        pipeline.resume(self.time.now_s())
        pipeline.take_over(self.pipeline)
        pipeline.snapshot()
        self.pipeline = pipeline
        self.report(alerts)

    def reconfigure(self, settings: Settings, drivers: Sequence[Driver[Any]]) -> None:
        pipeline = make_pipeline(settings, drivers, self.pipeline.state())
        pipeline.take_over(self.pipeline)
        self.pipeline = pipeline
        self._use(settings, drivers)
        self.time.switch(clock_of(drivers))
        self._wake.set()

    def _use(self, settings: Settings, drivers: Sequence[Driver[Any]]) -> None:
        self._settings, self._drivers = settings, drivers
        self._sampler = Sampler(settings.epoch_s)

    def feed(self, source: str, event: Event) -> None:
        now_s = self.time.now_s()
        self.pipeline.feed(source, event, now_s)
        if isinstance(event, Connected | Disconnected) or now_s >= self._due_s:
            self._wake.set()

    async def run(self, on_progress: Callable[[], None], longest_wait_s: float) -> None:
        while True:
            self._wake.clear()
            self._advance()
            on_progress()
            speed = self.time.clock.speed
            wait_s = (self._due_s - self.time.now_s()) / speed + _TIMER_MARGIN_S
            wait_s = max(wait_s, _TIMER_MARGIN_S if speed == 1 else _ACCELERATED_PAUSE_S)
            await wait_for_event(self._wake, min(wait_s, longest_wait_s))

    def _advance(self) -> None:
        now_s, alerts = self.time.now_s(), []
        self._due_s = self.pipeline.next_due_s(now_s)
        for result in self.pipeline.advance(now_s):
            if isinstance(result, Alert):
                alerts.append(result)
            else:
                self._record(result)
        snapshot = self.pipeline.snapshot()
        if sample := self._sampler.sample(snapshot):
            self._record(sample)
        rested = time.monotonic() - self._published_s >= _ACCELERATED_PUBLISHING_S
        if alerts or rested or self.time.clock.speed == 1:
            self.report(alerts, snapshot)

    def report(self, alerts: Sequence[Alert], snapshot: Snapshot | None = None) -> None:
        for alert in alerts:
            level = logging.WARNING if alert.state == "firing" else logging.INFO
            _log.log(level, "%s alert %s: %s", alert.kind, alert.state, alert.message, extra=ALWAYS)
            self._record(alert)
        snapshot = snapshot or self.pipeline.snapshot()
        self._published_s = time.monotonic()
        for observer in self._observers:
            for alert in alerts:
                observer.announce(alert)
            observer.publish(snapshot)

    def _clock_stepped(self, step_s: float) -> None:
        _log.warning("the host's clock stepped by %s", format_duration(step_s, signed=True))
        self.pipeline.host_clock_stepped(step_s)
        self._on_clock_step()
        self._wake.set()
