"""The time stamps that a GNSS-timed receiver puts on its blocks of samples."""

from collections import deque

import numpy as np

from merate_drivers.audio.timebase.base import WORST_RATE_ERROR, Report, Second, Tape, Timebase
from merate_drivers.clock import NS_PER_S
from merate_drivers.events import Complaint

# Stamps are good to well under a microsecond; one lost sample at 12 kHz is 83 µs.
_STAMP_ERROR_S = 10e-6
# The receiver's crystal holds a microsecond this long.
_LONGEST_GAP_S = 3
# A recording opens with a stale stamp or two. A break after so few is no news.
_OPENING_STAMPS = 3
# Over 5 s of a KiwiSDR's blocks, at its highest rate.
_STAMPS_KEPT = 256

FIX_LOST = Complaint("the receiver lost its GNSS fix, so a part of the recording has no time and is skipped")


class GnssStamps(Timebase):
    def __init__(self, rate_hz: int, report: Report) -> None:
        super().__init__(rate_hz, report)
        self._run: deque[tuple[int, int]] = deque(maxlen=_STAMPS_KEPT)
        self._after_break: tuple[int, int] | None = None
        self._next = 0

    def breaks_at(self, position: int, gnss_ns: int | None) -> bool:
        stamp = None if gnss_ns is None else (position, gnss_ns)
        if self._run:
            last_position, last_ns = self._run[-1]
            counted_s = (position - last_position) / self.rate_hz
            if counted_s > _LONGEST_GAP_S:
                self.report(FIX_LOST)
                self._after_break = stamp
                return True
            if gnss_ns is not None and (
                abs((gnss_ns - last_ns) / NS_PER_S - counted_s)
                > WORST_RATE_ERROR * counted_s + _STAMP_ERROR_S
            ):
                if len(self._run) > _OPENING_STAMPS:
                    self._report_loss()
                self._after_break = stamp
                return True
        if stamp and (not self._run or stamp[1] > self._run[-1][1]):
            self._run.append(stamp)
        return False

    def seconds(self, tape: Tape, *, ended: bool) -> list[Second]:
        found = []
        if len(self._run) > _OPENING_STAMPS:
            first, last = self._run[0][1] // NS_PER_S, self._run[-1][1] // NS_PER_S
            found = [self._fit(second) for second in range(max(first, self._next), last + ended)]
        if found:
            self._next = found[-1].number + 1
        if ended:
            self._run.clear()
            self._next = 0
            if self._after_break:
                self._run.append(self._after_break)
        return found

    def _fit(self, second: int) -> Second:
        """A line through the stamps that are nearest to that second."""
        times_s = np.array([(stamp_ns - second * NS_PER_S) / NS_PER_S for _, stamp_ns in self._run])
        positions = np.array([position for position, _ in self._run], float)
        distances_s = np.abs(times_s - 0.5)
        near = distances_s <= max(1.0, np.sort(distances_s)[_OPENING_STAMPS])
        length, position = np.polyfit(times_s[near], positions[near], 1)
        return Second(second, float(position), float(length), second)
