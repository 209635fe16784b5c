"""Working off a start one level at a time, in a model with two phases.

G[i, j, node] is the transform of the time to fall by one level from phase i, ending in phase j.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

_STRIDE = 16


def descend(weights: NDArray, matrix: NDArray, count: int) -> NDArray:
    """Σ_{j≥n} weights[j] G^{j-n+1} as [n, phase, node], for n < count and row vectors weights[j, phase]."""
    out = np.empty((count, 2, matrix.shape[-1]), matrix.dtype)
    out[len(weights) :] = 0
    occupied = np.flatnonzero((weights[:-1] != 0).any(axis=1)).tolist()
    row: NDArray | int = 0
    # From one occupied level down to the next, the row is only multiplied by G.
    for top, below in pairwise([len(weights) - 1, *occupied[::-1], -1]):
        first = min(top, max(count - 1, below + 1))
        row = _times_power(row + weights[top, :, None], matrix, top - first + 1)
        if first < count:
            out[first] = row
            _fill_powers(out[below + 1 : first + 1][::-1], matrix)
            row = out[below + 1]
    return out


def _times(rows: NDArray, matrix: NDArray) -> NDArray:
    """rows[..., phase, node] times G."""
    return rows[..., :1, :] * matrix[0] + rows[..., 1:, :] * matrix[1]


def _times_power(row: NDArray, matrix: NDArray, exponent: int) -> NDArray:
    """row·G^exponent, for an exponent of 1 or more."""
    for bit in bin(exponent)[:2:-1]:  # from the lowest bit, without the highest
        row, matrix = _times(row, matrix) if bit == "1" else row, _times(matrix, matrix)
    return _times(row, matrix)


def _fill_powers(rows: NDArray, matrix: NDArray) -> None:
    """Set rows[k] = rows[0]·G^k, doubling the stride for as long as its rows fit in the cache."""
    done = stride = 1
    while done < len(rows):
        new = rows[done : done + stride]
        old = rows[done - stride :][: len(new)]
        np.multiply(old[:, :1], matrix[0], out=new)
        new += old[:, 1:] * matrix[1]
        done += stride
        if stride < _STRIDE and done < len(rows):
            stride, matrix = 2 * stride, _times(matrix, matrix)
