"""Euler's method for real functions that are bounded by one, such as probabilities.

Knowing the bound fixes the damping, and so the aliasing, in advance; the caller's bound on the frequencies
that survive at each time keeps the series from stopping short of a peak. What is left is measured:

* truncation, as the envelope of the difference between two tapers, of which the longer gives the value;
* rounding in F, as a fourth difference of F over a cluster of nodes so close that it would otherwise vanish.

Both are measured on a few random signed sums of F's components. The largest of those is rarely below the
2-norm of the error vector, so error control costs little however many components there are.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from inversion._fourier import powers, taper, windows

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

WINDOW_RATIO = 4.0
MOST_NODES = 2**17  # in one series
MOST_WORK = 2**29  # nodes × footprint, in one series
CHEAP_NODES = 2**12  # a longer series is not lengthened for an accuracy beyond `enough`

_BATCH = 2**18  # numbers per call of F: few enough for the cache
_FEWEST_PER_BATCH = 32
_PHASES = 2**18  # numbers in an operand of one matrix product
_SKETCHES = 8
_CLUSTER = 3e-5 * np.arange(6.0)
_FOURTH = np.array([[1, -4, 6, -4, 1, 0], [0, 1, -4, 6, -4, 1]], complex).T / math.sqrt(70)
_LEAST_GROWTH = 2.0


@dataclass(frozen=True)
class Problem:
    """A transform to invert, and what is known of its inverse.

    Attributes
    ----------
    transform : maps nodes s[node] to F[component, node].
    size : the number of components.
    tol : the error wanted. It is absolute, or relative to values above one if `relative`.
    bandwidth : maps times to the highest angular frequency that can still matter then.
    footprint : how many numbers `transform` holds per node, if more than `size`.
    smooth : whether f is free of kinks and jumps after t = 0.
    relative : for a few components that may grow like a power of t. Each gets its own error.
    enough : a larger error that will do where `tol` proves costly.
    most_nodes : the budget of one series.
    """

    transform: Callable[[Complexes], Complexes]
    size: int
    tol: float
    bandwidth: Callable[[Floats], Floats]
    footprint: int = 0
    smooth: bool = True
    relative: bool = False
    enough: float = 0.0
    most_nodes: int = MOST_NODES

    @property
    def damping(self) -> float:
        """σT, which leaves aliasing of a tenth of the tolerance, or none to speak of for growing f."""
        if self.relative:
            return min(math.log(1e7 / self.tol), 39.0)
        return math.log(10 / min(max(self.tol, 1e-15), 1e-4))

    @property
    def growth(self) -> float:
        """σt at the end of a window. Rounding errors grow by its exponential."""
        if self.relative:
            return max(math.log(self.tol / 1e-12), 4.0)
        return min(max(math.log(self.tol / 1e-13), _LEAST_GROWTH), 0.4 * self.damping)

    @property
    def budget(self) -> int:
        return min(self.most_nodes, MOST_WORK // max(self.size, self.footprint))

    def scale(self, value: Floats) -> Floats | float:
        """What the tolerance is relative to."""
        return np.maximum(1, np.abs(value)) if self.relative else 1.0


class Series:
    """One tapered series, shared by the times t[rows].

    Its taper is half-way down at the frequency `bandwidth` or beyond, unless that is past the budget and the
    series is `blind`. The nodes `s` begin with `lead` that only measure rounding.
    """

    def __init__(self, problem: Problem, t: Floats, rows: slice, growth: float, bandwidth: float) -> None:
        self.problem, self.rows, self.t, self.growth = problem, rows, t[rows], growth
        self.damping = problem.damping
        self.period = self._period(self.damping * float(self.t[-1]) / growth)
        self.sigma, self.spacing = self.damping / self.period, 2 * math.pi / self.period
        self.beta = min(self.damping + 4.5, 37.0)
        least = 2 * self.beta / (self._distance() * self.spacing)
        self._plan(least, bandwidth / self.spacing)
        self.lead = len(self._clusters()) * len(_CLUSTER)
        self.s = np.concatenate([*(c + self.sigma * _CLUSTER for c in self._clusters()), self._nodes()])

    def _period(self, least: float) -> float:
        return least

    def _distance(self) -> float:
        """From the jump at t = 0 to the first time."""
        return float(self.t[0])

    def _plan(self, least: float, middle: float, budget: int | None = None) -> None:
        """Choose the taper, given its least length and the least position of its middle."""
        budget = self.problem.budget if budget is None else budget
        # A wide taper localises kinks and jumps; a narrow one wastes fewer nodes on a smooth function.
        share, step = (1 / 4, 0.22) if self.problem.smooth else (1 / 2, 1 / 3)
        wanted = max(middle + least / 2, middle / (1 - share / 2))
        self.count = int(max(min(wanted, budget), least * (1 + step if self.problem.smooth else 1.5)))
        self.ramp = int(max(least, self.count * share))
        self.shift = int(self.ramp * step)
        self.blind, self.exhausted = wanted > self.count + 1, self.count >= budget

    def _clusters(self) -> list[complex]:
        return [complex(self.sigma, self.spacing)]

    def _nodes(self) -> Complexes:
        return self.sigma + (1j * self.spacing) * np.arange(self.count)

    @property
    def bandwidth(self) -> float:
        return (self.count - self.ramp / 2) * self.spacing

    def add(self, start: int, values: Complexes, sketch: Complexes, out: Floats) -> None:
        """Add the terms of the nodes s[start:] to `out`, whose rows are this window's times."""
        fresh = start == 0
        if fresh:
            clusters = sketch[:, : self.lead].reshape(len(sketch), -1, len(_CLUSTER))
            self.noise = np.abs(clusters @ _FOURTH).max(axis=(1, 2))
            values, sketch = values[:, self.lead :], sketch[:, self.lead :]
        start = max(start - self.lead, 0)
        terms = slice(start, start + values.shape[1])
        step = max(1, _PHASES // max(values.shape))
        probes = []
        for low in range(0, len(self.t), step):
            times = slice(low, low + step)
            weights, probe = self._weigh(terms, times, sketch.conj())
            probes.append(probe)
            if fresh:
                np.matmul(weights.view(float), values.view(float).T, out=out[times])
            else:
                out[times] += weights.view(float) @ values.view(float).T
        probe = np.concatenate(probes) if len(probes) > 1 else probes[0]
        self.probes: Complexes = probe if fresh else self.probes + probe

    def _weigh(self, terms: slice, times: slice, sketch: Complexes) -> tuple[Complexes, Complexes]:
        """The conjugate weights [time, term], and these terms' share of the error probes, [time, ..., sketch]."""
        weights, gap = tapers(self.count, self.ramp, self.shift, self.beta)
        phases = self._phases(terms, self.t[times])
        probe = phases @ (sketch * gap[terms]).T
        return np.multiply(phases, weights[terms], order="C"), probe

    def _phases(self, terms: slice, t: Floats) -> Complexes:
        """The conjugates of 2e^{s_k t}/T as [time, k], so that a real dot product gives a term's real part."""
        angle = (-1j * self.spacing) * t
        # The last factor takes out the aliasing of a constant, so that probabilities still sum to one.
        scale = 2 / self.period * -math.expm1(-self.damping)
        table = powers(np.exp(angle), terms.stop - terms.start)
        table *= scale * np.exp(self.sigma * t + terms.start * angle)
        return table.T

    def _largest(self, sketches: NDArray) -> Floats:
        size = np.abs(sketches)
        return size if self.problem.relative else size.max(axis=-1, keepdims=True)

    def errors(self) -> tuple[Floats, Floats]:
        """The errors from truncation and from rounding, as [time, component] or, if sketched, [time, 1]."""
        # At a kink or jump the difference between the tapers is up to 6.3 times below the error.
        return self._largest(self.probes) * (1 if self.problem.smooth else 8), self._rounding()

    def _rounding(self) -> Floats:
        # Two terms a node, about six nodes that carry the noise, and a margin of 1.5.
        return np.exp(self.sigma * self.t)[:, None] * (7 / self.period * self._largest(self.noise) + 1e-16)

    def refined(self, t: Floats, rows: slice, growth: float, allowed: Floats) -> "Series | None":
        """The next series for t[rows], given the truncation error that this one was `allowed`, or None."""
        longer = not self.exhausted and bool((self.errors()[0] > allowed).any())
        if not longer and (growth == self.growth or self.exhausted):
            return None
        return Series(self.problem, t, rows, growth, self.bandwidth * (2.2 if longer else 1))


@lru_cache(maxsize=32)
def tapers(count: int, ramp: int, shift: int, beta: float) -> tuple[Floats, Floats]:
    """The weights that give the value, and their excess over those of a taper that ends `shift` terms sooner."""
    weights = taper(count, ramp, beta)
    gap = weights.copy()
    gap[: count - shift] -= weights[shift:]
    weights[0] = 0.5
    return weights, gap


@lru_cache(maxsize=4)
def _signs(size: int) -> Floats:
    """Fixed random signs; the last row is all ones, and so watches the sum of the components."""
    draws = np.arange(1, _SKETCHES * size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):  # an integer hash, which spares users the import of numpy.random
        draws = (draws ^ (draws >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    signs = np.where(draws >> np.uint64(63), 1.0, -1.0).reshape(_SKETCHES, size)
    signs[-1] = 1
    return signs


def _batches(series: Sequence[Series], room: int) -> Iterator[list[tuple[Series, int, int]]]:
    """Pack the nodes of all series into batches of about `room`, as pieces (series, start, stop)."""
    batch: list[tuple[Series, int, int]] = []
    used = 0
    for one in series:
        total = len(one.s)
        length = math.ceil(total / math.ceil(total / room))
        for start in range(0, total, length):
            stop = min(start + length, total)
            if batch and used + stop - start > room:
                yield batch
                batch, used = [], 0
            batch.append((one, start, stop))
            used += stop - start
    yield batch


def _sum_all(problem: Problem, series: Sequence[Series], value: Floats) -> None:
    room = max(_BATCH // max(problem.size, problem.footprint, 16), _FEWEST_PER_BATCH)
    for batch in _batches(series, room):
        nodes = np.concatenate([one.s[start:stop] for one, start, stop in batch])
        values = np.ascontiguousarray(problem.transform(nodes), complex)
        sketch = values if problem.relative else (_signs(problem.size) @ values.view(float)).view(complex)
        done = 0
        for one, start, stop in batch:
            part = slice(done, done + stop - start)
            one.add(start, values[:, part], sketch[:, part], value[one.rows])
            done = part.stop


def _next(one: Series, t: Floats, error: Floats, rounding: Floats, scale: Floats | float) -> Series | None:
    """A better series for the times that missed, if there are any and one is to be had."""
    problem = one.problem
    tol = scale * (max(problem.tol, problem.enough) if len(one.s) > CHEAP_NODES else problem.tol)
    missed = np.flatnonzero((error > tol).any(axis=1))
    if not len(missed):
        return None
    rows = slice(one.rows.start + missed[0], one.rows.start + missed[-1] + 1)
    growth, excess = one.growth, float(np.max(rounding / tol))
    if excess > 0.2:  # a longer period amplifies rounding less
        growth = max(growth - math.log(30 * excess), _LEAST_GROWTH)
    return one.refined(t, rows, growth, np.maximum(0.6 * tol, 3 * rounding))


def refine(problem: Problem, t: Floats, series: Sequence[Series], value: Floats) -> Floats:
    """Sum the series into `value`, refining each until it meets the tolerance. Return the errors."""
    error = np.empty((len(t), problem.size if problem.relative else 1))
    known = 0.0 if problem.relative else 1.5 * math.exp(-problem.damping)  # aliasing, and the taper's ripple
    blind = [one.rows for one in series if one.blind]
    while series:
        _sum_all(problem, series, value)
        following = []
        for one in series:
            truncation, rounding = one.errors()
            total = error[one.rows] = truncation + rounding + known
            if problem.relative or total.max() > problem.tol:
                following.append(_next(one, t, total, rounding, problem.scale(value[one.rows])))
        series = [one for one in following if one is not None]
    for rows in blind:
        error[rows] = np.inf
    error[np.isnan(error)] = np.inf
    return error


def invert_bounded(
    problem: Problem, t: Floats, value: Floats, kind: Callable[..., Series] = Series
) -> Floats:
    """Fill value[time, component] for ascending positive times, and return the errors.

    They are [time, component] for a relative problem, and otherwise [time, 1]: one bound for every component
    and for their sum. The error is infinite where the budget cannot reach the bandwidth.
    """
    runs, growth = windows(t, WINDOW_RATIO), problem.growth
    bandwidths = problem.bandwidth(t[[rows.start for rows in runs]]).tolist()
    series = [kind(problem, t, rows, growth, top) for rows, top in zip(runs, bandwidths, strict=True)]
    return refine(problem, t, series, value)
