"""The generator of a chain on its first levels, with one last state that collects whatever escapes them."""

from typing import TYPE_CHECKING

import numpy as np

from transient.model.transitions import Transitions

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Generator:
    """The transitions from `source` to `target` at `rate`. State (n, state) has the index n·width + state."""

    def __init__(self, moves: Transitions, levels: int, width: int) -> None:
        self.size, self.rate = levels * width + 1, moves.rate
        self.source, target = moves.ends(width)
        self.target = np.minimum(target, self.size - 1)
        self.leaving = np.bincount(self.source, self.rate, self.size).astype(float, copy=False)
        self.fastest = float(self.leaving.max())

    def matrix(self) -> "csr_array":
        from scipy.sparse import csr_array

        each = np.arange(self.size)
        ends = np.append(self.source, each), np.append(self.target, each)
        return csr_array((np.append(self.rate, -self.leaving), ends), shape=(self.size, self.size))
