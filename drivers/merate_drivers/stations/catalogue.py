"""The known transmitters, read from catalogue.toml."""

import functools
import math
import tomllib
from pathlib import Path

import msgspec

from merate_drivers.stations.model import Station, Transmitter

# People write RBU's 200/3 kHz as 66.67; RWM's 9996 kHz is 4e-4 from 10 MHz.
_SAME_FREQUENCY = 2e-4


@functools.cache
def transmitters() -> tuple[Transmitter, ...]:
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return msgspec.convert(table["transmitter"], tuple[Transmitter, ...])


def sends_on(transmitter: Transmitter, frequency_hz: float) -> bool:
    return any(math.isclose(frequency_hz, its, rel_tol=_SAME_FREQUENCY) for its in transmitter.frequencies_hz)


def find(name: str, frequency_hz: float | None = None) -> Transmitter | None:
    """By name or alias, in any letter case. The frequency chooses between JJY's two sites, or MSF's."""
    wanted = name.strip().casefold()
    named = [entry for entry in transmitters() if wanted in map(str.casefold, (entry.name, *entry.aliases))]
    tuned = [entry for entry in named if frequency_hz and sends_on(entry, frequency_hz)]
    return next(iter(tuned or named), None)


def station(name: str) -> Station:
    """A station with the catalogue's defaults. An unknown name is plain 1 Hz ticks."""
    transmitter = find(name)
    if transmitter is None:
        return Station(name)
    return Station(
        name,
        transmitter,
        transmitter.position,
        transmitter.frequencies_hz[0],
        emission_offset_s=transmitter.emission_offset_s,
    )
