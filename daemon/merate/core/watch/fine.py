"""The fine watch: each spell of a station against its baseline and the healthy others."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from merate.core.settings import Settings
from merate.core.solver.track import Track
from merate.core.watch import blame
from merate.core.watch.averages import HISTORY, HORIZONS, Average
from merate.core.watch.baseline import Baseline
from merate.core.watch.blame import Evidence, Record
from merate.core.watch.episodes import Episode, Episodes, WatchState
from merate.core.watch.messages import is_lf
from merate.core.watch.onset import find_onset
from merate.core.watch.reception import Spell
from merate.core.watch.recovery import has_returned
from merate_drivers.events import fold

# No receiver's delay is steadier than this over the years, whatever its scatter.
MIN_ALERT_S = 1e-6
# Typical, and used only to weigh one station against another.
_LF_NIGHT_RISE_S = 50e-6
_HF_NIGHT_RISE_S = 500e-6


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
        self._rise_variances_s2 = {
            station.name: (_LF_NIGHT_RISE_S if is_lf(station) else _HF_NIGHT_RISE_S) ** 2
            for station in settings.stations
        }

    def tolerance_s(self, name: str) -> float:
        return max(MIN_ALERT_S, self._settings.tolerances_s.get(name, 0.0))

    def close_spell(self, start_s: int, now_s: int) -> None:
        heard, record = self._gather()
        state = self._state
        healthy = {name: entry for name, entry in record.items() if name not in state.drifts}
        references = self._references(record, healthy)
        clock_s = self._clock_for_shapes_s(heard, healthy)
        for name, (baseline, spell, departure_s, excess_s) in heard.items():
            learns = (
                name not in state.drifts and name not in state.gross_since_s and not self._is_disputed(name)
            )
            if name in references:
                reference_s, reference_variance_s2 = references[name]
                baseline.sigma_s = math.sqrt(record[name][1] + reference_variance_s2)
                rise_s = baseline.curve.rise_s(spell.hour)
                baseline.averages.add(
                    start_s, departure_s - reference_s, baseline.sigma_s, rise_s, baseline.level_doubt(now_s)
                )
                if learns:
                    baseline.learn_judged(
                        spell,
                        self._tracks[name],
                        departure_s - reference_s,
                        departure_s - clock_s,
                        excess_s,
                    )
            elif learns and name not in record:
                baseline.learn_unjudged(spell, self._tracks[name], departure_s - clock_s)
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

    def _clock_for_shapes_s(self, heard: Mapping[str, _Heard], healthy: Record) -> float:
        """The clock to take out of the departures before the curves learn from them.

        A free clock hides any daily pattern that all curves share. One that is left to chance goes by the
        hour and not by the sun, so it falls apart as the seasons turn. Hence the pattern is chosen: it keeps
        flat the curves that should be flattest.
        """
        state = self._state
        if self._episodes.against_utc:
            return 0.0
        rises = []
        for name in healthy or [name for name in heard if name not in state.drifts]:
            baseline, spell, departure_s, _ = heard[name]
            rise_s = baseline.curve.rise_s(spell.hour)
            variance_s2 = self._rise_variances_s2[name] + self._tracks[name].scatter.variance_s2 / HORIZONS[0]
            rises.append((rise_s + (state.common_s if healthy else departure_s), variance_s2))
        clock_s = found[0] if (found := blame.pooled(rises)) else state.common_s
        if not healthy:
            state.common_s = clock_s
        return clock_s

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
        averages = self._state.baselines[name].averages
        if not averages.scores:
            return False
        sigmas_s = [averages.spread_s(average) for average in averages.latest]
        episode.spells += 1
        return has_returned(averages.departures_s, episode.spells, sigmas_s, self.tolerance_s(name))

    def _clock_returned(self, episode: Episode, judged: Record) -> bool:
        state = self._state
        names = [name for name in judged if name not in state.drifts]
        if not names:
            return False
        shared = [
            blame.pooled([record[name] for name in names if name in record]) for record in state.records
        ]
        departures_s, variances_s2 = zip(*filter(None, shared), strict=True)
        sigma_s = math.sqrt(sum(variances_s2) / len(variances_s2))
        spreads = zip(
            *([average.spread for average in state.baselines[name].averages.latest] for name in names),
            strict=True,
        )
        episode.spells += 1
        return has_returned(
            departures_s,
            episode.spells,
            [sigma_s * max(spread) for spread in spreads],
            self.tolerance_s(episode.stations[0]),
        )
