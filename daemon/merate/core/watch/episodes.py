"""Turns verdicts into `drift`, `disagree` and trusted-clock alerts, and ends them."""

from collections.abc import Sequence

import msgspec

from merate.core.settings import Settings
from merate.core.watch import messages
from merate.core.watch.baseline import Baseline
from merate.core.watch.blame import Record, Verdict
from merate.core.watch.book import AlertBook
from merate.core.watch.onset import Onset

# With a third station or UTC to ask, an unclear case usually clears as the evidence grows. One that took
# the long average to show may need as long again.
_PATIENCE_S = 7200
_FINE_PATIENCE_S = 86400
# A station that missed a spell or two can still be asked.
_RECENT_S = 1800


class Episode(msgspec.Struct):
    """A change for which an alert is firing."""

    size_s: float
    gross: bool
    stations: list[str]
    """The first is the one whose departure is followed."""
    spells: int = 0
    calm_since_s: int | None = None


class WatchState(msgspec.Struct):
    baselines: dict[str, Baseline] = {}
    records: list[Record] = []
    common_s: float = 0.0
    """What the healthy stations' departures share, which is the clock's."""
    spell_end_s: int | None = None
    drifts: dict[str, Episode] = {}
    disagreement: Episode | None = None
    clock_shift: Episode | None = None
    unclear_since_s: dict[str, int] = {}
    gross_since_s: dict[str, int] = {}
    jumped_s: dict[str, int] = {}
    relapses: dict[str, tuple[int, int]] = {}
    """By station: when its last alert ended, and how many came shortly before."""


class Episodes:
    def __init__(self, settings: Settings, state: WatchState, book: AlertBook) -> None:
        self._settings, self._state, self._book = settings, state, book
        self._stations = {station.name: station for station in settings.stations}

    @property
    def against_utc(self) -> bool:
        """Once a trusted clock is known to be off, the stations are compared with each other."""
        return self._settings.clock_is_known and not self._state.clock_shift

    def begin(
        self, name: str, healthy: Sequence[str], verdict: Verdict, onset: Onset, now_s: int, gross: bool
    ) -> None:
        state, culprit = self._state, verdict.culprit
        if culprit == "unclear":
            if not self._is_worth_telling(name, healthy, verdict, now_s, gross):
                return
            culprit = "station" if self.against_utc else culprit
        host_onset = onset._replace(since_s=onset.since_s + self._book.host_ahead_s)
        others = [other for other in healthy if other != name]
        episode = Episode(onset.size_s, gross, [name, *others])
        if culprit == "station":
            if state.disagreement and name in state.disagreement.stations:
                self.end_disagreement(
                    now_s, f"The disagreement is settled: it is {name} that moved.", culprit=name
                )
            state.drifts[name] = episode
            message = messages.drift(self._settings, self._stations[name], host_onset)
            self._book.fire("drift", name, now_s, message, onset.size_s, onset.since_s)
        elif culprit == "clock":
            state.clock_shift = episode
            for other in verdict.sharers:
                if other in state.drifts:
                    self.end_drift(other, now_s, f"It was not {other} that moved, but the clock.")
            for baseline in state.baselines.values():
                baseline.averages.forget()
            message = messages.clock_moved(1 + len(verdict.sharers), onset.size_s, host_onset.since_s)
            self._book.fire("clock", None, now_s, message, onset.size_s, onset.since_s)
        elif not state.disagreement and not self._settings.clock_is_known:
            state.disagreement = episode
            message = messages.disagree(name, others, onset.size_s, host_onset.since_s)
            self._book.fire("disagree", None, now_s, message, onset.size_s, onset.since_s)

    def _is_worth_telling(
        self, name: str, healthy: Sequence[str], unclear: Verdict, now_s: int, gross: bool
    ) -> bool:
        state = self._state
        waited_s = now_s - state.unclear_since_s.setdefault(name, now_s)
        if self.against_utc:
            return waited_s >= _PATIENCE_S
        recent = [
            other
            for other, baseline in state.baselines.items()
            if other in healthy or (other not in state.drifts and now_s - baseline.heard_s <= _RECENT_S)
        ]
        # Any of them may be the one that moved.
        tolerated_s = max(self._settings.tolerances_s.get(other, 0.0) for other in (name, *healthy))
        return abs(unclear.move.size_s) > tolerated_s and (
            len(recent) <= 2 or waited_s >= (_PATIENCE_S if gross else _FINE_PATIENCE_S)
        )

    def end_drift(self, name: str, now_s: int, message: str | None = None) -> None:
        self._state.drifts.pop(name, None)
        self.clear(name)
        self._book.resolve("drift", name, now_s, message or f"{name} is back at its usual delay.")

    def end_disagreement(self, now_s: int, message: str | None = None, culprit: str | None = None) -> None:
        episode, self._state.disagreement = self._state.disagreement, None
        for name in episode.stations if episode else ():
            if name != culprit:
                self.clear(name)
        self._book.resolve("disagree", None, now_s, message or "The stations agree again.")

    def end_clock_shift(self, now_s: int, message: str | None = None) -> None:
        self._state.clock_shift, self._state.common_s = None, 0.0
        self._state.records.clear()
        for name in self._state.baselines.keys() - self._state.drifts.keys():
            self.clear(name)
        self._book.resolve(
            "clock", None, now_s, message or "The stations agree with the trusted clock again."
        )

    def clear(self, name: str) -> None:
        """Forget the evidence against a station, which would otherwise raise the same alert again."""
        if baseline := self._state.baselines.get(name):
            baseline.averages.forget()
            baseline.spell = None
        for record in self._state.records:
            record.pop(name, None)
        self._state.unclear_since_s.pop(name, None)
        self._state.gross_since_s.pop(name, None)
