"""The forward equations by uniformisation (Jensen, 1953), with a bound on the error.

With Λ at least the rate out of any state, P = I + Q/Λ is a stochastic matrix, and

    p(t) = Σ_k e^{-Λt} (Λt)^k / k! · p(0) P^k.

No term is negative, so each rounding is relative, and the error is bounded in total variation: by the weights
left out, the entries dropped and a few roundings a step. The cost grows with Λt.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.generator import Generator
from transient.numerics import kernels
from transient.numerics.progress import Progress

TINY = 1e-300  # what may be left out if probabilities down to 1e-280 are to keep their digits

_FEWEST = 0.5  # steps on average; the terms left out of an integral count in units of 1/Λ
_LEAP = 4  # steps of a birth-and-death chain that the compiled kernel takes in one pass
_UNIT = 2.0**-53  # the relative error of one rounding


class Sweep(NamedTuple):
    """The vectors [time, state], their integrals from time 0 if wanted, and a bound on their error [time]."""

    values: NDArray
    integrals: NDArray | None
    error: NDArray


class Uniformised:
    """A generator as the matrix P. Taken `backward`, it gives the means of a function of the later state."""

    def __init__(self, generator: Generator, *, backward: bool = False) -> None:
        self.rate = generator.fastest or 1e-150
        ends = generator.source, generator.target
        source, target = ends[::-1] if backward else ends
        self._matrix = source, target, generator.rate / self.rate, 1 - generator.leaving / self.rate
        # Each entry of P and each term of a sum is rounded once, and the diagonal is a sum too.
        self._roundings = 3 + sum(int(np.bincount(end, minlength=generator.size)[:-1].max()) for end in ends)

    @property
    def leap(self) -> int:
        """How many steps the kernel takes for the price of one."""
        source, target = self._matrix[:2]
        return _LEAP if kernels.COMPILED and np.abs(target - source).max(initial=0) == 1 else 1

    def steps(self, t: NDArray | float, neglect: float) -> NDArray:
        """A bound on the number of steps up to t (Bernstein's inequality)."""
        depth, mean = 4 - math.log(neglect), self.rate * t
        return mean + depth + np.sqrt(2 * depth * mean)

    def rounding(self, t: NDArray | float, neglect: float) -> NDArray:
        """A bound on the relative error from rounding, in the steps and in the sum with its weights."""
        steps = self.steps(t, neglect)
        return _UNIT * (self._roundings * steps + 6 * (steps - self.rate * t)) * np.greater(t, 0)

    def _hastened(self, rate: float) -> "Uniformised":
        """The same chain with a higher Λ."""
        other, (source, target, chance, stay), share = copy.copy(self), self._matrix, self.rate / rate
        other.rate, other._matrix = rate, (source, target, share * chance, 1 - share * (1 - stay))
        return other

    def sweep(
        self,
        start: NDArray,
        t: NDArray,
        neglect: float,
        allowed: float = math.inf,
        *,
        integrals: bool = False,
    ) -> Sweep | None:
        """Go to the ascending times t, leaving out about `neglect`. None if more than `allowed` escapes."""
        if integrals and 0 < self.rate * t[-1] < _FEWEST:
            return self._hastened(1 / float(t[-1])).sweep(start, t, neglect, allowed, integrals=True)
        steps = self.steps(float(t[-1]), neglect)
        floor = max(neglect / (2 * steps), 1e-305)
        # An integral begins with the chance of one step, however small that is.
        least = min(self.rate * t[t > 0].min(initial=math.inf), 1) if integrals else 1
        with Progress("uniformising", "steps", int(steps)) as progress:
            found = kernels.uniformise(
                *self._matrix,
                start,
                self.rate * t,
                max(neglect / 8 * least, 1e-305),
                floor,
                allowed,
                progress.advance,
                sums=integrals,
            )
        if found is None:
            return None
        error = self.rounding(t, neglect) + (neglect / 2 + found[1]) * (t > 0)
        return Sweep(found[0][0], found[0][1] / self.rate if integrals else None, error)
