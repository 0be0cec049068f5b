"""Pulse widths to symbols. Receivers stretch or shorten pulses by tens of milliseconds, so the
boundaries between symbols are learned from the widths themselves."""

import bisect
import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

_STRETCHES_S = np.arange(-0.06, 0.0901, 0.005)
# A width further than this from every symbol's is a glitch, and says nothing of the stretch.
_MISFIT_S = 0.04
# A boundary moves to the emptiest place within this share of the way to either symbol.
_BOUNDARY_SHIFTS = np.linspace(-0.3, 0.3, 25)
_CROWDING_SHARE = 0.1
# Below this share of the shortest symbol there was no pulse.
_NO_PULSE_SHARE = 0.4
_LONGEST_OVERRUN_S = 0.12


class Slicer:
    def __init__(self, widths_s: Mapping[str, float]) -> None:
        self._nominal_s = np.array(list(widths_s.values()))
        self._symbols = "-" + "".join(widths_s) + "?"
        self._boundaries_s: list[float] = []
        self.learn(list(widths_s.values()))

    def learn(self, widths_s: Sequence[float]) -> None:
        seen_s = np.array(widths_s)
        misfits_s = np.abs(seen_s[:, None, None] - _STRETCHES_S[:, None] - self._nominal_s).min(axis=2)
        centres_s = self._nominal_s + _STRETCHES_S[np.minimum(misfits_s, _MISFIT_S).sum(axis=0).argmin()]
        self._boundaries_s = [_NO_PULSE_SHARE * centres_s[0]]
        for low_s, high_s in itertools.pairwise(centres_s):
            places_s = (low_s + high_s) / 2 + _BOUNDARY_SHIFTS * (high_s - low_s)
            distances = (seen_s[:, None] - places_s) / (_CROWDING_SHARE * (high_s - low_s))
            crowding = np.exp(-0.5 * distances**2).sum(axis=0) + _BOUNDARY_SHIFTS**2
            self._boundaries_s.append(float(places_s[crowding.argmin()]))
        self._boundaries_s.append(centres_s[-1] + _LONGEST_OVERRUN_S)

    def symbols(self, widths_s: Iterable[float]) -> str:
        return "".join(self._symbols[bisect.bisect(self._boundaries_s, width_s)] for width_s in widths_s)
