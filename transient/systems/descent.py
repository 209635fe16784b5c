"""Working off a start one level at a time, in a model with two phases.

G[i, j, node] is the transform of the time to fall by one level from phase i, ending in phase j.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from transient.numerics import kernels

_SPARSE = 30  # levels to each occupied one, from which on it pays to skip the empty ones by powers of G


def descend(weights: NDArray, matrix: NDArray, count: int) -> NDArray:
    """Σ_{j≥n} weights[j] G^{j-n+1} as [n, phase, node], for n < count and row vectors weights[j, phase].

    Rows past the last weight are not set.
    """
    out = np.empty((count, 2, matrix.shape[-1]), matrix.dtype)
    rows, occupied = out[: min(count, len(weights))], weights.nonzero()[0]
    low = min(int(occupied[0]) if len(occupied) else 0, len(rows) - 1)
    rows[low:] = weights[low : len(rows)].dot(matrix.reshape(2, -1)).reshape(rows[low:].shape)
    if len(weights) > count:
        rows[-1] += _times(_lowest(weights[count:], matrix), matrix)
    if len(rows) > 1:
        kernels.convolve(rows[::-1, None], None, matrix[None], 1, len(rows) - low)
    return out


def _lowest(weights: NDArray, matrix: NDArray) -> NDArray:
    """The same at n = 0 alone."""
    occupied = np.flatnonzero((weights != 0).any(axis=1)).tolist()
    if _SPARSE * len(occupied) > len(weights) and matrix.dtype != object:
        return descend(weights, matrix, len(weights))[0]
    row = 0 * matrix[0]
    for top, below in pairwise([*occupied[::-1], -1]):
        row = _times_power(row + weights[top, :, None], matrix, top - below)
    return row


def _times(rows: NDArray, matrix: NDArray) -> NDArray:
    """rows[..., phase, node] times G."""
    return rows[..., :1, :] * matrix[0] + rows[..., 1:, :] * matrix[1]


def _times_power(row: NDArray, matrix: NDArray, exponent: int) -> NDArray:
    """row·G^exponent, for an exponent of 1 or more."""
    for bit in bin(exponent)[:2:-1]:  # from the lowest bit, without the highest
        row, matrix = _times(row, matrix) if bit == "1" else row, _times(matrix, matrix)
    return _times(row, matrix)
