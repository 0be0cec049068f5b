"""All that the watch has learned of one station."""

import msgspec

from merate.core.solver.track import Track
from merate.core.watch.averages import HORIZONS, Averages
from merate.core.watch.curve import Curve, Hour
from merate.core.watch.noise import HourNoise, Noise
from merate.core.watch.reception import SPELL_S, Reception, Spell, Usual

# The fewest judged spells from which noise can be told, however short the learning period.
_MIN_JUDGED_SPELLS = 20
# The curve learns once a day, so that it cannot follow that day's fading; oftener if learning is short.
_LESSONS_PER_LEARNING = 7
_LESSON_RANGE_S = (3600.0, 86400.0)
# The first level is the mean of so many readings. A jump among the first few is the receiver settling.
_FIRST_LEVEL_READINGS = 32
_SETTLING_READINGS = 8
# Three days of spells.
_CREEP_MEMORY = 432
# The seasons hand the level from knot to knot, and leave it on a few. After this long its variance has
# grown by up to so many times the first, and near the poles by this share of a spell's besides.
_SEASON_S = 90 * 86400
_MAX_WEAR_RATIO = 4.0
_POLAR_WEAR = 0.003
# Two days and nights.
_REFINED_SPELLS = 288
# An average this far towards its threshold may be the start of a fault, which must not be learned.
SUSPECT_RATIO = 0.6
# Of a spell's variance, the part that is not due to poor reception.
_MIN_CLEAR_SHARE = 0.5


class Baseline(msgspec.Struct):
    curve: Curve
    noise: Noise
    reception: Reception
    averages: Averages = msgspec.field(default_factory=Averages)
    spell: Spell | None = None
    hour: Hour = Hour(0, 0, 0.0)
    heard_s: int = 0
    first_level_readings: int = 0
    is_settling: bool = True
    began_s: int = 0
    lesson_began_s: int = 0
    judged_spells: int = 0
    level_spells: int = 1
    held: bool = False
    held_since_s: int = 0
    refining: bool = False
    """An accepted level comes from a few spells, and is averaged on before it is held again."""
    creep_s: float = 0.0
    previous_s: float | None = None
    sigma_s: float = 0.0
    """Of the latest judged spell, against the other stations."""
    quality_ratio: float | None = None

    @classmethod
    def new(cls, by_sun: bool, now_s: int) -> "Baseline":
        curve = Curve.flat(by_sun)
        noise, reception = (
            Noise([HourNoise() for _ in curve.knots]),
            Reception([Usual() for _ in curve.knots]),
        )
        return cls(curve, noise, reception, began_s=now_s, lesson_began_s=now_s)

    @property
    def expected_s(self) -> float:
        return self.curve.value_s(self.hour)

    def level_doubt(self, now_s: int) -> float:
        """The level's variance as a share of one spell's."""
        age_s = max(1, now_s - self.began_s)
        # With one spell a day there are no other hours for the level to be handed to.
        wear = min(_MAX_WEAR_RATIO, max(0.0, self.reception.spells * 86400 / age_s - 1))
        season_ratio = min(1.0, max(0, now_s - self.held_since_s) / _SEASON_S) if self.held else 0.0
        return (1 + wear * season_ratio) / self.level_spells + _POLAR_WEAR * season_ratio

    def settle(self, level_s: float) -> None:
        """Follow the first readings, so that gross changes have something to be measured from."""
        self.first_level_readings += 1
        self.is_settling = self.first_level_readings < _FIRST_LEVEL_READINGS
        self.curve.move(level_s - self.expected_s)
        self.curve.drop_lesson()

    def jumped(self) -> None:
        self.is_settling = self.first_level_readings < _SETTLING_READINGS
        if self.is_settling:
            self.first_level_readings = 0
        self.spell = None  # it would mix two levels

    def learned_ratio(self, now_s: int, learning_s: float) -> float:
        if self.held:
            return 1.0
        # Judging starts after the first lesson, and in a sparse log its spells take longer than the period.
        elapsed_s = max(0, now_s - self.began_s)
        spell_gap_s = max(SPELL_S, elapsed_s / (self.reception.spells + 1))
        needed_s = max(learning_s, _lesson_s(learning_s) + _MIN_JUDGED_SPELLS * spell_gap_s)
        return min(elapsed_s / needed_s, 0.99)

    def note_quality(self, ratio: float) -> None:
        before = ratio if self.quality_ratio is None else self.quality_ratio
        self.quality_ratio = before + (ratio - before) / HORIZONS[0]

    def variance_s2(self, spell: Spell, track: Track, doubt: float) -> float:
        """Of the spell's mean about the curve."""
        usual_s2 = max(self.noise.variance_at_s2(spell.hour.nearest), self._floor_s2(track))
        thinness = max(0.0, 1 / spell.accepted - 1 / self.reception.readings.value)
        return usual_s2 * (1 + doubt) + track.scatter.variance_s2 * thinness

    def learn_unjudged(self, spell: Spell, track: Track, departure_s: float) -> None:
        """At an hour that has no normal yet."""
        self.curve.note(spell.hour, departure_s)
        if self.previous_s is not None and not self.judged_spells:
            floor_s2 = self._floor_s2(track)
            square = (departure_s - self.previous_s) ** 2 / 2 / max(self.noise.variance_s2, floor_s2)
            self.noise.learn_variance(square, floor_s2)
        self.previous_s = departure_s

    def learn_judged(
        self, spell: Spell, track: Track, departure_s: float, shape_departure_s: float, excess_s: float
    ) -> None:
        """`departure_s` is against the other stations, `shape_departure_s` against them all."""
        if self.held:
            self.creep_s += (departure_s - self.creep_s) / _CREEP_MEMORY
            if self.averages.alarm_ratio > SUSPECT_RATIO:
                return
            limit_s = self.averages.cap * self.sigma_s
            shape_departure_s = max(-limit_s, min(limit_s, shape_departure_s))
            if self.refining:
                self.level_spells += 1
                self.refining = self.level_spells < _REFINED_SPELLS
                self.curve.move(max(-limit_s, min(limit_s, departure_s)) / self.level_spells)
        else:
            self.level_spells += 1
        self.judged_spells += 1
        self.curve.note(spell.hour, shape_departure_s)
        # A spell that was discounted for its reception would make the noise seem less than it is.
        clear_share = 1 - (excess_s / self.sigma_s) ** 2
        square = ((departure_s - self.creep_s) / self.sigma_s) ** 2
        self.noise.learn_variance(
            1 + (square - 1) * clear_share**2, self._floor_s2(track), spell.hour.nearest
        )
        if clear_share > _MIN_CLEAR_SHARE:
            self.averages.learn(self.creep_s / self.sigma_s, self.held)

    def end_spell(self, now_s: int, learning_s: float) -> None:
        ready = now_s - self.began_s >= learning_s and self.judged_spells >= _MIN_JUDGED_SPELLS
        if now_s - self.lesson_began_s >= _lesson_s(learning_s) or (ready and not self.held):
            self.curve.take_lesson(self.held)
            self.lesson_began_s = now_s
        if ready and not self.held:
            self.curve.hold_level()
            self.averages.forget()
            self.held, self.held_since_s = True, now_s

    def move(self, change_s: float) -> None:
        """Take a new level as normal."""
        self.curve.move(change_s)
        self.curve.drop_lesson()
        if self.held:
            self.level_spells, self.refining = HORIZONS[0], True
        self.averages.forget()
        self.creep_s, self.spell, self.previous_s = 0.0, None, None

    def _floor_s2(self, track: Track) -> float:
        """No credit is taken for a mean that seems steadier than its ticks' white noise allows."""
        white_s2 = min(track.scatter.variance_s2, self.reception.latest_usual_s**2 / track.usual_ticks)
        return max(white_s2, track.scatter.floor_s**2) / self.reception.readings.value


def _lesson_s(learning_s: float) -> float:
    shortest_s, longest_s = _LESSON_RANGE_S
    return max(shortest_s, min(longest_s, learning_s / _LESSONS_PER_LEARNING))
