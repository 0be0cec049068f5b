"""How far a station's spells usually stray from its curve, and how its ticks usually scatter."""

import msgspec

# Two weeks of spells: slow beside a fault, quick beside the seasons.
_MEMORY = 2000
_KNOT_MEMORY = 150
# An hour is taken to be like the rest of the day until about so many spells say otherwise.
_KNOT_PRIOR = 12
# One spell may count as 4 σ at most.
_MAX_SQUARE = 16.0
# Poor spells raise the usual scatter only slowly, yet a lasting change becomes usual within days.
_MAX_ROUGHNESS_RATIO = 2.0
_READINGS_MEMORY = 50


class HourNoise(msgspec.Struct, array_like=True):
    variance_ratio: float = 1.0
    spells: int = 0
    roughness_s: float = 0.0
    roughness_spells: int = 0


class Noise(msgspec.Struct):
    hours: list[HourNoise]
    variance_s2: float = 0.0
    spells: int = 0
    roughness_s: float = 0.0
    readings: float = 0.0
    """In a spell."""

    def variance_at_s2(self, knot: int) -> float:
        return self.variance_s2 * self.hours[knot].variance_ratio

    def usual_roughness_s(self, knot: int) -> float:
        return self.hours[knot].roughness_s or self.roughness_s

    def learn_variance(self, square: float, floor_s2: float, knot: int | None = None) -> None:
        """`square` is a spell's squared departure over the variance that it was expected to have."""
        square = min(square, _MAX_SQUARE)
        self.spells += 1
        grown_s2 = max(self.variance_s2, floor_s2) * (1 + (square - 1) / min(self.spells + 1, _MEMORY))
        self.variance_s2 = max(grown_s2, floor_s2)
        if knot is not None:
            hour = self.hours[knot]
            hour.spells += 1
            hour.variance_ratio *= 1 + (square - 1) / min(hour.spells + _KNOT_PRIOR, _KNOT_MEMORY)
            hour.variance_ratio = max(hour.variance_ratio, floor_s2 / self.variance_s2)

    def learn_reception(self, knot: int, roughness_s: float, readings: int) -> None:
        hour = self.hours[knot]
        usual_s = self.usual_roughness_s(knot) or roughness_s
        hour.roughness_spells += 1
        capped_s = min(roughness_s, _MAX_ROUGHNESS_RATIO * usual_s)
        hour.roughness_s = usual_s + (capped_s - usual_s) / min(hour.roughness_spells + 1, _KNOT_MEMORY)
        self.roughness_s = hour.roughness_s
        self.readings += (readings - self.readings) / (_READINGS_MEMORY if self.readings else 1)
