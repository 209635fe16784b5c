"""The few operations that differ between double and arbitrary precision.

Every method is written once against `Arithmetic`. Sizes and errors travel as natural logarithms in ordinary
floats, so that neither e^{σt} nor a tolerance of 1e-400 leaves their range.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion.arithmetic.fourier import powers, taper

_BLOCK = 1 << 19  # numbers in an operand of one matrix product
_FEW_POWERS = 48  # up to here repeated multiplication loses no more than the exponential does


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
        fine = taper(count, length, beta)
        band = fine.copy()
        band[: count - gap] -= taper(count - gap, length, beta)
        fine[0] = 0.5
        # With k = row·columns + column, the sum is one matrix product and a short sum over the rows.
        columns = min(count, math.isqrt(2 * width * count), 4096)
        rows = -(-count // columns)
        table = np.zeros((2, width, rows * columns), complex)
        np.multiply(terms, fine, out=table[0, :, :count])
        np.multiply(terms, band, out=table[1, :, :count])
        turns = t * (step / (2 * np.pi))
        sums = np.empty((2 * width, len(t)), complex)
        block = max(1, _BLOCK // max(columns, 2 * width * rows))
        for start in range(0, len(t), block):
            some = turns[start : start + block]
            inner = table.reshape(-1, columns) @ _waves(some, 1, columns)
            inner = inner.reshape(2 * width, rows, -1)
            inner *= _waves(some, columns, rows)
            inner.sum(1, out=sums[:, start : start + block])
        return sums[:width].real.T, self.log_abs(sums[width:].T)


def _waves(turns: NDArray[np.float64], stride: int, count: int) -> NDArray[np.complex128]:
    """Return e^{2πi·k·stride·turns} as [k, time], with an error that does not grow with k·stride."""
    coarse = np.rint(turns * 2.0**28) * 2.0**-28  # few enough bits for its multiples to be exact
    k = stride if count <= _FEW_POWERS else stride * np.arange(count)[:, None]
    whole = k * coarse
    waves = np.exp(2j * np.pi * (whole - np.rint(whole) + k * (turns - coarse)))
    return powers(waves, count) if count <= _FEW_POWERS else waves


DOUBLE = Arithmetic()
