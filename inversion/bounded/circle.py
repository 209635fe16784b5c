"""A contour that is safe by construction, for a Markov chain.

If no state is left faster than at rate Λ, then F(s) = Σ_k π_k Λ^k/(s + Λ)^{k+1} with probabilities π_k. So all
singularities lie in the disc |s + Λ| ≤ Λ, and the Bromwich line may be bent, as in Talbot's method, into a
circle of radius R = Λe^{D/M} around it. The trapezoidal rule with M points on that circle is off by at most

    e^{-D} + e^{D}·P(Poisson(Λt) ≥ M),

so M is known in advance, and the same nodes serve every time from 0 on. M grows like Λt, but a window of
later times needs only the arc on which e^{st} has not died away, and that has about 6√(Λt) nodes.
"""

import cmath
import math

import numpy as np

from inversion.arithmetic.fourier import Complexes, Floats
from inversion.bounded.series import Problem, Sum
from inversion.bounded.sums import on_arc

WHOLE = 130.0  # Λt up to which one circle costs less than several arcs


class Circle(Sum):
    """The rule for the times t[rows], with the nodes of the upper half only, as f is real."""

    probed = False

    def __init__(self, problem: Problem, t: Floats, rows: slice, growth: float) -> None:
        super().__init__(problem, t, rows, growth)
        rate, damping = problem.fastest, problem.damping + 2
        steps, third = max(rate * float(self.t[-1]), 1e-3), (2 * damping + 2) / 3
        bernstein = steps + third + math.sqrt(third * (third + 6 * steps))
        half = math.ceil(max(bernstein, damping / math.log1p(growth / steps)) / 2)
        self.sigma = rate * math.expm1(damping / (2 * half))
        radius, first = rate + self.sigma, float(self.t[0])
        # As |F| ≤ 1/σ on the circle, the nodes left of -faded/t add up to less than e^{-D}.
        self.faded = faded = damping + math.log1p(math.sqrt(steps) / 50)
        sine = math.sqrt(min((faded + self.sigma * first) / max(2 * radius * first, 1e-300), 1))
        turns = np.arange(0.5, half * math.asin(sine) / (math.pi / 2)) * (1j * math.pi / half)
        # Written so that the nodes near s = 0, which count most, keep their relative accuracy.
        nodes: Complexes = self.sigma + radius * np.expm1(turns)
        self.gain, self.factors = radius / half, (nodes + rate) * (1 / half)
        self._set_nodes([self.sigma * cmath.exp(0.3j)], nodes)

    def _add_terms(self, first: int, values: Complexes, sketch: Complexes, out: Floats, fresh: bool) -> None:
        terms = slice(first, first + values.shape[1])
        on_arc(self.s[self.lead :][terms], self.factors[terms], self.faded, self.t, values, out, fresh)

    def errors(self) -> tuple[Floats | float, Floats]:
        return 0.0, self._rounding()

    def refined(self, t: Floats, rows: slice, growth: float, allowed: Floats) -> "Circle | None":
        """Only rounding can be too large, and a closer circle amplifies it less."""
        return Circle(self.problem, t, rows, growth) if growth < self.growth else None
