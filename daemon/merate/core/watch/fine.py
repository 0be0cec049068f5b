"""The fine watch: each spell of a station against its baseline and the healthy others."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from merate.core.settings import Settings
from merate.core.solver.track import Track
from merate.core.watch import blame
from merate.core.watch.averages import HISTORY, HORIZONS, Average
from merate.core.watch.baseline import Baseline
from merate.core.watch.blame import Evidence, Move, Record
from merate.core.watch.episodes import Episode, Episodes, WatchState
from merate.core.watch.onset import find_onset
from merate.core.watch.reception import Spell
from merate_drivers.events import fold

# No receiver's delay is steadier than this over the years, whatever its scatter.
MIN_ALERT_S = 1e-6
# An alert ends when an average is this near to normal, and this far from where the fault had it.
_NORMAL_SIGMAS = 2.0
_RETURNED_SIGMAS = 4.0
# A change that barely reached the long average's threshold ends after a whole history this near normal.
_LONG_NORMAL_SIGMAS = 1.5
# Of a tolerance: the gap between firing and ending.
TOLERATED_SHARE = 0.7


class _Heard(NamedTuple):
    baseline: Baseline
    spell: Spell
    departure_s: float
    excess_s: float


class FineWatch:
    def __init__(
        self, settings: Settings, state: WatchState, tracks: Mapping[str, Track], episodes: Episodes
    ) -> None:
        self._settings, self._state, self._tracks, self._episodes = settings, state, tracks, episodes

    def tolerance_s(self, name: str) -> float:
        return max(MIN_ALERT_S, self._settings.tolerances_s.get(name, 0.0))

    def close_spell(self, start_s: int, now_s: int) -> None:
        heard, record = self._gather()
        state = self._state
        healthy = {name: entry for name, entry in record.items() if name not in state.drifts}
        references = self._references(record, healthy)
        for name, (baseline, spell, departure_s, excess_s) in heard.items():
            learns = (
                name not in state.drifts and name not in state.gross_since_s and not self._is_disputed(name)
            )
            if name in references:
                reference_s, reference_variance_s2 = references[name]
                baseline.sigma_s = math.sqrt(record[name][1] + reference_variance_s2)
                baseline.averages.add(
                    start_s, departure_s - reference_s, baseline.sigma_s, baseline.level_spells
                )
                if learns:
                    baseline.learn_judged(
                        spell,
                        self._tracks[name],
                        departure_s - reference_s,
                        departure_s - state.common_s,
                        excess_s,
                    )
            elif learns and name not in record:
                baseline.learn_unjudged(spell, self._tracks[name], departure_s - state.common_s)
        if references:
            if not self._settings.clock_is_known:
                record = {
                    name: (value_s - state.common_s, variance_s2)
                    for name, (value_s, variance_s2) in record.items()
                }
            state.records.append(record)
            del state.records[:-HISTORY]
            self._look_for_returns(references, now_s)
            self._look_for_drifts([name for name in healthy if name in references], now_s)
        for baseline in state.baselines.values():
            baseline.end_spell(now_s, self._settings.learning_s)

    def _is_disputed(self, name: str) -> bool:
        state = self._state
        return state.clock_shift is not None or (
            state.disagreement is not None and name in state.disagreement.stations
        )

    def _gather(self) -> tuple[dict[str, _Heard], Record]:
        """The spells that were received well, and of those the ones whose hour has a normal."""
        heard, record = {}, {}
        for name, baseline in self._state.baselines.items():
            spell, baseline.spell = baseline.spell, None
            if spell is None:
                continue
            track = self._tracks[name]
            rating = baseline.reception.rate(spell, track)
            baseline.note_quality(rating.quality_ratio)
            if rating.is_poor:
                continue
            departure_s = fold(spell.sum_s / spell.accepted - baseline.curve.value_s(spell.hour))
            excess_s = rating.excess_s
            # Lateness is measured from where the other stations put the clock.
            lateness_s = departure_s - self._state.common_s * (not self._episodes.against_utc)
            departure_s -= max(0.0, min(excess_s, lateness_s))
            heard[name] = _Heard(baseline, spell, departure_s, excess_s)
            if (doubt := baseline.curve.doubt(spell.hour)) is not None:
                record[name] = (departure_s, baseline.variance_s2(spell, track, doubt) + excess_s**2)
        return heard, record

    def _references(self, record: Record, healthy: Record) -> Record:
        """For each station that has any, what the others say of the clock, and the variance of that."""
        if self._episodes.against_utc:
            return dict.fromkeys(record, (0.0, 0.0))
        common, references = blame.references(record, healthy)
        if common:
            self._state.common_s = common[0]
        return references

    def _look_for_drifts(self, healthy: list[str], now_s: int) -> None:
        state = self._state
        alarmed = []
        for name in healthy:
            baseline = state.baselines[name]
            if baseline.held and baseline.averages.alarm_ratio > 1:
                alarmed.append((baseline.averages.alarm_ratio, name))
            elif name not in state.gross_since_s:
                state.unclear_since_s.pop(name, None)
        for _, name in sorted(alarmed, reverse=True):
            self._accuse(name, [other for other in healthy if other not in state.drifts], now_s)

    def _accuse(self, name: str, healthy: list[str], now_s: int) -> None:
        averages = self._state.baselines[name].averages
        verdicts = []
        for average in averages.latest:
            if average.alarm_ratio > 1 and abs(averages.mean_s(average.spells)) > self.tolerance_s(name):
                evidence = self._evidence(name, average)
                if self._episodes.against_utc:
                    verdicts.append(blame.against_utc(name, healthy, evidence._replace(cap=math.inf)))
                elif verdict := blame.among_stations(name, healthy, evidence, average.alert_sigmas):
                    verdicts.append(verdict)
        if verdicts:
            verdict = min(verdicts, key=lambda verdict: verdict.culprit == "unclear")
            onset = find_onset(averages.times_s, averages.departures_s)
            if onset.size_s * verdict.move.size_s > 0:
                self._episodes.begin(name, healthy, verdict, onset, now_s, gross=False)

    def _evidence(self, name: str, average: Average) -> Evidence:
        records = [record for record in self._state.records if name in record][-average.spells :]
        spread = average.spread * math.sqrt(average.spells / max(1, len(records)))
        return Evidence(records, spread, self._state.baselines[name].averages.cap)

    def _move_against_utc(self, name: str, horizon: int) -> Move:
        evidence = self._evidence(name, self._state.baselines[name].averages.latest[horizon])
        return evidence._replace(cap=math.inf).move(name)

    def _look_for_returns(self, judged: Record, now_s: int) -> None:
        state = self._state
        for name, episode in list(state.drifts.items()):
            if name in judged and self._station_returned(name, episode):
                self._episodes.end_drift(name, now_s)
        pair = state.disagreement
        if pair and pair.stations[0] in judged and self._station_returned(pair.stations[0], pair):
            self._episodes.end_disagreement(now_s)
        if state.clock_shift and self._clock_returned(state.clock_shift, judged):
            self._episodes.end_clock_shift(now_s)

    def _station_returned(self, name: str, episode: Episode) -> bool:
        baseline = self._state.baselines[name]
        averages = baseline.averages
        moves = [
            Move(averages.mean_s(spells), spread * baseline.sigma_s) for spells, spread, *_ in averages.latest
        ]
        if (
            episode.spells >= HISTORY
            and abs(averages.mean_s(HISTORY)) < _LONG_NORMAL_SIGMAS * moves[-1].sigma_s
        ):
            return True
        return _returned(episode, moves, TOLERATED_SHARE * self.tolerance_s(name))

    def _clock_returned(self, episode: Episode, judged: Record) -> bool:
        names = judged.keys() - self._state.drifts.keys()
        moves = [
            blame.pooled_move([self._move_against_utc(name, index) for name in names])
            for index in range(len(HORIZONS))
        ]
        return bool(names) and _returned(
            episode, moves, TOLERATED_SHARE * self.tolerance_s(episode.stations[0])
        )


def _returned(episode: Episode, moves: list[Move], tolerated_s: float) -> bool:
    """Count one more spell of the episode, and say whether the averages since it began are normal."""
    episode.spells += 1
    if episode.spells >= HORIZONS[1]:
        # A ramp grows on after its alert; the larger the fault, the sooner its end is certain.
        sure_s = abs(moves[1].size_s) - _NORMAL_SIGMAS * moves[1].sigma_s
        episode.size_s = math.copysign(max(abs(episode.size_s), sure_s), episode.size_s)
    for spells, (size_s, sigma_s) in zip(HORIZONS[1:], moves[1:], strict=True):
        normal = (
            abs(size_s) < _NORMAL_SIGMAS * sigma_s
            and abs(episode.size_s) - abs(size_s) > _RETURNED_SIGMAS * sigma_s
        )
        if episode.spells >= spells and (normal or abs(size_s) + _NORMAL_SIGMAS * sigma_s < tolerated_s):
            return True
    return False
