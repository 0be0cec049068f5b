"""How far a station's spells usually stray from its curve."""

import msgspec

# Two weeks of spells: slow beside a fault, quick beside the seasons.
_MEMORY = 2000
_KNOT_MEMORY = 150
# An hour is taken to be like the rest of the day until about so many spells say otherwise.
_KNOT_PRIOR = 12
# One spell may count as 4 σ at most.
_MAX_SQUARE = 16.0


class HourNoise(msgspec.Struct, array_like=True):
    variance_ratio: float = 1.0
    spells: int = 0


class Noise(msgspec.Struct):
    hours: list[HourNoise]
    variance_s2: float = 0.0
    spells: int = 0

    def variance_at_s2(self, knot: int) -> float:
        return self.variance_s2 * self.hours[knot].variance_ratio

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
