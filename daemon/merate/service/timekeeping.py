"""The daemon's clock, and the noticing of its steps."""

from collections.abc import Callable, Sequence
from typing import Any

from merate_drivers.clock import HOST_CLOCK, NS_PER_S, Clock
from merate_drivers.contract import Driver
from merate_drivers.errors import ConfigError

# Slewing moves wall and monotonic time alike, so any true difference is a step; this only covers rounding.
SMALLEST_STEP_NS = 100_000


def clock_of(drivers: Sequence[Driver[Any]]) -> Clock:
    if len({(driver.clock is HOST_CLOCK, driver.clock.speed) for driver in drivers}) > 1:
        raise ConfigError(
            "[[sources]]: a simulation with its own speed or start cannot run beside sources "
            "on another time; remove those keys, or the other sources"
        )
    return drivers[0].clock


class Timekeeper:
    """Every reading of the time first looks for a step, so no tick is taken across one unawares."""

    def __init__(self, clock: Clock, on_step: Callable[[float], None]) -> None:
        self.clock = clock
        self.steps = 0
        self._on_step = on_step
        _, self._least_ns, self._most_ns = self._read()

    def now_s(self) -> float:
        wall_ns, least_ns, most_ns = self._read()
        if least_ns - self._most_ns > SMALLEST_STEP_NS or self._least_ns - most_ns > SMALLEST_STEP_NS:
            step_ns = (least_ns + most_ns - self._least_ns - self._most_ns) // 2
            self._least_ns, self._most_ns = least_ns, most_ns
            self._stepped(step_ns)
        elif most_ns - least_ns < self._most_ns - self._least_ns:
            self._least_ns, self._most_ns = least_ns, most_ns
        return wall_ns / NS_PER_S

    def switch(self, clock: Clock) -> None:
        """A reload started a simulation afresh."""
        if clock is not self.clock:
            step_ns, self.clock = clock.time_ns() - self.clock.time_ns(), clock
            _, self._least_ns, self._most_ns = self._read()
            self._stepped(step_ns)

    def _stepped(self, step_ns: int) -> None:
        self.steps += 1
        self._on_step(step_ns / NS_PER_S)

    def _read(self) -> tuple[int, int, int]:
        """Wall time, and the bounds on wall minus monotonic: the process may be put aside between calls."""
        before_ns = self.clock.monotonic_ns()
        wall_ns = self.clock.time_ns()
        return wall_ns, wall_ns - self.clock.monotonic_ns(), wall_ns - before_ns
