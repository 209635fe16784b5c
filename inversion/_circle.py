"""A contour that is safe by construction, for the early times of a Markov chain.

If no state is left faster than at rate Λ, then F(s) = Σ_k π_k Λ^k/(s + Λ)^{k+1} with probabilities π_k. So all
singularities lie in the disc |s + Λ| ≤ Λ, and the Bromwich line may be bent, as in Talbot's method, into a
circle of radius R = Λe^{D/M} around it. The trapezoidal rule with M points on that circle is off by at most

    e^{-D} + e^{D}·P(Poisson(Λt) ≥ M),

so M is known in advance, and the same nodes serve every time from 0 on. M grows like Λt, which makes the
circle cheaper than the line's windows only at first.
"""

import cmath
import math

import numpy as np

from inversion._fourier import Complexes, Floats
from inversion._series import Problem, Sum

LONGEST = 70.0  # Λt up to which the circle costs less than the windows that it replaces


class Circle(Sum):
    """The rule for the times t[rows], with the nodes of the upper half only, as f is real."""

    def __init__(self, problem: Problem, t: Floats, rows: slice) -> None:
        super().__init__(problem, t, rows, problem.growth)
        rate, damping = problem.fastest, problem.damping + 2
        steps, third = max(rate * float(self.t[-1]), 1e-3), (2 * damping + 2) / 3
        bernstein = steps + third + math.sqrt(third * (third + 6 * steps))
        half = math.ceil(max(bernstein, damping / math.log1p(self.growth / steps)) / 2)
        self.sigma = rate * math.expm1(damping / (2 * half))
        # Written so that the nodes near s = 0, which count most, keep their relative accuracy.
        turns: Complexes = np.expm1((1j * math.pi / half) * np.arange(0.5, half))
        nodes = self.sigma + (rate + self.sigma) * turns
        self.gain = (rate + self.sigma) / half
        self.conjugates, self.weights = nodes.conj(), self.gain * (1 + turns.conj())
        self._set_nodes([self.sigma * cmath.exp(0.3j)], nodes)

    def _weigh(self, terms: slice, times: slice, sketch: Complexes) -> tuple[Complexes, None]:
        weights = np.exp(self.t[times, None] * self.conjugates[terms])
        weights *= self.weights[terms]
        return weights, None

    def errors(self) -> tuple[Floats | float, Floats]:
        return 0.0, self._rounding()

    def refined(self, t: Floats, rows: slice, growth: float, allowed: Floats) -> None:
        """Nothing: with so few steps, only a tolerance near the rounding of F itself is missed."""
