"""Whether a change that raised an alert has gone."""

import math
from collections.abc import Sequence
from statistics import fmean

from merate.core.watch.averages import HISTORY, HORIZONS

# An average must be this near to normal, and as surely away from the fault as an alert is from normal.
_NORMAL_SIGMAS = 2.0
_RETURNED_SIGMAS = 5.0
# A change too small for that ends after a whole history this near to normal, in σ of the longest average.
_LONG_NORMAL_SIGMAS = 1.0
# Of a tolerance: the gap between firing and ending.
TOLERATED_SHARE = 0.7


def has_returned(
    departures_s: Sequence[float], spells: int, sigmas_s: Sequence[float], tolerance_s: float
) -> bool:
    """`spells` of the departures came after the alert; `sigmas_s` are of the averages over `HORIZONS`."""
    # The size at the time of firing is no guide: noise that helped to raise the alert is part of it.
    since_s = departures_s[-spells - HORIZONS[0] :]
    if spells >= HISTORY and abs(fmean(since_s)) < _LONG_NORMAL_SIGMAS * sigmas_s[-1]:
        return True
    for horizon, sigma_s in zip(HORIZONS[1:], sigmas_s[1:], strict=True):
        before_s = since_s[:-horizon]
        if len(before_s) < HORIZONS[0]:
            break
        now_s, fault_s = fmean(since_s[-horizon:]), fmean(before_s)
        if abs(now_s) + _NORMAL_SIGMAS * sigma_s < TOLERATED_SHARE * tolerance_s:
            return True
        doubt_s = math.hypot(sigma_s, _sigma_of_mean_s(len(before_s), sigmas_s))
        if abs(now_s) < _NORMAL_SIGMAS * sigma_s and abs(fault_s) - abs(now_s) > _RETURNED_SIGMAS * doubt_s:
            return True
    return False


def _sigma_of_mean_s(spells: int, sigmas_s: Sequence[float]) -> float:
    """From the shortest average that is at least as long, as fading makes a longer one gain little."""
    for horizon, sigma_s in zip(HORIZONS, sigmas_s, strict=True):
        if horizon >= spells:
            return sigma_s * math.sqrt(horizon / spells)
    return sigmas_s[-1]
