"""The steady state of Q' = max(Q + A - c, 0), where A is a Poisson count of mean a < c.

Let η be the root above 1 of z^c = e^{a(z-1)}. On a circle between 1 and η, expand

    log[(1 - e^{a(z-1)} z^{-c}) / ((1 - 1/z)(1 - z/η))] = Σ_k l_k z^k.

Then Q has the pgf (1 - 1/η)/(1 - z/η) · exp Σ_{k>0} l_k (1 - z^k) (Spitzer, 1956). With those two zeros divided
out, the next lie some 1/√c away at any load, so that a short FFT gives the l_k.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.numerics.series import accumulate, padded
from transient.systems.mgc.counts import Counts

_NODES = 256  # times √c


class Line(NamedTuple):
    """The pgf is that of `head` over 1 - ratio·z."""

    head: NDArray
    ratio: float
    mean: float
    variance: float

    def levels(self, count: int) -> NDArray:
        """The first probabilities."""
        return accumulate(padded(self.head, count), np.array(self.ratio))

    def distance(self, line: Counts) -> NDArray:
        """Twice the total variation from each column, which no later step enlarges."""
        if line.first:
            return np.full(line.p.shape[1], 2.0)
        steady = self.levels(line.end + 8)
        return np.abs(line.on(0, len(steady)) - steady[:, None]).sum(axis=0) + abs(1 - steady.sum()) + 1e-16


def _log_root(load: float) -> float:
    """log η: the x > 0 with (e^x - 1)/x = 1/load."""
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        more = math.expm1(x) / x - 1 if x > 0.1 else sum(x**k / math.factorial(k + 1) for k in range(1, 12))
        return more - (1 - load) / load

    return brentq(excess, 0, 700, xtol=1e-300, rtol=1e-15, maxiter=2000)


@lru_cache(maxsize=8)
def line_at_rest(mean: float, servers: int) -> Line:
    """The steady state of Q, with so many arrivals in a step."""
    if mean < 1e-100:
        return Line(np.ones(1), 0.0, 0.0, 0.0)
    root, size = _log_root(mean / servers), 1 << math.ceil(math.log2(_NODES * math.sqrt(servers)))
    k = np.fft.fftfreq(size, 1 / size)
    radius = min(root / 2, 1)
    x = radius + 2j * np.pi * (k + 0.5) / size  # log z, half a step off the real zeros
    exponent = mean * (np.expm1(x) - x) - (servers - mean) * x
    logs = np.log(-np.expm1(exponent)) - np.log(-np.expm1(-x)) - np.log(-np.expm1(x - root))
    scaled = (np.fft.fft(logs) * np.exp(-1j * np.pi * k / size)).real / size * (k > 0)
    k = k.clip(0)
    terms, shrink = scaled * np.exp(-radius * k), np.exp(-radius * k)
    head = np.fft.fft(np.exp(terms.sum() - np.fft.ifft(scaled) * size)).real / size
    # The rest is rounding, which would outlast the true tail.
    count = np.flatnonzero(np.abs(head[: size // 2]) > 1e-15 * np.abs(head).max())[-1] + 1
    gap, beyond = -math.expm1(-root), 1 / math.expm1(root)
    terms[np.flatnonzero(np.abs(scaled) > 1e-16).max(initial=0) + 1 :] = 0
    return Line(
        gap * (head * shrink)[:count],
        math.exp(-root),
        beyond - float(k @ terms),
        beyond / gap - float(k**2 @ terms),
    )
