"""Weighted least squares for the stations' arrival times, with each epoch's clock eliminated.

An epoch with weights w says of stations i and j that they differ by y_i − y_j, with the weight
w_i w_j / Σw. The normal matrix is the Laplacian of those links, so sums of epochs stay n × n.
UTC is one more node, the last: a trusted clock links each station to it, and to nothing else.

A block is an (n + 1) × (n + 1 + EXTRA) array: the links, then the columns named below.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from merate.core.columns import Floats, Integers

RIGHT_SIDE, COUNT, SUM, SUM_OF_SQUARES, REDUNDANCY, SUM_EXPECTED = range(-6, 0)
EXTRA = 6

# A station with more of its weight in one group than this has no spread between groups to show.
_MAX_LEVERAGE = 0.9
_TINY = np.finfo(float).tiny


class Rows(NamedTuple):
    """Arrays of epochs × stations, zero where a station has no accepted reading."""

    values_s: Floats
    weights: Floats
    redundancies: Floats
    expected_s: Floats


@cache
def _off_diagonal(size: int) -> Floats:
    return 1 - np.eye(size)


def block_of(rows: Rows, trusted: bool) -> Floats:
    """The sum of these epochs. Leading axes give one block each."""
    values_s, weights, redundancies, expected_s = rows
    n = weights.shape[-1]
    block = np.zeros((*weights.shape[:-2], n + 1, n + 1 + EXTRA))
    if trusted:
        block[..., :n, n] = block[..., n, :n] = weights.sum(-2)
        pulls = weights * values_s
    else:
        shares = weights / np.maximum(weights.sum(-1, keepdims=True), _TINY)
        block[..., :n, :n] = (shares.swapaxes(-1, -2) @ weights) * _off_diagonal(n)
        pulls = weights * (values_s - (shares * values_s).sum(-1, keepdims=True))
    columns = np.array((pulls, weights > 0, values_s, values_s * values_s, redundancies, expected_s)).sum(-2)
    block[..., :n, -EXTRA:] = columns.transpose(*range(1, columns.ndim), 0)
    return block


def eliminate(blocks: Floats, node: int) -> None:
    """Forget a station's own level in each block, but keep what it said of the others' differences."""
    nodes = blocks.shape[1]
    links = blocks[:, node, :nodes].copy()
    shares = links / np.maximum(links.sum(1, keepdims=True), _TINY)
    blocks[:, :, :nodes] += shares[:, :, None] * links[:, None, :] * _off_diagonal(nodes)
    blocks[:, :, RIGHT_SIDE] += shares * blocks[:, node, RIGHT_SIDE, None]
    blocks[:, node, :] = blocks[:, :, node] = 0


def groups_of(total: Floats) -> list[list[int]]:
    """The sets of nodes that are tied together by shared epochs, largest first."""
    linked = (total[:, : len(total)] > 0).tolist()
    left = {node for node, row in enumerate(linked) if any(row)}
    groups = []
    while left:
        group = [min(left)]
        left.remove(group[0])
        for node in group:
            reached = [other for other in left if linked[node][other]]
            left.difference_update(reached)
            group += reached
        groups.append(sorted(group))
    return sorted(groups, key=len, reverse=True)


class Fit:
    """The solution for one connected group. It is zero at one node: UTC if that is in the group."""

    def __init__(self, total: Floats, group: list[int]) -> None:
        self.total = total
        nodes = len(total)
        links = total[:, :nodes]
        self._degrees = links.sum(1)
        # Pinning the best-known node keeps the matrix well conditioned whatever the weights.
        pinned = group[-1] if group[-1] == nodes - 1 else max(group, key=self._degrees.item)
        free = np.zeros(nodes)
        free[group] = 1
        free[pinned] = 0
        mask = free[:, None] * free
        normal = -links * mask
        normal.flat[:: nodes + 1] = np.where(free, self._degrees, 1.0)
        self._covariance = np.linalg.inv(normal) * mask
        self.values_s: Floats = self._covariance @ total[:, RIGHT_SIDE]

    def scatters_s(self) -> list[float]:
        """Each station's scatter in one epoch, free of the clock's; NaN from a single reading."""
        return [
            math.sqrt(max(squares - total**2 / count, 0.0) / (redundancy * (1 - 1 / count)))
            if count > 1
            else math.nan
            for count, total, squares, redundancy in self.total[:, COUNT:SUM_EXPECTED].tolist()
        ]

    def variances_s2(self, blocks: Floats, spans: Integers, datum: Floats) -> tuple[Floats, Floats]:
        """Of each value less `datum @ values`: as white noise would give, and by a jackknife over time.

        The jackknife leaves out in turn each span of blocks, given by the index of its first.
        """
        nodes = len(self.total)
        response = self._covariance - datum @ self._covariance
        white = response.diagonal() - response @ datum
        spanned = np.add.reduceat(blocks, spans)
        links = spanned[:, :, :nodes]
        degrees = links.sum(2)
        pulls = spanned[:, :, RIGHT_SIDE] - degrees * self.values_s + links @ self.values_s
        leverages = degrees / np.maximum(self._degrees, _TINY)
        shifts_s = (pulls / np.sqrt(1 - np.minimum(leverages, _MAX_LEVERAGE))) @ response.T
        return white, (shifts_s * shifts_s).sum(0)
