"""Many products of a vector with one power of a banded matrix.

The power is held as a block-tridiagonal matrix, so that a product is a few calls of BLAS. Where the levels
repeat so do the blocks, and one of them serves for the whole run.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_SHORTEST_RUN = 18  # blocks


def _power(blocks: NDArray, exponent: int) -> NDArray:
    """Raise blocks[block column, its rows, its columns] to a power of 2 that is still block-tridiagonal."""
    square = blocks.reshape(len(blocks), 3, blocks.shape[2], -1)
    for _ in range(exponent.bit_length() - 1):
        before, square = square, square @ square[:, 1:2]
        square[1:, :2] += before[:-1, 1:] @ before[1:, :1]
        square[:-1, 1:] += before[1:, :2] @ before[:-1, 2:]
    return square.reshape(blocks.shape)


def _repeating(blocks: NDArray) -> tuple[int, int]:
    """The bounds of a run of blocks that equal their neighbours, a multiple of three long; it may be empty."""
    changes = np.flatnonzero(np.concatenate([[True], (blocks[1:] != blocks[:-1]).any(axis=(1, 2)), [True]]))
    longest = int(np.diff(changes).argmax())
    first, length = int(changes[longest]) + 1, int(changes[longest + 1] - changes[longest] - 2) // 3 * 3
    return (first, first + length) if length >= _SHORTEST_RUN else (len(blocks), len(blocks))


class Products:
    """Room for `count` vectors, to be multiplied by a power of a matrix with `band` diagonals on either side."""

    def __init__(self, matrix: "coo_array", band: int, exponent: int, count: int) -> None:
        size, side = matrix.shape[0], max(exponent * band, 16)
        blocks = np.zeros((-(-size // side), 3 * side, side))
        block, column = np.divmod(matrix.row, side)
        blocks[block, matrix.col - (block - 1) * side, column] = matrix.data
        padded = np.zeros((count, (len(blocks) + 2) * side))
        self.vectors = padded[:, side : side + size]
        given = sliding_window_view(padded, 3 * side, axis=1)[:, ::side, None]
        found = padded.reshape(count, -1, 1, side)[:, 1:-1]
        first, last = _repeating(blocks)
        power = _power(np.delete(blocks, np.s_[first + 1 : last], axis=0), exponent)
        self._parts = [(given[:, :first], power[:first], found[:, :first])]
        if first < last:
            # Every third window begins where the one before it ends, which makes them the rows of a matrix.
            rows, out = (
                x[:, first:last].reshape(count, -1, 3, x.shape[3]).swapaxes(1, 2) for x in (given, found)
            )
            self._parts += [(rows, power[first], out), (given[:, last:], power[first + 1 :], found[:, last:])]

    def multiply(self, old: int, new: int) -> None:
        """Put the power times ``vectors[old]`` in ``vectors[new]``."""
        for given, blocks, found in self._parts:
            np.matmul(given[old], blocks, out=found[new])
