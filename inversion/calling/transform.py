"""A user's transform as the methods see it: real functions f, side by side, with a budget of evaluations.

The transform of a real f has F(s̄) = conj F(s). Where that fails, f = u + iv is split into two real
functions:

    U(s) = (F(s) + conj F(s̄)) / 2,       V(s) = (F(s) - conj F(s̄)) / 2i.
"""

import copy
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.double import DOUBLE, Arithmetic
from inversion.calling.function import SCALAR_BUDGET, TRIALS, Function
from inversion.result import TRUSTED, Estimate

ARRAY_BUDGET = 4_000_000
DIGITS_BUDGET = 50_000

_ALWAYS_SURVEYED = 1000  # |s|·t, however slow F is
_TRIAL = np.linspace(1.1, 2.9, TRIALS)


class Transform:
    """Evaluates F as [component, node]; a complex f has all its real parts first, then its imaginary parts.

    F is tried right of `shift`, at the scales of the earliest and latest time; with `real_axis`, at real s only.
    """

    def __init__(self, F: Callable, arithmetic: Arithmetic, shift: float, span: NDArray, real_axis: bool):
        self.arithmetic, self.real_axis, (first, last) = arithmetic, real_axis, span
        trial = self._nodes(shift + _TRIAL * (3 / last if real_axis else (3 + 2j) / last))
        self.function = Function(F, "F", trial, arithmetic, abs(shift) + _ALWAYS_SURVEYED / first)
        if arithmetic is not DOUBLE:
            self.budget = DIGITS_BUDGET
        elif self.function.nests:
            self.budget = SCALAR_BUDGET // 2
        elif self.function.takes_arrays:
            self.budget = max(20_000, min(ARRAY_BUDGET, 8 * ARRAY_BUDGET // (self.function.size or 1)))
        else:
            self.budget = SCALAR_BUDGET
        rates = np.exp(np.arange(-np.log(last), 12 - np.log(first), 2.0))
        self.is_complex = self._is_complex(shift + (rates if real_axis else rates * (0.83 + 1.37j)))
        self.width = self.function.size * (1 + self.is_complex)
        self._components: NDArray | slice = slice(None)

    def only(self, wanted: NDArray[np.bool_]) -> "Transform":
        """Some of the components, on the same budget. Real and imaginary parts must stay together."""
        view = copy.copy(self)
        kept = wanted[: self.width // (1 + self.is_complex)]
        view._components = np.arange(self.function.size)[self._components][kept]
        view.width = int(np.count_nonzero(wanted))
        return view

    @property
    def remaining(self) -> int:
        """How many more nodes the budget allows, less a reserve for the short steps that follow a series."""
        return (self.budget - self.budget // 25 - self.function.evaluations) // (1 + self.is_complex)

    @property
    def half_spent(self) -> bool:
        return 2 * self.function.evaluations > self.budget

    def __call__(self, s: NDArray) -> NDArray:
        values = self.function(s)[self._components]
        if not self.is_complex:
            return values
        mirrored = np.conj(values if self.real_axis else self.function(np.conj(s))[self._components])
        return np.concatenate([(values + mirrored) * 0.5, (values - mirrored) * -0.5j])

    def look(self, s: NDArray) -> NDArray:
        """F at nodes that no answer is built from, so that trouble there is not held against the answer."""
        return self.function.explore(self, self._nodes(s))

    def probe(self, s: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Like `look`, with nodes and values in double precision."""
        return self.arithmetic.doubles(self.look(s))

    def pooled(self, sizes: NDArray, axis: int = -1) -> NDArray:
        """Give the real and imaginary part of each component the larger of their two sizes."""
        if not self.is_complex:
            return sizes
        larger = np.maximum(*np.split(sizes, 2, axis))
        return np.concatenate([larger, larger], axis)

    def trusted(self, estimate: Estimate) -> NDArray[np.float64]:
        """The logs of the values that stand above their errors, and -∞ for the others."""
        size = self.arithmetic.log_abs(estimate.value)
        return self.pooled(np.where(size > estimate.log_error + TRUSTED, size, -np.inf))

    def _nodes(self, s: NDArray) -> NDArray:
        return self.arithmetic.array(s) if self.real_axis else self.arithmetic.complex_array(s)

    def _is_complex(self, s: NDArray) -> bool:
        points = s if self.real_axis else np.stack([s, s.conj()], axis=1).ravel()
        both = self.function.explore(self.function, self._nodes(points))
        values, mirrored = (both, both) if self.real_axis else (both[:, ::2], both[:, 1::2])
        log_abs = self.arithmetic.log_abs
        return bool((log_abs(values - np.conj(mirrored)) > log_abs(values) - self.arithmetic.depth).any())
