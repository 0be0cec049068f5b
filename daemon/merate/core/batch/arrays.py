"""Robust statistics on arrays of points on the second's circle. NaN is a missing reading."""

import numpy as np

from merate.core.columns import Floats
from merate.core.scatter import SCATTER_FLOOR_S, UPPER_QUARTILE_SIGMAS, WILD_QUANTA, WILD_SIGMAS, quantum_of

# Enough successive readings to show their quantum.
_QUANTUM_SAMPLE = 2048
# A scale from n residuals may be far too small; its gate is widened by 1 + this / n.
_YOUTH = 8.0


def folded(values_s: Floats) -> Floats:
    return values_s - np.floor(values_s + 0.5)


def circular_mean(values_s: Floats, axis: int) -> Floats:
    """Coarse: it only says where to cut the circle."""
    angles = (2 * np.pi * values_s).astype(np.float32)
    centres_s: Floats = np.arctan2(np.nansum(np.sin(angles), axis), np.nansum(np.cos(angles), axis)) / (
        2 * np.pi
    )
    return centres_s.astype(float)


def row_medians(values_s: Floats) -> Floats:
    """Much faster than `np.nanmedian` on short rows, and silent about empty ones."""
    ordered = np.sort(values_s, axis=1)
    counts, rows = np.count_nonzero(~np.isnan(values_s), axis=1), np.arange(len(values_s))
    medians_s: Floats = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return medians_s


def stepwise_medians(values: Floats, length: int) -> Floats:
    """For each value, the median of the stretch of about that length in which it lies."""
    stretches = max(1, len(values) // length)
    length = len(values) // stretches
    medians = np.median(values[: stretches * length].reshape(stretches, length), axis=1)
    spread: Floats = medians[np.minimum(np.arange(len(values)) // length, stretches - 1)]
    return spread


def quantum_s(offsets_s: Floats) -> float:
    start = max(0, (len(offsets_s) - _QUANTUM_SAMPLE) // 2)
    return quantum_of(offsets_s[start : start + _QUANTUM_SAMPLE].tolist()) or 0.0


def scale_s(residuals_s: Floats, step_s: float) -> tuple[float, float]:
    """The scatter of residuals without the wild ones, and the gate beyond which they are wild."""
    if not len(residuals_s):
        return 1.0, np.inf
    sizes_s = np.abs(residuals_s)
    sigmas = WILD_SIGMAS * (1 + _YOUTH / len(sizes_s))
    floor_s = max(step_s / np.sqrt(12), SCATTER_FLOOR_S)
    sigma_s = float(np.quantile(sizes_s, 0.75, method="lower")) / UPPER_QUARTILE_SIGMAS
    for _ in range(3):
        kept_s = sizes_s[sizes_s <= max(sigmas * max(sigma_s, floor_s), WILD_QUANTA * step_s)]
        sigma_s = max(float(np.sqrt(kept_s @ kept_s / len(kept_s))), floor_s)
    return sigma_s, max(sigmas * sigma_s, WILD_QUANTA * step_s)
