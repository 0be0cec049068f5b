"""When a change began, and whether it was a step or a ramp."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# A ramp may have begun this many lengths of the history before the history did.
_LOOK_BACK = 3
# A ramp that began within the last few spells is a step that fell inside one.
_MIN_RAMP_SPELLS = 6
# A ramp's size is extrapolated, so it must fit clearly better: by 2 σ, with fading over three spells.
_RAMP_PENALTY = 12.0


class Onset(NamedTuple):
    since_s: float
    size_s: float
    """By now."""
    is_step: bool


def find_onset(times_s: Sequence[int], departures_s: Sequence[float]) -> Onset:
    """The step or the ramp from zero that fits the departures best. Times are the spells' starts."""
    ages_s = np.asarray(times_s, float) - times_s[0]
    earlier_s = np.linspace(-_LOOK_BACK * ages_s[-1], 0, len(ages_s), endpoint=False)
    ramp_starts_s = np.concatenate(
        [earlier_s, ages_s[:-_MIN_RAMP_SPELLS]] if len(ages_s) > _MIN_RAMP_SPELLS else [[]]
    )
    shapes = np.vstack([ages_s >= ages_s[:, None], np.maximum(ages_s - ramp_starts_s[:, None], 0)])
    projections, norms = shapes @ departures_s, (shapes**2).sum(1)
    explained = projections**2 / norms
    unexplained_s2 = (np.dot(departures_s, departures_s) - explained.max()) / len(ages_s)
    # A step at the very start of the history is a change that began before it.
    explained[1 : len(ages_s)] += _RAMP_PENALTY * unexplained_s2
    best = int(np.argmax(explained))
    start_s = np.concatenate([ages_s, ramp_starts_s])[best]
    size_s = projections[best] / norms[best] * shapes[best, -1]
    return Onset(times_s[0] + float(start_s), float(size_s), best < len(ages_s))
