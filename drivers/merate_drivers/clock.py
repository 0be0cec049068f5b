"""The time that the daemon and its drivers go by. A simulation may make it run fast."""

import time

NS_PER_S = 1_000_000_000


class Clock:
    """The host's clock."""

    speed: float = 1.0
    """Seconds of this clock to one real second."""

    def time_ns(self) -> int:
        return time.time_ns()

    def monotonic_ns(self) -> int:
        return time.monotonic_ns()


class SimulatedClock(Clock):
    """Starts at a given Unix time and runs `speed` times as fast as real time."""

    def __init__(self, start_s: float, speed: float) -> None:
        self.speed = speed
        self._start_ns = round(start_s * NS_PER_S)
        self._origin_ns = time.monotonic_ns()

    def time_ns(self) -> int:
        return self._start_ns + self.monotonic_ns()

    def monotonic_ns(self) -> int:
        return round((time.monotonic_ns() - self._origin_ns) * self.speed)


HOST_CLOCK = Clock()
