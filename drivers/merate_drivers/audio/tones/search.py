"""Looks for a station that is not being followed: in the last seconds, and less often further back."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from merate_drivers.audio.tones.bursts import Shape
from merate_drivers.audio.tones.history import HISTORY_S, History, Track
from merate_drivers.audio.tones.measure import Measurement
from merate_drivers.events import fold

_SPANS_S = (16, 48, HISTORY_S)
_NEW_SHARE_TO_SEARCH = 0.25
# Signal-to-noise ratios, as energy over noise density. At the first, a half-cycle is mistaken once in
# 10^7 locks. The second, once in 10^4, serves when no more can be had.
_SAFE_SNR, LEAST_SNR = 300.0, 150.0
# Another station's tick is a candidate for ever, and costs a fit each time. So its place is left alone
# for a while.
_RETRY_AFTER_S = 60
_SAME_PLACE_S = 0.005
# A station's track stays put when it is measured again. One through scraps of other sounds wanders on.
_SETTLED_S = 0.25e-3
# A find is proved on at least this many of the last seconds, which must put it this near.
_SHORTEST_PROOF_S = 5
_SAME_ARRIVAL_S, _SAME_DRIFT = 0.5e-3, 50e-6


class Search:
    def __init__(
        self, history: History, shape: Shape, measure: Callable[[Track, int], Measurement | None]
    ) -> None:
        self._history = history
        self._shape = shape
        self._measure = measure
        self._searched = dict.fromkeys(_SPANS_S, history.newest)
        self._refused: list[tuple[int, Track]] = []

    def run(self, *, last_chance: bool) -> Iterator[Measurement]:
        newest = self._history.newest
        self._refused = [
            one for one in self._refused if newest - one[1].number < _RETRY_AFTER_S and not last_chance
        ]
        for span_s, searched in self._searched.items():
            if newest - searched < span_s * _NEW_SHARE_TO_SEARCH and not last_chance:
                continue
            self._searched[span_s] = newest
            for track in self._history.candidates(self._shape, span_s):
                found = None if self._was_refused(track, span_s) else self._examine(track, span_s)
                if found and found.snr >= (
                    LEAST_SNR if last_chance or found.span_s > HISTORY_S / 2 else _SAFE_SNR
                ):
                    yield found

    def _was_refused(self, track: Track, span_s: int) -> bool:
        return any(
            its_span_s == span_s and abs(fold(track.position_s - refused.position_s)) < _SAME_PLACE_S
            for its_span_s, refused in self._refused
        )

    def _examine(self, track: Track, span_s: int) -> Measurement | None:
        found = self._measure(track, span_s)
        if found is None:
            self._refused.append((span_s, track))
            return None
        # A candidate is only good to a millisecond or two, so it is measured again where it lies.
        found = self._measure(found.track, span_s)
        if found and found.ample_span_s > span_s:
            # Further back there is more of the station, unless it has only just come in.
            longer = self._measure(found.track, found.ample_span_s)
            found, span_s = (
                (longer, found.ample_span_s) if longer and longer.snr > found.snr else (found, span_s)
            )
        found = found and self._measure(found.track, span_s)
        is_settled = found and found.is_explained and np.abs(found.envelopes_s).max() < _SETTLED_S
        return found if found and is_settled and self._holds_lately(found) else None

    def _holds_lately(self, found: Measurement) -> bool:
        """A long track that crosses a strong neighbour's can add its side lobes up to a burst of any tone.

        A real station is also there in the fewest seconds that its strength needs.
        """
        span_s = max(math.ceil(found.span_s * LEAST_SNR / found.snr), _SHORTEST_PROOF_S)
        if found.is_alone or 2 * span_s > found.span_s:
            return True
        lately = self._measure(found.track, span_s)
        if lately is None or abs(lately.envelopes_s.mean()) > _SAME_ARRIVAL_S:
            return False
        return not lately.is_coherent or abs(lately.track.drift - found.track.drift) < _SAME_DRIFT
