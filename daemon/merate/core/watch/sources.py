"""The health of each source, and the `source` alert."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from merate.core.results import SourceStatus
from merate.core.settings import Settings
from merate.core.watch import messages
from merate.core.watch.book import AlertBook
from merate_drivers.events import Complaint, Connected, Disconnected, Dropped, Event, Tick

# A USB adapter that drops out is back within the longest back-off; twice that is a fault.
_MAX_GONE_S = 20.0
# Longer than a counter's start-up or a receiver's lock, and than a few epochs.
_MIN_MUTE_S = 60.0
_MUTE_HOLDS = 2
_MUTE_EPOCHS = 3
# A source that is usually this sparse is given so many of its longest gaps.
_MUTE_GAPS = 3
_GAP_MEMORY = 0.99
# It must work for this long before its alert ends, or a loose plug would flap.
_MAX_RECOVERY_S = 30.0
# Reasons become labels, and another package's driver may invent them freely.
_MAX_REASONS = 32
_MAX_MESSAGE_CHARACTERS = 400


@dataclass
class SourceHealth:
    """Times are the watch's, which run on through steps of the host clock."""

    name: str
    stations: tuple[str, ...]
    since_s: float | None = None
    """Of the last change between connected and not."""
    connected: bool = False
    usable_s: float | None = None
    working_since_s: float | None = None
    usual_gap_s: float = 0.0
    mute: bool = False
    last_tick_s: int | None = None
    complaint: str | None = None
    complaint_s: float | None = None
    dropped: Counter[str] = field(default_factory=Counter)

    def note(self, event: Event, now_s: float) -> None:
        if isinstance(event, Dropped):
            known = event.reason in self.dropped or len(self.dropped) < _MAX_REASONS
            self.dropped[event.reason if known else "other"] += event.amount
        elif isinstance(event, Complaint | Disconnected):
            self.complaint, self.complaint_s = event.message[:_MAX_MESSAGE_CHARACTERS], now_s
            if isinstance(event, Disconnected) and self.connected:
                self.connected, self.since_s, self.working_since_s = False, now_s, None
        else:
            if not self.connected:
                self.connected, self.since_s = True, now_s
            if not isinstance(event, Connected):
                self._note_usable(now_s)
            if isinstance(event, Tick):
                self.last_tick_s = event.second

    def _note_usable(self, now_s: float) -> None:
        if self.working_since_s is None:
            self.working_since_s = now_s
        if self.usable_s is not None:
            gap_s = min(now_s - self.usable_s, _MUTE_GAPS * max(self.usual_gap_s, _MIN_MUTE_S))
            self.usual_gap_s = max(self.usual_gap_s * _GAP_MEMORY, gap_s)
        self.usable_s, self.mute = now_s, False

    def check(
        self, now_s: float, settings: Settings, book: AlertBook, usually_heard: Callable[[str], bool | None]
    ) -> None:
        if self.since_s is None:
            self.since_s = now_s
        if not self.connected:
            if now_s - self.since_s >= min(settings.hold_s, _MAX_GONE_S):
                message = messages.source_gone(self.name, self.complaint or "it has not connected")
                book.fire("source", self.name, now_s, message, since_s=self.since_s)
            return
        quiet_since_s = max(self.since_s, self.usable_s or self.since_s)
        limit_s = max(
            _MIN_MUTE_S,
            _MUTE_HOLDS * settings.hold_s,
            _MUTE_EPOCHS * settings.epoch_s,
            _MUTE_GAPS * self.usual_gap_s,
        )
        # A counter prints nothing while its station's path is closed.
        if self.stations and all(usually_heard(name) is False for name in self.stations):
            self.since_s = now_s
        elif now_s - quiet_since_s >= limit_s:
            self.mute, self.working_since_s = True, None
            recent = (
                self.complaint if self.complaint_s is not None and self.complaint_s >= quiet_since_s else None
            )
            message = messages.source_mute(self.name, quiet_since_s + book.host_ahead_s, recent)
            book.fire("source", self.name, now_s, message, since_s=quiet_since_s)
        if self.working_since_s is not None and (self.usable_s or 0) - self.working_since_s >= min(
            settings.hold_s, _MAX_RECOVERY_S
        ):
            book.resolve("source", self.name, now_s, f"Source {self.name} works again.")

    def status(self, host_ahead_s: int) -> SourceStatus:
        complaint_s = None if self.complaint_s is None else self.complaint_s + host_ahead_s
        return SourceStatus(
            self.connected and not self.mute,
            self.stations,
            self.last_tick_s,
            self.complaint,
            complaint_s,
            dict(self.dropped),
        )
