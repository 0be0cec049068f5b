"""From edges to ticks: the one stage behind every source that gives pulses."""

from merate_drivers.pulses.polarity import Polarity
from merate_drivers.pulses.timer import PulseTimer

__all__ = ["Polarity", "PulseTimer"]
