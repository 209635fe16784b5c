"""The workload V of M/G/1 when every service time is a multiple of a step h, exactly at its jumps and kinks.

With A(u) the work that arrives in a time u, and the last moment at which the server was idle (Beneš, 1963),

    P(V(t) > x) = P(V(0) + A(t) > t + x) + Σ_{jh > x} P(A(jh - x) = jh) · P(V(t + x - jh) = 0).

The first term is a compound Poisson law, from one FFT. The sum is a convolution on the lattice, so as a
function of t + x it has its jumps and kinks there, and its transform is a multiple of P_0(s).
"""

import math

import numpy as np
from numpy.typing import NDArray

from inversion.bounded import Problem
from transient.engines.inversion.curves import invert_curves
from transient.model.rules import Timing
from transient.numerics.bandwidth import cycle_bandwidth
from transient.numerics.densities.atoms import Atoms
from transient.numerics.progress import Progress
from transient.questions.waiting.series import Work

_RARE = 35  # probabilities below e^-35 are left out
_MOST_POINTS, _MOST_SERVICES, _MOST_TERMS = 2**21, 100_000, 3e7  # for one x
_ROOM = 2**22


def affordable(work: Work, t: NDArray, x: NDArray) -> NDArray:
    """Whether the sums are short enough, at each time."""
    step = work.law._lattice
    if work.atoms is None or step is None:
        return np.zeros(len(t), bool)
    reach = _looking_back(work, t, float(x[-1]))
    points, services = (reach + x[-1]) / step, _most_services(work, reach)
    breadth = np.minimum(points, 1 + 16 * np.sqrt(work.law.variance * services) / step)
    window = (2 * _deviation(work, t) + len(work.start) * work.atoms[-1]) / step
    fits = (np.maximum(points, window) < _MOST_POINTS) & (services < _MOST_SERVICES)
    return fits & (services * breadth < _MOST_TERMS)


def cdf(work: Work, t: NDArray, x: NDArray, tol: float) -> tuple[NDArray, NDArray]:
    """P(V(t) ≤ x) and its error, as [time, x], for ascending t and x."""
    step = work.law._lattice
    assert work.atoms is not None and step is not None
    single = np.bincount(np.rint(work.atoms / step).astype(int)) / len(work.atoms)
    position = (t[:, None] + x) / step
    position = np.where(np.abs(position - position.round()) < 1e-13 * position, position.round(), position)
    value = np.array([_unreflected(work, single, step, *row) for row in zip(t, position, strict=True)])
    error = np.zeros_like(value) + 1e-14 * (1 + len(work.start) + work.rate * t[:, None])
    reach = float(_looking_back(work, t[-1:], float(x[-1]))[0])
    if not reach * work.rate:
        return value, error
    width = int(np.clip(_ROOM * step / (reach + x[-1] + step), 1, 16))
    for first in range(0, len(x), width):
        part = np.s_[int(t[0] == 0) :, first : first + width]
        weights = _crossings(work, single, step, x[part[1]], reach)
        reflected, wrong = _convolved(work, weights, step, position[part] * step, float(x[part[1]][-1]), tol)
        value[part] -= reflected
        error[part] += wrong
    return value, error


def _deviation(work: Work, t: NDArray) -> NDArray:
    """How far A(t) can be from its mean, by Bernstein's inequality."""
    assert work.atoms is not None
    return np.sqrt(2 * _RARE * work.rate * work.law._moment(2) * t) + 2 / 3 * _RARE * work.atoms[-1]


def _looking_back(work: Work, t: NDArray, x: float) -> NDArray:
    """The longest time u for which A(u) can be u + x.

    Those past t do not count, but ending the sum there would put a jump next to the time wanted.
    """
    assert work.atoms is not None
    t = t + 0.3 * (t + x) * (t > 0)
    drift = work.rate * work.law.mean - 1
    if abs(drift) < 1e-9:
        return t
    longest = 2 * _RARE * (work.rate * work.law._moment(2) / drift**2 + work.atoms[-1] / (3 * abs(drift)))
    return np.minimum(t, longest + max(2 * x / drift, 0))


def _most_services(work: Work, u: NDArray | float) -> NDArray:
    return work.rate * u + 9 * np.sqrt(work.rate * u) + 30


def _unreflected(work: Work, single: NDArray, step: float, t: float, position: NDArray) -> NDArray:
    """P(V(0) + A(t) ≤ position·h). The FFT covers the likely values alone, wrapped around."""
    from scipy import fft

    mean, deviation = work.rate * work.law.mean * t / step, float(_deviation(work, np.array(t))) / step
    low = max(int(mean - deviation), 0)
    size = fft.next_fast_len(int(mean + deviation) - low + len(work.start) * len(single), real=True)
    g = fft.rfft(single, size)
    spectrum = np.exp(work.rate * t * (g - 1))
    kept = np.abs(spectrum) > 1e-18
    spectrum[kept] *= np.polynomial.polynomial.polyval(g[kept], work.start)
    spectrum[~kept] = 0
    sums = np.append(0, np.roll(fft.irfft(spectrum, size), -low).cumsum())
    return sums[np.clip(np.floor(position) - low + 1, 0, size).astype(int)]


def _crossings(work: Work, single: NDArray, step: float, x: NDArray, reach: float) -> NDArray:
    """[x, j]: P(A(jh - x) = jh) for jh > x, summed over the number k of arrivals."""
    from scipy.signal import convolve
    from scipy.special import gammaln

    count = int((reach + x[-1]) / step) + 2
    means = np.maximum(work.rate * (np.arange(count) * step - x[:, None]), 1e-300)
    logs, weights = np.log(means), np.zeros_like(means)
    shortest = int(np.flatnonzero(single)[0])
    single, total, low = single[shortest:], np.ones(1), 0  # k services sum to (low + i)h with chance total[i]
    with Progress("summing", "services") as progress, np.errstate(under="ignore"):
        for k in range(1, int(_most_services(work, reach + step)) + 1):
            low += shortest
            if len(single) > 1:
                total = convolve(total, single)
                kept = np.flatnonzero(total > 1e-15 * total.max())
                total, low = total[kept[0] : kept[-1] + 1], low + int(kept[0])
            if low >= count or total.max() < 1e-17:
                break
            total = total[: count - low]
            j = np.s_[:, low : low + len(total)]
            weights[j] += total * np.exp(k * logs[j] - means[j] - gammaln(k + 1))
            progress.advance()
    return weights


def _convolved(
    work: Work, weights: NDArray, step: float, times: NDArray, x: float, tol: float
) -> tuple[NDArray, NDArray]:
    """Σ_j weights[x, j]·P(V(time - jh) = 0) at times[row, x], and its error."""
    delays = Atoms(step * np.arange(1, weights.shape[1]), weights[:, 1:], step)
    steps, rate = len(work.start) + x / work.law.mean + 2, max(work.rate, 1 / work.law.mean)

    def transform(s: NDArray) -> NDArray:
        # The sum is periodic, and the nodes of a lattice repeat from one period to the next.
        turns = s.imag * (step / (2 * math.pi))
        turns -= np.rint(turns)
        _, first, copies = np.unique(
            s.real + 1j * np.rint(turns * 2.0**44), return_index=True, return_inverse=True
        )
        folded = s.real[first] + (2j * math.pi / step) * turns[first]
        return delays.sums(folded, slice(None))[:, copies] * work.idle(s)[0]

    problem = Problem(
        transform,
        len(weights),
        0.9 * tol,
        lambda t: cycle_bandwidth(t, steps, rate),
        math.isqrt(weights.size) + len(work.start),
    )
    distinct, rows = np.unique(times.ravel(), return_inverse=True)
    value, error = invert_curves(problem, distinct, np.zeros(len(weights)), Timing([work.law]))
    rows = rows.reshape(times.shape)
    return value[rows, np.arange(len(weights))], error[rows, 0]
