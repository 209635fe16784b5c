"""A user's transform as the methods see it: real functions f, side by side, with a budget of evaluations.

The transform of a real f has F(s̄) = conj F(s). Where that fails, f = u + iv is split into two real
functions:

    U(s) = (F(s) + conj F(s̄)) / 2,       V(s) = (F(s) - conj F(s̄)) / 2i.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from inversion._arithmetic import DOUBLE, Arithmetic
from inversion._function import Function

ARRAY_BUDGET = 4_000_000
SCALAR_BUDGET = 100_000
DIGITS_BUDGET = 50_000

_TRIAL = np.linspace(1.1, 2.9, 13)


class Transform:
    """Evaluates F as [component, node]; a complex f has all its real parts first, then its imaginary parts.

    F is tried right of `shift`, at the scales of the times `first` to `last`; with `real_axis`, at real s
    only.
    """

    def __init__(
        self,
        F: Callable,
        arithmetic: Arithmetic,
        shift: float,
        first: float,
        last: float,
        real_axis: bool = False,
    ):
        self.arithmetic = arithmetic
        self._real_axis = real_axis
        trial = shift + _TRIAL * (3 / last if real_axis else (3 + 2j) / last)
        self.function = Function(F, "F", self._nodes(trial), arithmetic)
        if arithmetic is not DOUBLE:
            self.budget = DIGITS_BUDGET
        elif self.function.takes_arrays and not self.function.nests:
            self.budget = max(
                SCALAR_BUDGET // 5, min(ARRAY_BUDGET, 8 * ARRAY_BUDGET // (self.function.size or 1))
            )
        else:
            self.budget = SCALAR_BUDGET
        rates = np.exp(np.arange(-np.log(last), 12 - np.log(first), 2.0))
        self.is_complex = self._is_complex(shift + (rates if real_axis else rates * (0.83 + 1.37j)))
        self.width = self.function.size * (1 + self.is_complex)

    @property
    def remaining(self) -> int:
        """How many more nodes the budget allows."""
        return (self.budget - self.function.evaluations) // (1 + self.is_complex)

    @property
    def half_spent(self) -> bool:
        return 2 * self.function.evaluations > self.budget

    def __call__(self, s: NDArray) -> NDArray:
        values = self.function(s)
        if not self.is_complex:
            return values
        mirrored = np.conj(values if self._real_axis else self.function(np.conj(s)))
        return np.concatenate([(values + mirrored) * 0.5, (values - mirrored) * -0.5j])

    def look(self, s: NDArray) -> NDArray:
        """F at nodes that no answer is built from, so that trouble there is not held against the answer."""
        missed = self.function.inner_missed
        values = self(s)
        self.function.inner_missed = missed
        return values

    def probe(self, s: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Like `look`, with nodes and values in double precision."""
        return self.arithmetic.doubles(self.look(self._nodes(s)))

    def pooled(self, sizes: NDArray, axis: int = -1) -> NDArray:
        """Give the real and imaginary part of each component the larger of their two sizes."""
        if not self.is_complex:
            return sizes
        larger = np.maximum(*np.split(sizes, 2, axis))
        return np.concatenate([larger, larger], axis)

    def _nodes(self, s: NDArray) -> NDArray:
        return self.arithmetic.array(s) if self._real_axis else self.arithmetic.complex_array(s)

    def _is_complex(self, s: NDArray) -> bool:
        if self._real_axis:
            values = mirrored = self.function(self._nodes(s))
        else:
            both = self.function(self._nodes(np.concatenate([s, s.conj()])))
            values, mirrored = both[:, : len(s)], both[:, len(s) :]
        self.function.inner_missed = False
        log_abs = self.arithmetic.log_abs
        return bool((log_abs(values - np.conj(mirrored)) > log_abs(values) - self.arithmetic.depth).any())
