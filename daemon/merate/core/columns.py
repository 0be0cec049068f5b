"""Many ticks at once, as the readers of files hand them to the core."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


class TickColumns(NamedTuple):
    """Three arrays of one length, with a row for each tick."""

    seconds: Integers
    stations: Integers
    """Indexes into `Settings.stations`."""
    offsets_s: Floats
    """Finite, and modulo 1 s: they need not be folded."""

    def where(self, rows: Flags | Integers | slice) -> "TickColumns":
        return TickColumns(self.seconds[rows], self.stations[rows], self.offsets_s[rows])
