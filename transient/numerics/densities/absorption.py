"""The survival function α exp(Ty) 1 of a phase-type law, at many points.

With a step h in which little happens, y = (k + r)h for a whole k and r < 1. The row α exp(Tkh) takes one product for
each binary digit of k, and Taylor's series covers the rest. SciPy's `expm` would not do for the leaps exp(T 2^j h):
on a triangular matrix it loses digits where two rates are nearly equal, as fitted ones are.
"""

import math

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

_TERMS = 19


class Absorption:
    """The time until a chain with this `initial` law and `generator` leaves its phases."""

    def __init__(self, initial: NDArray, generator: NDArray) -> None:
        self._initial, self._step = initial, 2.0 ** -math.ceil(math.log2(-2 * generator.diagonal().min()))
        moves = generator * self._step
        term = leap = np.eye(len(initial))
        self._series = np.ones((_TERMS, len(initial)))
        for p in range(1, _TERMS):
            term = term @ moves / p
            leap, self._series[p] = leap + term, term.sum(axis=1)
        self._leaps = {0: leap}
        self._diagonal = None if np.tril(moves, -1).any() and np.triu(moves, 1).any() else moves.diagonal()

    def _leap(self, digit: int) -> NDArray:
        if digit not in self._leaps:
            leap = self._leaps[digit - 1] @ self._leaps[digit - 1]
            if self._diagonal is not None:  # or a slow phase's rounding would double with each square
                np.fill_diagonal(leap, np.exp(self._diagonal * 2.0**digit))
            self._leaps[digit] = leap
        return self._leaps[digit]

    def _part(self, steps: NDArray) -> NDArray:
        rest, whole = np.modf(steps)
        whole, back = np.unique(whole, return_inverse=True)
        rows = np.tile(self._initial, (len(whole), 1))
        for digit in range(math.frexp(whole[-1])[1]):
            if self._leap(digit).max() < 1e-300:
                rows[whole > 0] = 0
                break
            whole, odd = np.divmod(whole, 2)
            rows[odd > 0] = rows[odd > 0] @ self._leap(digit)
        return polynomial.polyval(rest, (self._series @ rows.T)[:, back], tensor=False)

    def survival(self, y: NDArray) -> NDArray:
        """P(Y > y)."""
        out, size = np.empty(np.size(y)), 2**18 // (len(self._initial) + _TERMS)
        with np.errstate(over="ignore", under="ignore"):
            steps = np.clip(np.ravel(y) / self._step, 0, 1e300)
            for start in range(0, len(steps), size):
                out[start : start + size] = self._part(steps[start : start + size])
        return out.clip(0, 1).reshape(np.shape(y))
