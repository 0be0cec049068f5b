"""The datum: the choice that settles how much is the clock's offset and how much is every delay."""

from collections.abc import Collection, Mapping

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from merate.core.epochs import circular_median
from merate.core.results import Datum, Estimate
from merate.core.settings import Settings
from merate_drivers.events import fold
from merate_drivers.stations.model import Station

# A calibration of the clock is compared with a line through the readings this near to it.
CALIBRATION_REACH_S = 1800.0

NO_READINGS = "no usable readings"
NOISE = "its ticks come at random, so the receiver hears only noise"
ALONE = (
    "never heard together with another station, and on a free clock one station cannot be told from the clock"
)


def datum_of(settings: Settings, calibrated: bool) -> Datum:
    if settings.clock_table:
        return "clock-table"
    if settings.trusted_clock:
        return "trusted"
    if calibrated:
        return "calibrated"
    return "reference" if settings.reference_stations else "zero-mean"


def untied(anchors: Collection[str]) -> str:
    return f"shares no epoch with the stations that set the datum ({', '.join(sorted(anchors))})"


def estimate(
    settings: Settings, station: Station, arrival_s: float, sd_s: float, variance_s2: float, count: int
) -> Estimate:
    """NaN becomes None."""
    delta_tau_s = fold(settings.adopted_arrival_s(station) - arrival_s)
    known = sd_s == sd_s
    return Estimate(
        tau_s=station.tau_s,
        delta_tau_s=delta_tau_s,
        delay_s=station.tau_s - delta_tau_s,
        sd_s=sd_s if known else None,
        stderr_s=max(variance_s2, 0.0) ** 0.5 if known else None,
        count=count,
    )


def in_same_second(values_s: Mapping[str, float], targets_s: Mapping[str, float]) -> dict[str, float]:
    """Moved by whole seconds to lie alike about their targets, so that their mean means something."""
    gaps_s = [value_s - targets_s[name] for name, value_s in values_s.items()]
    if max(gaps_s) - min(gaps_s) < 0.5:
        return dict(values_s)
    common_s = circular_median([fold(gap_s) for gap_s in gaps_s])
    return {name: value_s - round(value_s - targets_s[name] - common_s) for name, value_s in values_s.items()}


def clock_at(times_s: ArrayLike, offsets_s: ArrayLike, time_s: float, epoch_s: int) -> float | None:
    """The clock's offset at a time, from its solved offsets around it; None if there are none."""
    ages_s = np.asarray(times_s, float) - time_s
    near = np.abs(ages_s) <= max(CALIBRATION_REACH_S, epoch_s)
    if not near.any():
        return None
    ages_s, values_s = ages_s[near], np.asarray(offsets_s)[near]
    if len(ages_s) == 1:
        return float(values_s[0])
    # Unwrapped about its own rate, as a crystal may cross the second between two readings.
    rate = np.median(((np.diff(values_s) + 0.5) % 1 - 0.5) / np.diff(ages_s))
    values_s = np.unwrap(values_s - rate * ages_s, period=1.0)
    return fold(float(np.polyfit(ages_s, values_s, 1)[1]))


class Anchor(msgspec.Struct):
    """A station's part in the datum."""

    adopted_s: float
    last_good_s: float
    """Its arrival time when it was last heard; if it was drifting then, its baseline's."""
    accepted_s: float = 0.0
    """Changes that the operator accepted, which must not move the other stations."""
    calibrated_s: float | None = None
    """Its arrival time at the latest calibration, which takes the place of the adopted one."""

    @property
    def target_s(self) -> float:
        return (self.adopted_s if self.calibrated_s is None else self.calibrated_s) + self.accepted_s


class RollingDatum(msgspec.Struct):
    """On a free clock, the members' arrival times are on average where they should be."""

    anchors: dict[str, Anchor] = {}
    calibrations: list[tuple[float, float, str | None]] = []
    """Those that have been applied."""

    def configure(self, settings: Settings, adopted_s: Mapping[str, float]) -> None:
        self.anchors = {name: anchor for name, anchor in self.anchors.items() if name in adopted_s}
        configured = {(item.time_s, item.value_s, item.station) for item in settings.calibrations}
        withdrawn = not configured.issuperset(self.calibrations)
        if withdrawn:
            self.calibrations = []
        for name, anchor in self.anchors.items():
            if withdrawn:
                anchor.calibrated_s = None
            if anchor.adopted_s != adopted_s[name] and anchor.calibrated_s is None:
                anchor.accepted_s = 0.0  # the new τ is taken to include it
            anchor.adopted_s = adopted_s[name]

    def usual_s(self, adopted_s: Mapping[str, float]) -> dict[str, float]:
        return {**adopted_s, **{name: anchor.last_good_s for name, anchor in self.anchors.items()}}

    def members(self, settings: Settings, present: Collection[str]) -> list[str]:
        if self.calibrations:
            return [name for name, anchor in self.anchors.items() if anchor.calibrated_s is not None]
        named = settings.reference_stations
        return [name for name in {**self.anchors, **dict.fromkeys(present)} if not named or name in named]

    def shift_s(
        self, counted_s: Mapping[str, float], members: list[str], adopted_s: Mapping[str, float]
    ) -> float:
        """What to add to the values of the stations present, given the value at which each counts."""
        present = [name for name in members if name in counted_s]
        if not present:
            # With every member away, the others carry the datum at their own last good values.
            gaps_s = [
                self.anchors[name].last_good_s - counted_s[name] for name in counted_s if name in self.anchors
            ]
            return sum(gaps_s) / len(gaps_s)
        wanted_s = sum(
            self.anchors[name].target_s if name in self.anchors else adopted_s[name] for name in members
        )
        away_s = sum(self.anchors[name].last_good_s for name in members if name not in counted_s)
        return (wanted_s - away_s - sum(counted_s[name] for name in present)) / len(present)

    def remember(self, name: str, good_s: float, adopted_s: float) -> None:
        anchor = self.anchors.setdefault(name, Anchor(adopted_s, good_s))
        anchor.last_good_s = good_s
        if self.calibrations and anchor.calibrated_s is None:
            anchor.calibrated_s = good_s

    def calibrate(self, calibration: tuple[float, float, str | None], shift_s: float) -> None:
        self.calibrations.append(calibration)
        for anchor in self.anchors.values():
            anchor.last_good_s += shift_s
            anchor.calibrated_s, anchor.accepted_s = anchor.last_good_s, 0.0
