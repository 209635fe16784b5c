"""With a phase-type law (α, T), the pairs (level, stage) make a chain with the banded generator

Q ⊗ I + I ⊗ T + U ⊗ (-T1)α.
"""

import numpy as np
from numpy.typing import NDArray

from transient.numerics.elimination import Front
from transient.systems.merged_loss.interval import ErlangLoss

MOST_STAGES = 12  # the cost grows as their cube, and past so many it is above that of the series

_ROOM = 2**18  # states × nodes held at once


class Stages:
    """That chain. State (n, stage) has the index n·stages + stage."""

    def __init__(self, between: ErlangLoss, initial: NDArray, stages: NDArray) -> None:
        self.initial, count, levels = initial, len(initial), np.arange(between.servers + 1)
        same = np.eye(count)
        ends = np.outer(-stages.sum(axis=1), initial)
        parts = []
        for to, scale, block in (
            (levels, 1, stages),
            (levels - 1, levels * between.service_rate, same),
            (np.minimum(levels + 1, between.servers), 1, between.poisson_rate * same + ends.clip(0)),
        ):
            i, j = np.nonzero(block > 0)
            rate = np.outer(scale * np.ones(len(levels)), block[i, j])
            parts.append([x[rate > 0] for x in (count * levels[:, None] + i, count * to[:, None] + j, rate)])
        self.front = Front(count * len(levels), *map(np.concatenate, zip(*parts, strict=True)))

    def levels(self, s: NDArray, first: NDArray) -> NDArray:
        """P(s) as [n, node], from the levels `first`, for nodes at which the chain's matrix needs no pivoting."""
        start, count = np.outer(first, self.initial).ravel(), self.front.count
        out, step = np.empty((len(first), len(s)), complex), max(_ROOM // count, 32)
        for nodes in (slice(low, low + step) for low in range(0, len(s), step)):
            x = self.front.solve(s[nodes], start, None, count, count)
            x.reshape(len(first), len(self.initial), -1).sum(axis=1, out=out[:, nodes])
        return out
