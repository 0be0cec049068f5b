"""One sentence for each alert: what happened, and what to do."""

import shlex
from collections.abc import Sequence

from merate.core.settings import Settings
from merate.core.watch.onset import Onset
from merate.timestamps import iso_time
from merate_drivers.stations import propagation
from merate_drivers.stations.model import Station
from merate_drivers.units import format_duration

# The most that a path can change: an LF sky wave taking over from the ground wave close to the
# transmitter, and HF going from its quickest mode to three hops.
_LF_PATH_LIMIT_S = 0.5e-3
_HF_PATH_LIMIT_S = 5e-3
# Beyond the range of layer heights that the modes already span.
_MODE_MATCH_RATIO = 0.1


def is_lf(station: Station) -> bool:
    return station.frequency_hz is not None and station.frequency_hz < propagation.HF_FROM_HZ


def drift(settings: Settings, station: Station, onset: Onset) -> str:
    """`onset` is in the host's time."""
    direction = "later" if onset.size_s > 0 else "earlier"
    manner = "" if onset.is_step else ", creeping"
    facts = f"{station.name} arrives {_size(onset.size_s)} {direction} than usual"
    facts += f"{manner} since about {_when(onset.since_s)}"
    accept = f"or run `merate accept {shlex.quote(station.name)}` if this is the new normal"
    if onset.is_step and (change := _mode_change(settings, station, onset.size_s)):
        return (
            f"{facts}, which matches a change of mode from {change}: wait for the path to return, {accept}."
        )
    if abs(onset.size_s) <= (_LF_PATH_LIMIT_S if is_lf(station) else _HF_PATH_LIMIT_S):
        return f"{facts}: check its receiver, antenna and path, {accept}."
    culprit = (
        "the clock or the receiver" if len(settings.stations) == 1 else "the receiver or the transmitter"
    )
    return (
        f"{facts}, more than any path could cause, so {culprit} is the likely culprit: check them, {accept}."
    )


def lone_step(name: str, size_s: float, since_s: float) -> str:
    return (
        f"{name} stepped by {_size(size_s, signed=True)} against the free clock at about {_when(since_s)}, "
        "and with one station the clock or the receiver is the likely culprit: check both."
    )


def clock_step(size_s: float, since_s: float) -> str:
    return (
        f"The local clock stepped by {_size(size_s, signed=True)} at about {_when(since_s)}, as all "
        "stations show: check the clock and its reference pulse; the delays are not affected."
    )


def clock_moved(stations: int, size_s: float, since_s: float) -> str:
    return (
        f"{stations} stations moved by {_size(size_s, signed=True)} together from about "
        f"{_when(since_s)}, so the trusted clock is off and every delay with it: check its reference, or "
        "run `merate accept clock`."
    )


def disagree(name: str, others: Sequence[str], size_s: float, since_s: float) -> str:
    return (
        f"{name} and {', '.join(others)} have moved {_size(size_s)} apart since about {_when(since_s)}, "
        "and no other station can say which is at fault: check their receivers, or add a station."
    )


def silent(name: str, since_s: float) -> str:
    return (
        f"{name} has not been heard since {_when(since_s)}, at an hour when it usually is: check its "
        "receiver and antenna, and whether the station is off the air."
    )


def source_gone(name: str, reason: str) -> str:
    return f"Source {name} is down: {reason.rstrip('.')}."


def source_mute(name: str, since_s: float, complaint: str | None) -> str:
    advice = complaint.rstrip(".") if complaint else "check the instrument, or listen with `merate probe`"
    return f"Source {name} has sent nothing usable since {_when(since_s)}: {advice}."


def _mode_change(settings: Settings, station: Station, size_s: float) -> str | None:
    if not (settings.position and station.position and station.frequency_hz) or is_lf(station):
        return None
    path = (settings.position, station.position, station.frequency_hz)
    usual = propagation.likeliest_mode(*path)
    for mode in propagation.modes(*path):
        gaps_s = (mode.day_delay_s - usual.day_delay_s, mode.night_delay_s - usual.night_delay_s)
        margin_s = _MODE_MATCH_RATIO * abs(size_s)
        if mode != usual and min(gaps_s) - margin_s <= size_s <= max(gaps_s) + margin_s:
            return f"{usual.name} to {mode.name}"
    return None


def _size(size_s: float, *, signed: bool = False) -> str:
    return format_duration(size_s if signed else abs(size_s), 3, signed=signed)


def _when(time_s: float) -> str:
    return iso_time(time_s)[:16].replace("T", " ") + " UTC"
