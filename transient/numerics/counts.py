"""Elementary functions and counting laws, in forms that neither cancel nor underflow too early."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

NEGLIGIBLE = 40.0  # e^{-40} = 4e-18
DECAYED = 45.0  # Beyond y = DECAYED/Re x, not even y² e^{-xy} matters.
MOST_COUNTS = 2**20


def groups(keys: NDArray, most: int) -> Iterator[tuple[int, NDArray]]:
    """Yield each whole-number key with the positions that hold it, at `most` so many at a time."""
    order = keys.argsort(kind="stable")
    for same in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        for start in range(0, len(same), most):
            yield int(keys[same[0]]), same[start : start + most]


def log1p(z: NDArray) -> NDArray:
    """log(1 + z) with full relative accuracy, which NumPy's lacks for small complex z."""
    a, b = z.real, z.imag
    size = np.abs(z)
    out = np.empty(z.shape, complex)
    out.imag = np.arctan2(b, 1 + a)
    near = (size < 1e100) & (a > -0.5)
    if near.all():
        out.real = 0.5 * np.log1p(2 * a + size * size)
    else:
        out.real = np.log(np.abs(1 + z))
        out.real[near] = 0.5 * np.log1p(2 * a[near] + size[near] ** 2)
    return out


def mean_decay(z: NDArray) -> NDArray:
    """(1 - e^{-z})/z, the mean of e^{-zu} over 0 < u < 1."""
    z = np.where(np.abs(z) < 1e-100, 1e-100, z)
    return -np.expm1(-z) / z


def decays(z: NDArray, first: float, count: int) -> NDArray:
    """[count, node]: e^{-(first + k)z}. Unlike powers of e^{-z}, their rounding does not grow with k."""
    out = np.empty((count, len(z)), complex)
    out[:1] = np.exp(-first * z)
    done = 1
    while done < count:
        more = min(done, count - done)
        np.multiply(out[:more], np.exp(-done * z), out=out[done : done + more])
        done += more
    return out


def _poisson_peak(k: NDArray) -> NDArray:
    """k^k e^{-k}/k!, by Stirling's series where k is large."""
    big = np.maximum(k, 16.0)
    r = 1 / (big * big)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / big
    peak = np.exp(-series) / np.sqrt(2 * np.pi * big)
    small = k < 16
    peak[small] = [j**j * math.exp(-j) / math.gamma(j + 1) for j in k[small].tolist()]
    return peak


def _deviance(k: NDArray | float, mean: NDArray | float) -> NDArray:
    """k log(k/mean) + mean - k."""
    mean = np.maximum(mean, 1e-290)
    excess = k - mean
    return k * np.log1p(np.maximum(excess / mean, -1 + 2e-16)) - excess


_PEAKS = _poisson_peak(np.arange(1024.0))


def poisson_at(k: NDArray, means: NDArray | float) -> NDArray:
    """[k, mean]: Poisson probabilities, in the saddle-point form that stays accurate for large means."""
    peaks = _PEAKS[k] if k.max(initial=0) < len(_PEAKS) else _poisson_peak(k.astype(float))
    return peaks[:, None] * np.exp(-_deviance(k.astype(float)[:, None], means))


def poisson(start: int, stop: int, means: NDArray | float) -> NDArray:
    """The same for a range of counts."""
    return poisson_at(np.arange(start, stop), means)


def poisson_span(least: float, most: float, count: int) -> tuple[int, int]:
    """The range of counts below `count` that matter for any mean from `least` to `most`."""
    stop = int(min(count, poisson_reach(most)))
    return min(stop, max(0, int(least - 9 * math.sqrt(least)))), stop


def poisson_spans(least: NDArray, most: NDArray, depth: NDArray, count: int) -> NDArray:
    """[2, range]: the same for many ranges, outside which Chernoff's bound is below e^{-depth}."""
    most = np.maximum(most, 1e-290)
    stop = most + depth + np.sqrt(2 * depth * most)
    for _ in range(3):  # Newton's method, which stays above the root
        stop = (stop - most + depth) / np.log(stop / most)
    return np.clip([least - np.sqrt(2 * depth * least), stop + 1], 0, count).astype(np.int64)


def poisson_band(means: NDArray, count: int) -> tuple[slice, NDArray]:
    """That range for the ascending `means`, and its chances [k, mean]."""
    start, stop = poisson_span(float(means[0]), float(means[-1]), count)
    return slice(start, stop), poisson(start, stop, means)


def gamma_counts(shape: float, own_rate: float, s: NDArray, rate: float, count: int) -> NDArray:
    """A gamma law's a_k(s): negative binomial probabilities over (1 + s/(own_rate + rate))^(shape + k)."""
    k = np.arange(float(count))
    n, total = shape + k, own_rate + rate
    factor = shape / n * _poisson_peak(np.array([float(shape)])) * _poisson_peak(k) / _poisson_peak(n)
    exponent = _deviance(shape, n * (own_rate / total)) + _deviance(k, n * (rate / total))
    z = log1p(s / total)
    if (z.real < 0).any():  # One factor may overflow where the other underflows.
        return factor[:, None] * np.exp(-exponent[:, None] - n[:, None] * z)
    out = decays(z, shape, count)
    out *= (factor * np.exp(-exponent))[:, None]
    return out


def _first_negligible(mean: float, exponent: Callable[[int], float]) -> float:
    """About the least count above `mean` at which Chernoff's bound e^{-exponent} is negligible."""
    if mean < 1e-18:
        return 1
    if mean > MOST_COUNTS:
        return math.inf
    low, step = int(mean), 16
    while exponent(low + step) < NEGLIGIBLE:
        low, step = low + step, 2 * step
        if low > MOST_COUNTS:
            return math.inf
    while step > 1:
        step //= 2
        if exponent(low + step) < NEGLIGIBLE:
            low += step
    return low + 1


def poisson_reach(mean: float) -> float:
    """A count from which on a Poisson law has negligible mass."""
    return _first_negligible(mean, lambda k: k * math.log(k / mean) + mean - k)


def gamma_reach(shape: float, ratio: float) -> float:
    """The same for the Poisson events during a gamma time; `ratio` is their rate times its scale."""

    def exponent(k: int) -> float:
        return (shape + k) * (math.log1p(ratio) - math.log1p(k / shape)) + k * math.log(k / (shape * ratio))

    return _first_negligible(shape * ratio, exponent)
