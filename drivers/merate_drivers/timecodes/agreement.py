"""A frame can pass every check of its own and still be wrong. Several that agree are not."""

from collections import Counter, deque
from datetime import UTC, datetime
from typing import NamedTuple

from merate_drivers.events import Minute

_FRAMES_TO_AGREE = 3
_FRAMES_REMEMBERED = 8
# Poor reception tends to spoil the same bit again, so a time must also outnumber any other by this much.
_MAJORITY = 2


class _Frame(NamedTuple):
    minute: Minute
    place: int
    """Of the mark, in an unbroken count of the station's seconds."""


def _month(frame: _Frame) -> int:
    return datetime.fromtimestamp(frame.minute.utc_second, UTC).month


def _agree(one: _Frame, other: _Frame) -> bool:
    slip_s = (one.minute.utc_second - other.minute.utc_second) - (one.place - other.place)
    return slip_s == 0 or (abs(slip_s) == 1 and _month(one) != _month(other))  # a leap second


class Agreement:
    def __init__(self) -> None:
        self._frames: deque[_Frame] = deque(maxlen=_FRAMES_REMEMBERED)
        self._released_to: int | None = None

    def take(self, minute: Minute, place: int) -> list[Minute]:
        """The minutes that can now be trusted and have not been given before, in order."""
        newest = _Frame(minute, place)
        self._frames.append(newest)
        agreeing = [frame for frame in self._frames if _agree(frame, newest)]
        rivals = Counter(
            frame.minute.utc_second - frame.place for frame in self._frames if frame not in agreeing
        )
        if len(agreeing) < _FRAMES_TO_AGREE or len(agreeing) <= _MAJORITY * max(rivals.values(), default=0):
            return []
        released_to, self._released_to = self._released_to, place
        return [frame.minute for frame in agreeing if released_to is None or frame.place > released_to]
