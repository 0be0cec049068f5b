"""Time and Allan deviations of a series with gaps. Nothing is filled in, and no gap is closed up."""

import math
import warnings
from typing import NamedTuple

import allantools
import numpy as np

from merate.core.columns import Floats

# As in Stable32, the longest averaging time is a quarter of the record.
_STOP_RATIO = 4
# With fewer terms a deviation is uncertain by more than a quarter, whatever the noise.
_MIN_TERMS = 8
# An average over less than half of its span is no longer an average over that span.
_MIN_COVER = 0.5
# About 30 MB for each working array. A longer record is averaged into longer steps.
_MAX_STEPS = 4_000_000


class Deviation(NamedTuple):
    averaging_s: float
    time_deviation_s: float | None
    allan_deviation: float | None
    """Overlapping."""


def _on_grid(times_s: Floats, phases_s: Floats, epoch_s: float) -> tuple[Floats, float]:
    """At the usual spacing of the readings, with NaN in the gaps."""
    epochs = np.floor(times_s / epoch_s).astype(np.int64)
    epochs -= epochs[0]
    stride = max(1, round(float(np.median(np.diff(epochs)))), math.ceil(epochs[-1] / _MAX_STEPS))
    slots = epochs // stride
    # Neither deviation sees a constant rate, but averages with gaps in them would.
    ages_s = times_s - times_s.mean()
    level_s = phases_s - phases_s.mean()
    level_s -= ages_s * (ages_s @ level_s) / (ages_s @ ages_s)
    with np.errstate(invalid="ignore"):
        return np.bincount(slots, level_s) / np.bincount(slots), stride * epoch_s


def _moving_mean(phases_s: Floats, length: int) -> Floats:
    sums = np.concatenate([[0.0], np.nancumsum(phases_s)])
    counts = np.concatenate([[0], np.cumsum(~np.isnan(phases_s))])
    present = counts[length:] - counts[:-length]
    divisors = np.where(present >= _MIN_COVER * length, present, np.nan)
    return np.asarray((sums[length:] - sums[:-length]) / divisors)


def _allan(phases_s: Floats, length: int, step_s: float) -> float | None:
    """allantools' gap-resistant deviation, which leaves out each term that touches a gap."""
    present = ~np.isnan(phases_s)
    if (
        np.count_nonzero(present[2 * length :] & present[length:-length] & present[: -2 * length])
        < _MIN_TERMS
    ):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # from confidence intervals, which are not used
        deviations = allantools.gradev(phases_s, taus=[length])[1]
    return float(deviations[0]) / step_s


def deviations(times_s: Floats, phases_s: Floats, epoch_s: float) -> list[Deviation]:
    """At octaves of the readings' spacing. NaN marks an absent reading."""
    present = ~np.isnan(phases_s)
    if np.count_nonzero(present) < _MIN_TERMS:
        return []
    grid_s, step_s = _on_grid(times_s[present], phases_s[present], epoch_s)
    found = []
    for length in (2**octave for octave in range((len(grid_s) // _STOP_RATIO).bit_length())):
        # The Allan deviation of the averaged phase is the modified one, which gives the time deviation.
        modified = _allan(_moving_mean(grid_s, length), length, step_s)
        time_deviation_s = None if modified is None else modified * length * step_s / math.sqrt(3)
        found.append(Deviation(length * step_s, time_deviation_s, _allan(grid_s, length, step_s)))
    return [its for its in found if its.time_deviation_s is not None or its.allan_deviation is not None]
