"""Finds the wild readings of a table, and each station's scatter."""

from typing import NamedTuple

import numpy as np

from merate.core.batch.arrays import circular_mean, folded, quantum_s, row_medians, scale_s, stepwise_medians
from merate.core.batch.table import Table
from merate.core.columns import Flags, Floats
from merate.core.solver.screen import MAX_WEIGHT_OVER_REST

# A reading is screened against the median of about so many of its station's neighbours, so that
# night, or a lasting jump, is a level and not a run of wild readings.
_LEVEL_READINGS = 32
# Scatters that differ ten-thousandfold have settled by then.
_PASSES = 4
# Passes stop early once no scatter moves by more than this share.
_SETTLED_RATIO = 0.05


class Screened(NamedTuple):
    values_s: Floats
    """Offsets less a rough clock and each station's rough level; zero where not accepted."""
    accepted: Flags
    wild: Flags
    rough_levels_s: Floats
    sigmas_s: Floats
    fullness: Floats
    """Each reading's ticks over its station's usual number, at most 1."""


def weights_of(sigmas_s: Floats, fullness: Floats, trusted: bool) -> Floats:
    """`fullness` is zero for a reading that is left out."""
    weights: Floats = fullness / sigmas_s**2
    if not trusted:
        rest = weights.sum(1, keepdims=True) - weights
        np.minimum(weights, MAX_WEIGHT_OVER_REST * rest, out=weights, where=rest > 0)
    return weights


def shares_of(weights: Floats) -> Floats:
    shares: Floats = weights / np.maximum(weights.sum(1, keepdims=True), np.finfo(float).tiny)
    return shares


def screen(table: Table, adopted_s: Floats, trusted: bool) -> Screened:
    heard = ~np.isnan(table.offsets_s)
    usable = heard if trusted else heard & (heard.sum(1, keepdims=True) > 1)
    clock_s, levels_s = _rough_solution(table.offsets_s, adopted_s, trusted)
    values_s = np.nan_to_num(folded(table.offsets_s - clock_s[:, None] - levels_s))
    rows_of = [np.flatnonzero(column) for column in usable.T]
    quanta_s = [quantum_s(table.offsets_s[rows, index]) for index, rows in enumerate(rows_of)]
    usual = [np.median(table.ticks[rows, index]) if len(rows) else 1.0 for index, rows in enumerate(rows_of)]
    fullness = np.minimum(table.ticks / usual, 1.0) * usable

    accepted, sigmas_s, gates_s = usable, np.ones(len(adopted_s)), np.ones(len(adopted_s))
    correction_s, redundancies = np.zeros(len(values_s)), np.ones(values_s.shape)
    for _ in range(1 if trusted else _PASSES):
        deviations_s, before_s = np.zeros(values_s.shape), sigmas_s.copy()
        for index, rows in enumerate(rows_of):
            if len(rows):
                own_s = values_s[rows, index] - correction_s[rows]
                own_s -= stepwise_medians(own_s, _LEVEL_READINGS)
                deviations_s[rows, index] = own_s + correction_s[rows]
                freedom = redundancies[rows, index] / fullness[rows, index]
                standard_s = own_s[freedom > 0] / np.sqrt(freedom[freedom > 0])
                sigmas_s[index], gates_s[index] = scale_s(standard_s, quanta_s[index])
        if trusted:
            accepted = usable & (deviations_s**2 * fullness <= gates_s**2)
            break
        weights = _without_wild(deviations_s, weights_of(sigmas_s, fullness, trusted), gates_s / sigmas_s)
        shares = shares_of(weights)
        correction_s, redundancies = (shares * deviations_s).sum(1), 1 - shares
        accepted = (weights > 0) & (np.count_nonzero(weights, axis=1) > 1)[:, None]
        if np.allclose(sigmas_s, before_s, rtol=_SETTLED_RATIO, atol=0):
            break
    values_s = (values_s - correction_s[:, None]) * accepted
    return Screened(
        values_s,
        accepted,
        usable & ~accepted,
        levels_s,
        sigmas_s,
        fullness * accepted,
    )


def _rough_solution(offsets_s: Floats, adopted_s: Floats, trusted: bool) -> tuple[Floats, Floats]:
    """Clock and levels by alternating medians."""
    clock_s = np.zeros(len(offsets_s)) if trusted else circular_mean(offsets_s - adopted_s, 1)
    levels_s = adopted_s + circular_mean(offsets_s - adopted_s - clock_s[:, None], 0)
    for _ in range(2):
        if not trusted:
            clock_s = clock_s + row_medians(folded(offsets_s - levels_s - clock_s[:, None]))
        levels_s = levels_s + np.nan_to_num(row_medians(folded(offsets_s - levels_s - clock_s[:, None]).T))
    return clock_s, levels_s


def _without_wild(deviations_s: Floats, weights: Floats, gate_sigmas: Floats) -> Floats:
    """Zero the weight of each epoch's worst reading, until those that are left agree."""
    rows = np.arange(len(weights))
    while len(rows):
        own, shares = weights[rows], shares_of(weights[rows])
        residuals_s = deviations_s[rows] - (shares * deviations_s[rows]).sum(1, keepdims=True)
        excess = residuals_s**2 * own / np.maximum(1 - shares, np.finfo(float).eps) / gate_sigmas**2
        excess[shares == 1] = 0
        bad = excess.max(1) > 1
        rows = rows[bad]
        weights[rows, excess[bad].argmax(1)] = 0
    return weights
