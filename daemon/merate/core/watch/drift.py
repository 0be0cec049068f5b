"""The drift watch: feeds the baselines, and runs the fine and the gross watch over them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from merate.core.results import Reading
from merate.core.settings import Settings
from merate.core.solver.screen import Screened
from merate.core.solver.track import Track
from merate.core.watch.averages import HORIZONS
from merate.core.watch.baseline import SUSPECT_RATIO, Baseline
from merate.core.watch.book import AlertBook
from merate.core.watch.curve import hour_of
from merate.core.watch.episodes import Episodes, WatchState
from merate.core.watch.fine import FineWatch
from merate.core.watch.gross import GrossWatch
from merate.core.watch.onset import find_onset
from merate.core.watch.reception import SPELL_S, Spell
from merate_drivers.errors import UserError
from merate_drivers.stations import sun
from merate_drivers.stations.model import Position

# Within this of the present level, the recent spells are at the same one.
_SAME_LEVEL_SIGMAS = 3.0


class Departure(NamedTuple):
    size_s: float
    threshold_s: float


class DriftWatch:
    def __init__(
        self, settings: Settings, state: WatchState, tracks: Mapping[str, Track], book: AlertBook
    ) -> None:
        self._settings, self._state, self._tracks, self._book = settings, state, tracks, book
        self.episodes = Episodes(settings, state, book)
        self._fine = FineWatch(settings, state, tracks, self.episodes)
        self.gross = GrossWatch(settings, state, tracks, self.episodes)
        self._spell_s = settings.epoch_s * max(1, round(SPELL_S / settings.epoch_s))
        self.path_middles: dict[str, Position | None] = {
            station.name: sun.midpoint(settings.position, station.position)
            if settings.position and station.position
            else None
            for station in settings.stations
        }
        self.expected_s = {name: baseline.expected_s for name, baseline in state.baselines.items()}

    def add(self, screened: Screened, start_s: int, now_s: int) -> None:
        state = self._state
        if state.spell_end_s is None:
            state.spell_end_s = start_s - start_s % self._spell_s + self._spell_s
        for row in screened.accepted:
            reading, name = row.reading, row.reading.station
            baseline = state.baselines.get(name) or self._new_baseline(name, start_s)
            spell = self._hear(reading, baseline, now_s)
            spell.accepted += 1
            spell.ticks += reading.ticks
            spell.sum_s += row.value_s
            if baseline.is_settling:
                baseline.settle(self._tracks[name].level_s - state.common_s)
                self.expected_s[name] = baseline.expected_s
        for reading in screened.wild:
            if stray := state.baselines.get(reading.station):
                self._hear(reading, stray, now_s)
        for name, since_s in screened.jumped.items():
            if name in state.baselines:
                state.baselines[name].jumped()
                state.jumped_s[name] = since_s

    def _hear(self, reading: Reading, baseline: Baseline, now_s: int) -> Spell:
        spell = baseline.spell or self._open_spell(reading.station, baseline, reading.second)
        spell.heard += 1
        spell.roughness_sum_s += self._tracks[reading.station].latest_roughness_s
        baseline.heard_s = now_s
        return spell

    def close_spell(self, now_s: int) -> bool:
        """If its time has come."""
        end_s = self._state.spell_end_s
        if end_s is None or now_s < end_s:
            return False
        self._state.spell_end_s = None
        self._fine.close_spell(end_s - self._spell_s, now_s)
        return True

    def suspects(self, now_s: int) -> set[str]:
        """The stations that must not carry the datum just now."""
        state = self._state
        unsettled_s = (HORIZONS[0] + 1) * self._spell_s
        return {
            name
            for name, baseline in state.baselines.items()
            if name in state.drifts
            or name in state.gross_since_s
            or (
                name in state.jumped_s
                and now_s - state.jumped_s[name] < unsettled_s
                and not baseline.is_settling
            )
            or (baseline.held and baseline.averages.alarm_ratio > SUSPECT_RATIO)
            or baseline.reception.is_failing(baseline.hour, self._tracks[name].roughness_s)
        }

    def departures(self, now_s: int) -> dict[str, Departure]:
        found = {}
        for name, move in self.gross.measure(now_s)[1].items():
            found[name] = Departure(move.size_s, self.gross.threshold_s(name, move, now_s))
            baseline = self._state.baselines[name]
            if baseline.held and baseline.averages.scores and abs(move.size_s) <= found[name].threshold_s:
                found[name] = self._fine_departure(name, baseline)
        return found

    def _fine_departure(self, name: str, baseline: Baseline) -> Departure:
        """Over the shortest average that is beyond its threshold, or else the one most like the window."""
        averages, spells = baseline.averages, self._settings.window_s / self._spell_s
        usual = min(averages.latest, key=lambda average: abs(math.log(average.spells / spells)))
        average = next((average for average in averages.latest if average.alarm_ratio > 1), usual)
        threshold_s = max(average.alert_sigmas * averages.spread_s(average), self._fine.tolerance_s(name))
        return Departure(averages.mean_s(average.spells), threshold_s)

    def accept(self, name: str, now_s: int) -> float:
        """Take the station's present level as its normal, and give the change."""
        state = self._state
        move = self.gross.measure(now_s)[1].get(name)
        if move is None:
            raise UserError(
                f"{name} is not being heard, or has nothing to be compared with, so it has no level to "
                "accept: try again when it has an estimate"
            )
        averages, change_s = state.baselines[name].averages, move.size_s
        if len(averages.scores) >= HORIZONS[0]:
            # The spells since the change give a level with less fading in it than the last minutes do.
            onset = find_onset(averages.times_s, averages.departures_s)
            if abs(onset.size_s - move.size_s) < _SAME_LEVEL_SIGMAS * move.sigma_s:
                change_s = onset.size_s
        self._move(name, change_s)
        message = f"The new delay of {name} was accepted as normal."
        self.episodes.end_drift(name, now_s, message)
        if state.disagreement and name in state.disagreement.stations:
            self.episodes.end_disagreement(now_s, message)
        return change_s

    def accept_clock(self, now_s: int) -> float:
        """Take the trusted clock's present offset as normal for every station."""
        change_s = self.clock_shift_s(now_s)
        if change_s is None:
            raise UserError("there is nothing to accept: no `clock` alert on a trusted clock is firing")
        for name in self._state.baselines:
            self._move(name, change_s)
        self.episodes.end_clock_shift(now_s, "The clock's new offset was accepted as normal.")
        return change_s

    def clock_shift_s(self, now_s: int) -> float | None:
        """How far a trusted clock is off, while an alert says that it is."""
        if not self._state.clock_shift:
            return None
        common = self.gross.common(self.gross.measure(now_s)[0])
        return common.size_s if common else self._state.clock_shift.size_s

    def forget_changed(self, now_s: int, message: str) -> None:
        """Drop the baselines of stations that are gone, or that gained or lost their coordinates."""
        state = self._state
        if len(self.path_middles) == 1 and not self._settings.clock_is_known:
            for name in list(state.drifts):  # nothing is left to compare it with
                self.episodes.end_drift(name, now_s, message)
        for name, baseline in list(state.baselines.items()):
            if name in self.path_middles and baseline.curve.by_sun == (self.path_middles[name] is not None):
                continue
            self.episodes.end_drift(name, now_s, message)
            if state.disagreement and name in state.disagreement.stations:
                self.episodes.end_disagreement(now_s, message)
            if state.clock_shift and name == state.clock_shift.stations[0]:
                self.episodes.end_clock_shift(now_s, message)
            del state.baselines[name]
            state.jumped_s.pop(name, None)
            state.relapses.pop(name, None)

    def _move(self, name: str, change_s: float) -> None:
        baseline = self._state.baselines[name]
        baseline.move(change_s)
        self.expected_s[name] = baseline.expected_s
        self._state.jumped_s.pop(name, None)

    def _new_baseline(self, name: str, now_s: int) -> Baseline:
        baseline = self._state.baselines[name] = Baseline.new(self.path_middles[name] is not None, now_s)
        return baseline

    def _open_spell(self, name: str, baseline: Baseline, second: int) -> Spell:
        baseline.hour = hour_of(self.path_middles[name], second - second % SPELL_S + SPELL_S / 2)
        spell = baseline.spell = Spell(baseline.hour)
        self.expected_s[name] = baseline.expected_s
        return spell
