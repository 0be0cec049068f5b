"""The service: starts the parts in order, reloads them, and stops them."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, Self

from merate.config import Config, load_config
from merate.core.monitor import CLOCK
from merate.names import name_key, nearest, quoted
from merate.outputs.base import Observer
from merate.outputs.http_server import HttpServer
from merate.outputs.status import Status, release
from merate.service.control import AcceptAnswer, AcceptRequest, ControlServer
from merate.service.logs import ALWAYS
from merate.service.measurement import Measurement
from merate.service.notify import Notifier
from merate.service.outputs import Outputs, check_outputs
from merate.service.recorder import Recorder
from merate.service.sources import Sources
from merate.service.timekeeping import clock_of
from merate.store.keeper import StoreKeeper
from merate.store.records import Acceptance, Saved
from merate_drivers.clock import NS_PER_S
from merate_drivers.contract import Driver
from merate_drivers.errors import ConfigError, UserError
from merate_drivers.units import format_duration

# The pipeline runs every 5 s at the least.
STUCK_AFTER_S = 30.0

_log = logging.getLogger(__name__)


def _drivers_of(config: Config) -> list[Driver[Any]]:
    if not config.sources:
        raise ConfigError(
            f"{config.path}: there is no [[sources]] table; `merate probe` writes one for a port"
        )
    return config.make_drivers()


def _load_again(path: Path) -> Config:
    try:
        return load_config(path)
    except UserError:
        raise
    except Exception as error:  # from another package's driver, say: no reason to stop monitoring
        _log.exception("reading the configuration crashed")
        raise ConfigError(f"{path}: reading it crashed ({type(error).__name__}); see the log") from error


class Service:
    """`async with` starts and stops it; `run` does so too, and waits in between."""

    def __init__(self, config: Config, observers: Sequence[Observer] = ()) -> None:
        self.config = config
        self.drivers = {driver.settings.name: driver for driver in _drivers_of(config)}
        drivers = list(self.drivers.values())
        self._plans = check_outputs(config, drivers)
        self._keeper = StoreKeeper(Path(config.storage.path))
        self._recorder = Recorder(
            self._keeper, lambda: self._measurement.pipeline.state(), self._restore_late
        )
        self._outputs = Outputs(self._recorder.save_document)
        self._measurement: Measurement = Measurement(
            config.settings,
            drivers,
            self._recorder.add,
            self._recorder.save_state,
            [self._outputs, *observers],
        )
        self._sources = Sources(self._measurement.feed)
        self._http = HttpServer(self.status, self._keeper.path)
        self._control = ControlServer(self._keeper.path, self._accept)
        self._notifier = Notifier()
        self._started_s = self._progress_s = time.time()
        self._progress_monotonic_s = time.monotonic()
        self._reload_problem: str | None = None
        self._reload_wanted, self._stop_wanted = asyncio.Event(), asyncio.Event()
        self._tasks: list[asyncio.Task[Any]] = []
        self._measuring = False
        self._exits = AsyncExitStack()

    @property
    def url(self) -> str:
        return self._http.url

    @property
    def stopping(self) -> bool:
        return self._stop_wanted.is_set()

    async def run(self) -> None:
        """Until `stop`, or until a bug ends one of the service's own tasks."""
        async with self:
            await self._stop_wanted.wait()

    def stop(self) -> None:
        self._stop_wanted.set()

    def reload(self) -> None:
        """Read the configuration file again, shortly."""
        self._reload_wanted.set()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as exits:
            exits.push_async_callback(self._recorder.close)
            exits.push_async_callback(self._http.close)
            # Nothing is published or written until it is certain that no other daemon has the store or port.
            saved = await self._recorder.open()
            await self._http.listen(self.config.http)
            _log.info("merate %s is watching %s; see %s", release(), self.config.settings.site, self.url)
            self._warn(self.config)
            exits.push_async_callback(self._finish)
            await self._outputs.apply(self._plans)
            if saved:
                self._restore(saved)
            self._measuring = True
            self._sources.start(list(self.drivers.values()))
            measuring = self._measurement.run(self._progressed, self._notifier.longest_wait_s)
            for work in (measuring, self._recorder.run(), self._reload_on_request()):
                self._tasks.append(asyncio.create_task(work))
                self._tasks[-1].add_done_callback(lambda _: self.stop())
            if self._keeper.locked:
                await self._control.start()
            self._notifier.ready(self.status())
            self._exits = exits.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exits.aclose()

    async def _finish(self) -> None:
        self.stop()
        self._notifier.stopping()
        self._control.close()
        for task in self._tasks:
            task.cancel()
        ends = await asyncio.gather(*self._tasks, return_exceptions=True)
        bugs = [end for end in ends if isinstance(end, Exception)]
        await asyncio.gather(self._sources.stop_all_but(), self._outputs.apply({}))
        # After a bug the state may be half changed, and the last one saved is the better.
        await self._recorder.finish(with_state=self._measuring and not bugs)
        if bugs:
            raise bugs[0]
        _log.info("stopped")

    def status(self) -> Status:
        keeper = self._measurement.time
        return Status(
            now_s=keeper.now_s(),
            snapshot=self._measurement.pipeline.snapshot(),
            settings=self.config.settings,
            speed=keeper.clock.speed,
            started_s=self._started_s,
            progress_s=self._progress_s,
            stuck=time.monotonic() - self._progress_monotonic_s > STUCK_AFTER_S,
            outputs=[self._recorder.health, *self._outputs.health],
            store_bytes=self._recorder.size_bytes,
            source_restarts=self._sources.restarts,
            host_clock_steps=keeper.steps,
            reload_problem=self._reload_problem,
        )

    def _progressed(self) -> None:
        self._progress_s, self._progress_monotonic_s = time.time(), time.monotonic()
        keeper = self._measurement.time
        monotonic_s = keeper.clock.monotonic_ns() / NS_PER_S
        self._recorder.note_time(
            keeper.now_s(), monotonic_s, self.config.storage.keep, self.config.settings.epoch_s
        )
        if self._notifier.due():
            self._notifier.progress(self.status())

    def _restore(self, saved: Saved) -> None:
        self._outputs.restore(saved.documents)
        if saved.state is not None or not self._measuring:
            try:
                self._measurement.restore(saved.state, saved.epochs)
            except Exception:
                _log.exception("the stored state cannot be used, so the baselines are learned afresh")
                self._recorder.save_document("unusable state", lambda: saved.state)
        self._recorder.save_state()

    async def _restore_late(self, saved: Saved) -> None:
        self._restore(saved)
        if not self.stopping:
            await self._control.start()

    async def _reload_on_request(self) -> None:
        while True:
            await self._reload_wanted.wait()
            self._reload_wanted.clear()
            self._notifier.reloading()
            try:
                await self.apply(await asyncio.to_thread(_load_again, self.config.path))
            except UserError as error:
                self._reload_problem = str(error)
                _log.error("reload refused, the old configuration stays in force: %s", error, extra=ALWAYS)
            self._notifier.ready(self.status())

    async def apply(self, config: Config) -> None:
        """Change to another configuration. If it raises UserError, the old one is still in force."""
        drivers = self._sources.reusing(_drivers_of(config))
        clock_of(drivers)
        plans = check_outputs(config, drivers)
        if Path(config.storage.path) != self._keeper.path:
            raise ConfigError(f"{config.path}: [storage] path can change only with a restart")
        if config.http != self.config.http:
            try:
                await self._http.listen(config.http)
            except UserError:
                await self._http.listen(self.config.http)
                raise
        await asyncio.gather(self._sources.stop_all_but(drivers), self._outputs.apply(plans))
        self.config, self.drivers = config, {driver.settings.name: driver for driver in drivers}
        self._measurement.reconfigure(config.settings, drivers)
        self._sources.start(drivers)
        self._recorder.save_state()
        self._reload_problem = None
        _log.info("reloaded %s", config.path, extra=ALWAYS)
        self._warn(config)

    def _warn(self, config: Config) -> None:
        for warning in config.warnings:
            _log.warning("%s", warning)

    async def _accept(self, request: AcceptRequest) -> AcceptAnswer:
        names = {name_key(name): name for name in (CLOCK, *self.config.site.stations)}
        station = names.get(name_key(request.station))
        if station is None:
            guess = nearest(request.station, names.values())
            cure = f"did you mean {guess!r}?" if guess else f"it has {', '.join(self.config.site.stations)}"
            raise UserError(f"the daemon has no station {quoted(request.station)}; {cure}")
        now_s = self._measurement.time.now_s()
        change_s, alerts = self._measurement.pipeline.accept(station, now_s)
        change = format_duration(change_s, signed=True)
        _log.info(
            "%s: a change of %s is accepted as normal: %s", station, change, request.reason, extra=ALWAYS
        )
        self._recorder.add(Acceptance(now_s, station, change_s, request.reason))
        self._measurement.report(alerts)
        return AcceptAnswer(station, change_s, stored=await self._recorder.flush())
