"""The `simulated` driver: plays a simulation in real or accelerated time."""

import asyncio
import math

import numpy as np

from merate_drivers.clock import NS_PER_S, SimulatedClock
from merate_drivers.contract import Driver, Emit, Site, Timescale
from merate_drivers.events import Connected, Disconnected, Event, Heartbeat, Tick
from merate_drivers.simulation.settings import SimulatedSettings

# Making a block costs hardly more than making one second.
_BLOCK_ROUNDS = 300
# In accelerated time, ticks go out in bursts no closer than this, in real time.
_SHORTEST_SLEEP_S = 0.02
# How late a busy host may wake us, in real time. Acceleration magnifies it.
_WAKING_LATENCY_S = 0.25
# A longer jump of the clock is a step or a suspended host, through which no instrument would have ticked.
_LONGEST_CATCH_UP_S = 30.0
# A second's ticks go out when the last of them can have arrived.
_ARRIVED_S = 0.5


class SimulatedDriver(Driver[SimulatedSettings]):
    settings_type = SimulatedSettings

    def __init__(self, settings: SimulatedSettings, site: Site) -> None:
        super().__init__(settings, site)
        start_s = self._now_s() if settings.start_s is None else settings.start_s
        if settings.speed != 1 or settings.start is not None:
            self.clock = SimulatedClock(start_s, settings.speed)
        self.simulation = settings.simulation(site, start_s)
        self._every_s = int(settings.every)
        self._block: dict[int, list[Event]] = {}

    @classmethod
    def stations_of(cls, settings: SimulatedSettings) -> tuple[str, ...]:
        return settings.stations

    @property
    def timescale(self) -> Timescale:
        return "reference"

    @property
    def latency_s(self) -> float:
        return 1.0 + _WAKING_LATENCY_S * self.clock.speed

    async def run(self, emit: Emit) -> None:
        plugged = True
        emit(Connected())
        second = self._next_round(self._now_s())
        while True:
            early_s = second + _ARRIVED_S - self._now_s()
            if not -_LONGEST_CATCH_UP_S * self.clock.speed < early_s < self._every_s + 1:
                second = self._next_round(self._now_s())
            elif early_s > 0:
                await asyncio.sleep(min(max(early_s / self.clock.speed, _SHORTEST_SLEEP_S), 1.0))
            else:
                was_plugged, plugged = plugged, self._plugged(second)
                if plugged != was_plugged:
                    emit(Connected() if plugged else Disconnected("a scheduled outage of the simulation"))
                for event in self._events(second) if plugged else ():
                    emit(event)
                second += self._every_s
                if not second // self._every_s % _BLOCK_ROUNDS:
                    await asyncio.sleep(0)  # a daemon that falls behind must still answer

    def _now_s(self) -> float:
        return self.clock.time_ns() / NS_PER_S

    def _next_round(self, time_s: float) -> int:
        return math.ceil(time_s / self._every_s) * self._every_s

    def _plugged(self, second: int) -> bool:
        outages = (fault for fault in self.simulation.faults if fault.kind == "outage" and not fault.station)
        return not any(fault.in_force(np.array([second], dtype=np.float64))[0] for fault in outages)

    def _events(self, second: int) -> list[Event]:
        if second not in self._block:
            end_s, names = second + _BLOCK_ROUNDS * self._every_s, self.simulation.names
            snrs_db = [float(self.simulation.snr_db(name, second)[0]) for name in names]
            self._block = {due: [] for due in range(second, end_s, self._every_s)}
            columns = (column.tolist() for column in self.simulation.ticks(second, end_s, self._every_s))
            for due, station, offset_s in zip(*columns, strict=True):
                self._block[due].append(Tick(due, names[station], offset_s, snrs_db[station]))
        return self._block[second] or [Heartbeat()]
