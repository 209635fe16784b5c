"""The pieces of a filtered Fourier series on the Bromwich line.

With nodes s_k = σ + 2πik/T, the trapezoidal rule turns the Bromwich integral into

    f(t) + Σ_{j≥1} e^{-jσT} f(t + jT) = (1/T) Σ_k F(s_k) e^{s_k t},       0 < t < T.

The series converges slowly, because the periodic function on the left jumps at t = 0. Euler summation
cures that by tapering the last terms for one time. A smooth taper does so for a whole window of times, so
that they share their nodes.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[Any]  # complex128, which NumPy's stubs cannot infer through mixed arithmetic


def windows(t: NDArray[np.float64], ratio: float) -> list[slice]:
    """Cut ascending positive times into runs that span at most a factor `ratio`, latest run first."""
    runs = []
    stop = len(t)
    while stop:
        start = int(t.searchsorted(t[stop - 1] / ratio))
        runs.append(slice(start, stop))
        stop = start
    return runs


@lru_cache(maxsize=64)
def _ramp(length: int, beta: float) -> NDArray[np.float64]:
    x = (2 * np.arange(length + 1) - length) / (length + 1)
    bump = np.exp(beta * (np.sqrt(1 - x * x) - 1))
    remaining = np.cumsum(bump[::-1])[::-1]
    return remaining[1:] / remaining[0]


def taper(count: int, length: int, beta: float) -> NDArray[np.float64]:
    """Weights for terms 0..count-1: one, then falling to zero over the last `length` terms.

    The fall is the integral of the "exponential of a semicircle" window (Barnett, Magland and af Klinteberg,
    2019). It damps the ringing from a jump by about e^{-beta} at distances beyond beta·T/(π·length), with
    half the terms that an erfc taper needs.
    """
    weights = np.ones(count)
    weights[count - length :] = _ramp(length, beta)
    return weights


def powers(z: NDArray, count: int, first: NDArray | int = 1) -> NDArray:
    """Return first·z**k for k = 0..count-1 along a new first axis."""
    out = np.empty((count, *z.shape), z.dtype)
    out[:1] = first
    return fill_geometric(out, z)


def fill_geometric(out: NDArray, ratio: NDArray) -> NDArray:
    """Set out[k] = out[0]·ratio**k in place, by repeated doubling."""
    done, count = 1, len(out)
    while done < count:
        more = min(done, count - done)
        np.multiply(out[:more], ratio, out[done : done + more])
        done += more
        if done < count:
            ratio = ratio * ratio
    return out
