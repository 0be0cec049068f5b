"""What is known of a transmitter, and of one station as a site receives it."""

from dataclasses import dataclass
from typing import NamedTuple


class Position(NamedTuple):
    """North and east are positive."""

    latitude_deg: float
    longitude_deg: float


@dataclass(frozen=True)
class Transmitter:
    """An entry of the catalogue."""

    name: str
    position: Position
    frequencies_hz: tuple[float, ...]
    emission_offset_s: float = 0.0


@dataclass(frozen=True)
class Station:
    """One watched signal. Two stations may share a transmitter; with none, it is plain 1 Hz ticks."""

    name: str
    transmitter: Transmitter | None = None
    position: Position | None = None
    frequency_hz: float | None = None
    tau_s: float = 0.0
    """The whole adopted delay, path and receiver."""
    emission_offset_s: float = 0.0
    """How late the station sends."""
