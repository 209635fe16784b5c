"""The forward equations over a short time, by uniformisation (Jensen, 1953).

With q at least the rate out of any state, P = I + Q/q is a stochastic matrix, and

    p(t) = Σ_k e^{-qt} (qt)^k / k! · p(0) P^k.

Every term is positive, so the error is bounded in total variation: by the weights left out and one rounding
a jump. The cost grows with qt. If P has a narrow band, the products are taken with a power of it, and the
powers in between are made up by Horner's rule at the times wanted.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from transient._progress import Progress
from transient._schedule.banded import Products

if TYPE_CHECKING:
    from scipy.sparse import sparray

_LONGEST_STRIDE, _WIDEST_BLOCK = 16, 32
_DUST = 1e-120  # strewn over the states, it keeps the empty ones from subnormal numbers, which are slow


def _weights(mean: float) -> tuple[int, NDArray]:
    """The first count that matters, and the Poisson probabilities from it on. They leave out below 1e-15."""
    mode, reach = int(mean), 8.2 * math.sqrt(mean)
    first = max(mode - int(reach) - 1, 0)
    rising = np.cumprod(mean / np.arange(mode + 1, mode + int(reach) + 20))
    falling = np.cumprod(np.arange(mode, first, -1) / mean)
    weights = np.concatenate([falling[::-1], [1], rising])
    return first, weights / weights.sum()


class Jumps:
    """The chain with this generator, seen at the events of a Poisson process of the `rate` q, for the times t."""

    def __init__(self, generator: "sparray", t: NDArray) -> None:
        from scipy.sparse import eye_array

        self._t, self.rate = t, -float(generator.diagonal().min())
        self._single = (eye_array(generator.shape[0]) + generator.T / (self.rate or 1)).tocsr()
        self._entries = self._single.tocoo()
        self._band = max(int(np.abs(self._entries.row - self._entries.col).max()), 1)
        # A longer stride saves products on the way, and costs one more at each time and in making the power.
        best = min(math.sqrt(self.rate * t.max() / (len(t) + 4)), _WIDEST_BLOCK / self._band, _LONGEST_STRIDE)
        self._stride = 2 ** int(math.log2(best)) if best >= 4 else 1
        self.products = self.rate * float(t.max()) / self._stride
        self.error = np.where(t > 0, 2e-16 * self.rate * t + 5e-15, 0)  # in total variation

    def _ring(self, count: int) -> tuple[NDArray, Callable[[int, int], object]]:
        """Room for `count` vectors, and a function that puts one of them, times P^stride, in place of another."""
        if self._stride > 1:
            products = Products(self._entries, self._band, self._stride, count)
            return products.vectors, products.multiply
        ring = np.zeros((count, self._single.shape[0]))
        return ring, lambda old, new: np.copyto(ring[new], self._single @ ring[old])

    def advance(self, start: NDArray) -> NDArray:
        """start·e^{Qt} as [time, state]."""
        t, stride = self._t, self._stride
        out, done = np.empty((len(t), len(start))), 0
        with Progress("forward equations", "steps") as progress, np.errstate(under="ignore"):
            # The latest products, in a ring that holds the widest run of weights.
            count = len(_weights(self.rate * t.max())[1]) // stride + 3
            ring, multiply = self._ring(count)
            ring[0] = start
            for i in np.argsort(t):
                first, weights = _weights(self.rate * t[i])
                for _ in range((first + len(weights) - 1) // stride - done):
                    multiply(done % count, (done + 1) % count)
                    done += 1
                    if done % 16 == 1:
                        ring[done % count] += _DUST
                        progress.advance(16)
                spread = np.zeros(count * stride)
                spread[(first + np.arange(len(weights))) % len(spread)] = weights
                *terms, total = spread.reshape(-1, stride).T @ ring
                for term in reversed(terms):
                    total = self._single @ total + term
                out[i] = total
        out[np.abs(out) < 1e20 * _DUST] = 0
        return out
