"""The forward equations over a short time, by uniformisation (Jensen, 1953).

With q at least the rate out of any state, P = I + Q/q is a stochastic matrix, and

    p(t) = Σ_k e^{-qt} (qt)^k / k! · p(0) P^k.

Every term is positive, so the error is bounded in total variation: by the weights left out and one rounding
a jump. The cost grows with qt. If P has a narrow band, the products are taken with a power of it, and the
powers in between are made up by Horner's rule at the times wanted.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from transient._progress import Progress

if TYPE_CHECKING:
    from scipy.sparse import sparray

_STRIDE = 8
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
    """The chain with this generator, seen at the events of a Poisson process of the `rate` q."""

    def __init__(self, generator: "sparray") -> None:
        from scipy.sparse import eye_array

        self.rate = -float(generator.diagonal().min())
        self._single = (eye_array(generator.shape[0]) + generator.T / (self.rate or 1)).tocsr()
        entries = self._single.tocoo()
        band = np.ptp(entries.row - entries.col) * generator.shape[0]
        self.stride = _STRIDE if band <= 3 * entries.nnz else 1

    def error(self, t: NDArray) -> NDArray:
        """The bound on the sum of the absolute errors."""
        return np.where(t > 0, 2e-16 * self.rate * t + 5e-15, 0)

    def _power(self) -> "sparray":
        """P^stride, transposed; by diagonals if the stride is more than one."""
        from scipy.sparse import dia_array

        if self.stride == 1:
            return self._single
        single = self._single.todia()
        size, low, high = single.shape[0], single.offsets.min(), single.offsets.max()
        pad = max(-low, high)
        power = np.ones((1, size))
        for _ in range(self.stride):
            before = np.pad(power, ((0, 0), (pad, pad)))
            power = np.zeros((len(before) + high - low, size))
            for offset, entries in zip(single.offsets, single.data, strict=True):
                shifted = before[:, pad - offset :][:, : len(entries)]
                power[offset - low :][: len(before), : len(entries)] += shifted * entries
        return dia_array((power, self.stride * low + np.arange(len(power))), shape=single.shape)

    def advance(self, start: NDArray, t: NDArray) -> NDArray:
        """start·e^{Qt} as [time, state]."""
        power, stride = self._power(), self.stride
        # The latest products, in a ring that holds the widest run of weights.
        ring = np.zeros((len(_weights(self.rate * t.max())[1]) // stride + 3, len(start)))
        ring[0] = latest = start
        out, done = np.empty((len(t), len(start))), 0
        with Progress("forward equations", "steps") as progress, np.errstate(under="ignore"):
            for i in np.argsort(t):
                first, weights = _weights(self.rate * t[i])
                for _ in range((first + len(weights) - 1) // stride - done):
                    done += 1
                    ring[done % len(ring)] = latest = power @ latest
                    if done % 16 == 1:
                        latest += _DUST
                        progress.advance(16)
                spread = np.zeros(len(ring) * stride)
                spread[(first + np.arange(len(weights))) % len(spread)] = weights
                *terms, total = spread.reshape(-1, stride).T @ ring
                for term in reversed(terms):
                    total = self._single @ total + term
                out[i] = total
        out[np.abs(out) < 1e20 * _DUST] = 0
        return out
