"""What a driver tells the daemon."""

from typing import NamedTuple


class Tick(NamedTuple):
    """One second marker. A float Unix time resolves only 240 ns, hence the two parts."""

    second: int
    """The local clock's second, as Unix time."""
    station: str
    offset_s: float
    """How long after that second the marker came, from -0.5 to +0.5."""
    snr_db: float | None = None


class Minute(NamedTuple):
    """A minute mark whose time code several minutes agree on."""

    second: int
    """The local clock's second nearest to the mark."""
    station: str
    offset_s: float
    utc_second: int
    """The UTC that the station gave the mark, as Unix time."""


class Dropped(NamedTuple):
    """Input that gave no tick."""

    reason: str
    """A snake_case word from a small fixed set: it becomes a Prometheus label."""
    station: str | None = None
    amount: int = 1


class Complaint(NamedTuple):
    """Something is wrong with the instrument or its signal. The connection stands."""

    message: str
    """One sentence with the cause and the cure. The same fault always gives the same text."""


class Connected(NamedTuple):
    """The port is open."""

    message: str = "connected"


class Disconnected(NamedTuple):
    """The port is gone or cannot be opened; the driver keeps trying."""

    message: str


class Heartbeat(NamedTuple):
    """The instrument works, though it has no tick to give: its station may be off the air."""

    message: str = "no station is heard"


Event = Tick | Minute | Dropped | Complaint | Connected | Disconnected | Heartbeat


def fold(offset_s: float) -> float:
    """The same point of the second, from -0.5 up to +0.5. A value already there keeps every bit."""
    return offset_s if -0.5 <= offset_s < 0.5 else (offset_s + 0.5) % 1.0 - 0.5
