"""The gross watch: changes so large that they need no baseline and no averaging, only to last."""

import math
from collections.abc import Mapping

from merate.core.scatter import WILD_SIGMAS
from merate.core.settings import Settings
from merate.core.solver.track import Track
from merate.core.watch import blame, messages
from merate.core.watch.baseline import Baseline
from merate.core.watch.blame import Evidence, Move, Record
from merate.core.watch.episodes import Episode, Episodes, WatchState
from merate.core.watch.fine import MIN_ALERT_S
from merate.core.watch.onset import Onset, find_onset
from merate.core.watch.recovery import TOLERATED_SHARE
from merate_drivers.events import fold

# In units of one reading's scatter. Fading never lasts at this size.
_GROSS_SIGMAS = 8.0
# Poor reception reads late by a few times its ticks' scatter at most. A fast ramp also makes them rough.
_BEYOND_RECEPTION_RATIO = 30.0
# Until an hour has a normal, a change must exceed what night can do: the sky wave at LF, and at HF
# one more hop on a short path.
_UNLEARNED_LF_S = 0.5e-3
_UNLEARNED_HF_S = 2.5e-3
# A station is a witness only if heard within the hold time, or this many epochs.
_FRESH_EPOCHS = 3
# An alert ends after this many hold times near normal, and twice as many after each relapse in a day.
_CALM_HOLDS = 2
_RELAPSE_S = 86400
_MAX_RELAPSES = 6
_CALM_SIGMAS = 3.0


class GrossWatch:
    def __init__(
        self, settings: Settings, state: WatchState, tracks: Mapping[str, Track], episodes: Episodes
    ) -> None:
        self._settings, self._state, self._tracks, self._episodes = settings, state, tracks, episodes
        self._unlearned_s = {
            station.name: _UNLEARNED_LF_S if messages.is_lf(station) else _UNLEARNED_HF_S
            for station in settings.stations
        }
        self._fresh_s = max(settings.hold_s, _FRESH_EPOCHS * settings.epoch_s)

    @property
    def is_busy(self) -> bool:
        """Whether anything is being timed. If not, a look after each jump and each spell is enough."""
        state = self._state
        return bool(state.gross_since_s or state.drifts or state.disagreement or state.clock_shift)

    def measure(self, now_s: int) -> tuple[Record, dict[str, Move]]:
        """The present levels against the baselines, and each station's move against the healthy others."""
        record = {}
        for name, baseline in self._state.baselines.items():
            track = self._tracks[name]
            if now_s - baseline.heard_s <= self._fresh_s and track.accepted:
                variance_s2 = (track.scatter.gate_s / WILD_SIGMAS) ** 2
                if baseline.held:
                    variance_s2 = max(variance_s2, baseline.noise.variance_at_s2(baseline.hour.nearest))
                record[name] = (fold(track.latest_level_s() - baseline.expected_s), variance_s2)
        if self._episodes.against_utc:
            return record, {
                name: Move(size_s, math.sqrt(variance_s2)) for name, (size_s, variance_s2) in record.items()
            }
        return record, {
            name: Move(record[name][0] - reference_s, math.sqrt(record[name][1] + variance_s2))
            for name, (reference_s, variance_s2) in blame.references(record, self._healthy(record))[1].items()
        }

    def common(self, record: Record) -> Move | None:
        """The move that the healthy stations share."""
        found = blame.references({}, self._healthy(record))[0]
        return Move(found[0], math.sqrt(found[1])) if found else None

    def _healthy(self, record: Record) -> Record:
        return {name: entry for name, entry in record.items() if name not in self._state.drifts}

    def threshold_s(self, name: str, move: Move, now_s: int) -> float:
        baseline = self._state.baselines[name]
        learned = baseline.held and baseline.curve.doubt(baseline.hour) is not None
        sudden, floor_s = self._jumped_s(name, now_s) is not None, self._unlearned_s[name]
        # Night comes gradually, so with a short learning period a jump need not wait for the curve.
        if learned or (
            sudden and not baseline.held and now_s - baseline.began_s >= self._settings.learning_s
        ):
            floor_s = MIN_ALERT_S
        elif not sudden and not self._episodes.against_utc:
            floor_s = max(self._unlearned_s.values())  # it may be the others' night that shows
        return max(_GROSS_SIGMAS * move.sigma_s, floor_s, self._settings.tolerances_s.get(name, 0.0))

    def check(self, now_s: int) -> None:
        state = self._state
        record, moves = self.measure(now_s)
        lasting = []
        for name, move in moves.items():
            baseline, track = state.baselines[name], self._tracks[name]
            if name in state.drifts:
                if self._is_calm(state.drifts[name], move, now_s):
                    self._episodes.end_drift(name, now_s)
            elif not self._is_gross(name, move, baseline, track, now_s):
                state.gross_since_s.pop(name, None)
            elif track.run is None or len(track.run.values_s) < 2:
                since_s = state.gross_since_s.setdefault(name, self._jumped_s(name, now_s) or now_s)
                if baseline.heard_s - since_s >= self._settings.hold_s:
                    lasting.append((abs(move.size_s) / move.sigma_s, name))
        pair, shift = state.disagreement, state.clock_shift
        if pair and pair.stations[0] in moves and self._is_calm(pair, moves[pair.stations[0]], now_s):
            self._episodes.end_disagreement(now_s)
        if shift and (common := self.common(record)) and self._is_calm(shift, common, now_s):
            self._episodes.end_clock_shift(now_s)
        for _, name in sorted(lasting, reverse=True):
            self._accuse(name, now_s)

    def _is_gross(self, name: str, move: Move, baseline: Baseline, track: Track, now_s: int) -> bool:
        return (
            abs(move.size_s) > _GROSS_SIGMAS * move.sigma_s
            and abs(move.size_s) > self.threshold_s(name, move, now_s)
            and not baseline.is_settling
            and (
                not baseline.reception.is_rough(baseline.hour, track)
                or abs(move.size_s) > _BEYOND_RECEPTION_RATIO * track.roughness_s
            )
        )

    def _jumped_s(self, name: str, now_s: int) -> int | None:
        """The start of the station's last jump, if that is recent enough to be this change."""
        since_s = self._state.jumped_s.get(name)
        return since_s if since_s is not None and now_s - since_s <= 4 * self._fresh_s else None

    def _accuse(self, name: str, now_s: int) -> None:
        # An earlier verdict may have cleared the station, or changed who is healthy.
        if name not in self._state.gross_since_s:
            return
        record, moves = self.measure(now_s)
        if name not in moves or abs(moves[name].size_s) <= self.threshold_s(name, moves[name], now_s):
            return
        healthy = list(self._healthy(record))
        evidence = Evidence([record], spread=1.0)
        if self._episodes.against_utc:
            verdict: blame.Verdict | None = blame.against_utc(name, healthy, evidence)
        else:
            verdict = blame.among_stations(name, healthy, evidence, _GROSS_SIGMAS)
        if verdict:
            onset = Onset(
                self._state.gross_since_s[name],
                verdict.move.size_s,
                self._state.jumped_s.get(name) == self._state.gross_since_s[name],
            )
            averages = self._state.baselines[name].averages
            if not onset.is_step and averages.times_s:
                onset = find_onset(averages.times_s, averages.departures_s)._replace(size_s=onset.size_s)
            self._episodes.begin(name, healthy, verdict, onset, now_s, gross=True)

    def _is_calm(self, episode: Episode, move: Move, now_s: int) -> bool:
        """Whether a gross episode has been back near normal for long enough."""
        name = episode.stations[0]
        baseline = self._state.baselines[name]
        # A runaway inflates the scatter, and passes through normal each time it has gained a second.
        usual_s = max(other.reception.good_s.value for other in self._state.baselines.values())
        sigma_s = min(move.sigma_s, _CALM_SIGMAS * usual_s or math.inf)
        near_s = max(_CALM_SIGMAS * sigma_s, TOLERATED_SHARE * self._settings.tolerances_s.get(name, 0.0))
        if not baseline.held:
            near_s = max(near_s, min(self._unlearned_s[name], abs(episode.size_s)) / 2)
        if not episode.gross or abs(move.size_s) > min(near_s, TOLERATED_SHARE * abs(episode.size_s)):
            episode.calm_since_s = None
            return False
        if episode.calm_since_s is None:
            episode.calm_since_s = now_s
        ended_s, relapses = self._state.relapses.get(name, (now_s - _RELAPSE_S, 0))
        relapses = min(relapses + 1, _MAX_RELAPSES) if now_s - ended_s < _RELAPSE_S else 0
        if now_s - episode.calm_since_s < _CALM_HOLDS * self._settings.hold_s * 2**relapses:
            return False
        self._state.relapses[name] = (now_s, relapses)
        return True
