"""Solving x(sI - Q) = start on finitely many states, by censoring them one by one from the top.

Removing state k adds q_ik·q_kj/d_k to the rate from i to j. With s counted as a rate of loss, the pivot d_k
is the sum of the rates out of k, so that nothing is ever subtracted (Grassmann, Taksar and Heyman, 1985) and
x keeps its relative accuracy as s → 0. Then x_k = (start_k + Σ_{i<k} x_i q_ik)/d_k, from the bottom up.

Only the states with a transition into or out of those already removed have changed rates. They make a small
dense front, whose rows and columns are reused. Its last row is the start, and its last column the loss.
"""

import numpy as np
from numpy.typing import NDArray

_MOST_ENTRIES = 20_000_000  # in the plan of the elimination


def _slots(own: NDArray, other: NDArray, count: int, held: NDArray) -> tuple[NDArray, int]:
    """Give a place in the front to each state `own` from the removal of `other` until its own; else -1.

    The states `held` have the first places from the outset.
    """
    enters = np.full(count, -1)
    np.maximum.at(enters, own, other)
    enters[held] = -1
    waiting = np.argsort(enters)[np.count_nonzero(enters < 0) :].tolist()
    slots = np.full(count, -1)
    slots[held] = np.arange(len(held))
    free, used = [], len(held)
    for k in range(count - 1, -1, -1):
        if slots[k] >= 0:
            free.append(slots[k])
        while waiting and enters[waiting[-1]] == k:
            if not free:
                free, used = [used], used + 1
            slots[waiting.pop()] = free.pop()
    return slots, used + 1


class Front:
    """The plan of the elimination for the transitions from `source` to `target` among `count` states.

    A target of `count` or more is a loss. The rates from the states `rows` to the states `columns` may get
    additions that depend on s.
    """

    def __init__(
        self, count: int, source: NDArray, target: NDArray, rate: NDArray, rows: NDArray, columns: NDArray
    ) -> None:
        lost, down = target >= count, target < source
        up = (target > source) & ~lost
        row, height = _slots(source[up], target[up], count, rows)
        column, breadth = _slots(target[down], source[down], count, columns)
        if count * (height + breadth) > _MOST_ENTRIES:
            raise ValueError(
                f"the transitions among the first {count:,} states need {count * (height + breadth):,} matrix "
                f"entries, past the limit of {_MOST_ENTRIES:,}; use fewer levels or shorter jumps"
            )
        self.count, self.shape, self.held = count, (height, breadth), (len(rows), len(columns))
        self._row, self._column = row.tolist(), column.tolist()
        out, into = np.zeros((count, breadth)), np.zeros((count, height))
        np.add.at(out, (source[down], column[target[down]]), rate[down])
        np.add.at(out[:, -1], source[lost], rate[lost])
        np.add.at(into, (target[up], row[source[up]]), rate[up])
        self._out, self._in = out[..., None], into[..., None]

    def _censor(self, s: NDArray, start: NDArray, extra: NDArray | None, keep: int, top: int) -> NDArray:
        """The shares q_ik/d_k of the states k < keep, as [k, row, node]."""
        front = np.zeros((*self.shape, len(s)), s.dtype)
        if extra is not None:
            front[np.ix_([*range(self.held[0]), -1], [*range(self.held[1]), -1])] = extra
        shares = np.empty((keep + 1, self.shape[0], len(s)), s.dtype)
        out, update, started = np.empty_like(front[0]), np.empty_like(front), start.tolist()
        loss, by_row = out[-1], shares[:, :, None]
        for k in range(top - 1, -1, -1):
            r, c, place = self._row[k], self._column[k], min(k, keep)
            share = shares[place]
            if c < 0:
                share[:] = self._in[k]
            else:
                if r >= 0:
                    front[r, c] = 0
                np.add(front[:, c], self._in[k], out=share)
                front[:, c] = 0
            if r < 0:
                out[:] = self._out[k]
            else:
                np.add(front[r], self._out[k], out=out)
                front[r] = 0
            loss += s
            if k < len(started) and started[k]:
                share[-1] += started[k]
            share *= np.reciprocal(np.add.reduce(out))
            front += np.multiply(by_row[place], out, out=update)
        return shares[:keep]

    def solve(self, s: NDArray, start: NDArray, extra: NDArray | None, keep: int, top: int) -> NDArray:
        """Return x[state, node] for the first `keep` states, leaving out those from `top` on.

        `extra` holds the additions as [rows and the start, columns and the loss, node].
        """
        shares = self._censor(s, start, extra, keep, top)
        x = np.empty((keep, len(s)), s.dtype)
        known = np.zeros((self.shape[0], len(s)), s.dtype)
        known[-1] = 1
        for share, value, r in zip(shares, x, self._row, strict=False):
            share *= known
            np.add.reduce(share, out=value)
            if r >= 0:
                known[r] = value
        return x

    def stationary(self) -> NDArray[np.float64]:
        """The stationary distribution, if the states all communicate. Its terms may span any range."""
        with np.errstate(all="ignore"):  # the last pivot is zero
            shares = self._censor(np.zeros(1, np.longdouble), np.zeros(0), None, self.count, self.count)[
                ..., 0
            ]
        if not np.isfinite(shares[1:]).all():
            raise ValueError(
                "these rules pass between some of their states too rarely for floating point to find the "
                "steady state; use solve(t)"
            )
        x, exponents = np.ones(self.count, np.longdouble), np.zeros(self.count, int)
        known, scale = np.zeros(self.shape[0], np.longdouble), 0
        with np.errstate(under="ignore"):
            for k, r in enumerate(self._row):
                if k:
                    x[k], exponents[k] = shares[k] @ known, scale
                if r >= 0:
                    known[r] = x[k]
                shift = int(np.frexp(known.max())[1])
                known, scale = np.ldexp(known, -shift), scale + shift
            x = np.ldexp(x, exponents - (exponents + np.frexp(x)[1])[x > 0].max())
            return (x / x.sum()).astype(float)
