"""The few operations that differ between double and arbitrary precision.

Every method is written once against `Arithmetic`. Sizes and errors travel as natural logarithms in ordinary
floats, so that neither e^{σt} nor a tolerance of 1e-400 leaves their range.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion.arithmetic.fourier import powers, taper

_BLOCK = 1 << 19  # numbers in an operand of one matrix product
_FEW_POWERS = 48  # up to here repeated multiplication loses no more than the exponential does
_FEW_TERMS = 4096  # up to here the tapers are kept for the next series


class Arithmetic:
    """Double precision, on NumPy arrays."""

    depth = 32.0  # methods aim at relative errors of e^{-depth}
    log_epsilon = math.log(2.0**-53)
    pi: Any = math.pi
    log_two: Any = math.log(2)
    exp: Any = staticmethod(np.exp)
    real: Any = staticmethod(np.real)
    divide: Any = staticmethod(np.divide)  # not finite where the divisor is zero
    doubles: Any = staticmethod(np.asarray)

    def array(self, values: ArrayLike) -> NDArray:
        """Real numbers in the working precision."""
        return np.asarray(values, float)

    def complex_array(self, values: Any) -> NDArray:
        """Whatever a transform returned, in the working precision."""
        return np.asarray(values, complex)

    def log_abs(self, values: NDArray) -> NDArray[np.float64]:
        return np.log(np.abs(values))

    def line(self, real: float, step: float, start: int, stop: int) -> NDArray:
        """The nodes real + i·k·step for start ≤ k < stop."""
        return real + 1j * step * np.arange(start, stop)

    def series(
        self, terms: NDArray, step: float, t: NDArray, length: int, gap: int, beta: float
    ) -> tuple[NDArray, NDArray[np.float64]]:
        """Sum terms[component, k]·e^{ik·step·t} under a taper of `length` terms; the first term counts half.

        Returns, as [time, component], the real part of the sum and the log of the modulus by which the sum
        moves when the taper comes `gap` terms sooner.
        """
        width, count = terms.shape
        weights = (_tapers if count <= _FEW_TERMS else _tapers.__wrapped__)(count, length, gap, beta)
        # With k = row·columns + column, the sum is one matrix product and a short sum over the rows.
        columns = min(count, math.isqrt(2 * width * count), 4096)
        rows = -(-count // columns)
        table = np.zeros((2, width, rows * columns), complex)
        np.multiply(terms, weights, out=table[..., :count])
        turns = t * (step / (2 * np.pi))
        sums = np.empty((2 * width, len(t)), complex)
        block = max(1, _BLOCK // max(columns, 2 * width * rows))
        for start in range(0, len(t), block):
            some = turns[start : start + block]
            across, down = _waves(some, columns, rows)
            inner = (table.reshape(-1, columns) @ across).reshape(2 * width, rows, -1)
            inner *= down
            inner.sum(1, out=sums[:, start : start + block])
        return sums[:width].real.T, self.log_abs(sums[width:].T)


@lru_cache(maxsize=16)
def _tapers(count: int, length: int, gap: int, beta: float) -> NDArray[np.float64]:
    """The weights of `series`, and what they lose when the taper comes sooner, as [2, 1, k]."""
    weights = np.array([taper(count, length, beta)] * 2)
    weights[1, : count - gap] -= taper(count - gap, length, beta)
    weights[0, 0] = 0.5
    return weights[:, None]


def _waves(turns: NDArray[np.float64], columns: int, rows: int) -> tuple[NDArray, NDArray]:
    """Return e^{2πi·k·turns} as [k, time], for k < columns and for `rows` multiples of `columns`.

    The error does not grow with k.
    """
    coarse = np.rint(turns * 2.0**28) * 2.0**-28  # few enough bits for its multiples to be exact

    def exactly(k: NDArray) -> NDArray:
        whole = k[:, None] * coarse
        return np.exp(2j * np.pi * (whole - np.rint(whole) + k[:, None] * (turns - coarse)))

    ratios = exactly(np.array([1.0, columns]))
    if max(columns, rows) <= _FEW_POWERS:
        both = powers(ratios, max(columns, rows))
        return both[:columns, 0], both[:rows, 1]
    down = powers(ratios[1], rows) if rows <= _FEW_POWERS else exactly(columns * np.arange(rows))
    return exactly(np.arange(columns)), down


DOUBLE = Arithmetic()
