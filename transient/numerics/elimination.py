"""Solving x(sI - Q) = start on finitely many states, by censoring them one by one from the top.

Removing state k adds q_ik·q_kj/d_k to the rate from i to j. With s counted as a rate of loss, the pivot d_k
is the sum of the rates out of k, so that nothing is ever subtracted (Grassmann, Taksar and Heyman, 1985) and
x keeps its relative accuracy as s → 0. Then x_k = (start_k + Σ_{i<k} x_i q_ik)/d_k, from the bottom up.

Only the states with a transition into or out of those already removed have changed rates. They make a small
dense front, whose rows and columns are reused. Its last row is the start, and its last column the loss.
"""

import numpy as np
from numpy.typing import NDArray

from transient.numerics import kernels
from transient.numerics.kernels.portable import Plan, censor

_MOST_ENTRIES = 20_000_000  # in the plan of the elimination


def _slots(own: NDArray, other: NDArray, count: int) -> tuple[NDArray, int]:
    """Give a place in the front to each state `own` from the removal of `other` until its own; else -1."""
    enters = np.full(count, -1)
    np.maximum.at(enters, own, other)
    waiting, entering = np.argsort(enters)[np.count_nonzero(enters < 0) :].tolist(), enters.tolist()
    slots, used = [-1] * count, 0
    free: list[int] = []
    for k in range(count - 1, -1, -1):
        if slots[k] >= 0:
            free.append(slots[k])
        while waiting and entering[waiting[-1]] == k:
            if not free:
                free, used = [used], used + 1
            slots[waiting.pop()] = free.pop()
    return np.array(slots), used + 1


class Front:
    """The plan of the elimination for the transitions from `source` to `target` among `count` states.

    A target of `count` or more is a loss, and a source of -1 adds to the start. Where `value` is not -1, the rate is
    multiplied by that row of an array over the nodes.
    """

    def __init__(
        self, count: int, source: NDArray, target: NDArray, rate: NDArray, value: NDArray | None = None
    ) -> None:
        real, value = (
            (source != target) & ((source >= 0) | (target < count)),
            np.full(len(rate), -1) if value is None else value,
        )
        source, target, rate, value = source[real], target[real], rate[real], value[real]
        down, up = target < source, (target > source) & (target < count)
        row, height = _slots(source[up & (source >= 0)], target[up & (source >= 0)], count)
        column, breadth = _slots(target[down], source[down], count)
        if count * (height + breadth) > _MOST_ENTRIES:
            raise ValueError(
                f"the transitions among the first {count:,} states need {count * (height + breadth):,} matrix "
                f"entries, past the limit of {_MOST_ENTRIES:,}; use fewer levels or shorter jumps"
            )
        slot = np.where(
            up,
            breadth + np.append(row, height - 1)[source],
            np.append(column, breadth - 1)[np.minimum(target, count)],
        )
        order = np.argsort(state := np.where(up, target, source), kind="stable")
        begins = state[order].searchsorted(np.arange(count + 1))
        self.count, self.shape = count, (height, breadth)
        self._plan = Plan(row, column, begins, slot[order], value[order], rate[order], self.shape)

    def solve(self, s: NDArray, start: NDArray, values: NDArray | None, keep: int, top: int) -> NDArray:
        """Return x[state, node] for the first `keep` states, leaving out those from `top` on."""
        return kernels.eliminate(
            self._plan, np.empty((0, len(s))) if values is None else values, s, start, keep, top
        )

    def stationary(self) -> NDArray[np.float64]:
        """The stationary distribution, if the states all communicate. Its terms may span any range."""
        zero = np.zeros(1, np.longdouble)
        with np.errstate(all="ignore"):  # the last pivot is zero
            shares = censor(self._plan, zero[None], zero, np.zeros(0), self.count, self.count)[..., 0]
        if not np.isfinite(shares[1:]).all():
            raise ValueError(
                "these rules pass between some of their states too rarely for floating point to find the "
                "steady state; use solve(t)"
            )
        x, exponents = np.ones(self.count, np.longdouble), np.zeros(self.count, int)
        known, scale = np.zeros(self.shape[0], np.longdouble), 0
        with np.errstate(under="ignore"):
            for k, r in enumerate(self._plan.row.tolist()):
                if k:
                    x[k], exponents[k] = shares[k] @ known, scale
                if r >= 0:
                    known[r] = x[k]
                shift = int(np.frexp(known.max())[1])
                known, scale = np.ldexp(known, -shift), scale + shift
            x = np.ldexp(x, exponents - (exponents + np.frexp(x)[1])[x > 0].max())
            return (x / x.sum()).astype(float)
