"""Euler's method for real functions that are bounded by one, such as probabilities.

Knowing the bound fixes the damping, and so the aliasing, in advance; the caller's bound on the frequencies
that survive at each time keeps the series from stopping short of a peak. What is left is measured:

* truncation, as the envelope of the difference between two tapers, of which the longer gives the value;
* rounding in F, as a fourth difference of F over a cluster of nodes so close that it would otherwise vanish.

Both are measured on a few random signed sums of F's components, whose mean square estimates the squared
2-norm of the error vector, so error control costs little however many components there are.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from inversion._fourier import powers, taper, windows

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

WINDOW_RATIO = 4.0
MOST_NODES = 2**17
MOST_WORK = 2**30  # nodes × footprint, in one series

_BATCH = 2**18  # numbers per call of F: small enough for the cache
_FEWEST_PER_BATCH = 32
_PHASES = 2**18  # times × nodes, in one matrix product
_SKETCHES = 8
_CLUSTER = 1 + 3e-5 * np.arange(6.0)
_FOURTH = np.array([[1, -4, 6, -4, 1, 0], [0, 1, -4, 6, -4, 1]]).T / math.sqrt(70)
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
    most_nodes : the budget of one series.
    """

    transform: Callable[[Complexes], Complexes]
    size: int
    tol: float
    bandwidth: Callable[[Floats], Floats]
    footprint: int = 0
    smooth: bool = True
    relative: bool = False
    most_nodes: int = MOST_NODES

    @property
    def damping(self) -> float:
        """σT, which leaves aliasing of a tenth of the tolerance, or none to speak of for growing f."""
        return 39.0 if self.relative else math.log(10 / min(max(self.tol, 1e-15), 1e-4))

    @property
    def beta(self) -> float:
        """The taper's strength."""
        return min(self.damping + 2.5, 37.0)

    @property
    def growth(self) -> float:
        """σt at the end of a window. Rounding errors grow by its exponential."""
        if self.relative:
            return 5.0
        return min(max(math.log(self.tol / 1e-13), _LEAST_GROWTH), 0.4 * self.damping)

    @property
    def budget(self) -> int:
        return min(self.most_nodes, MOST_WORK // max(self.size, self.footprint))


class Series:
    """One tapered series, shared by the times t[rows], with nodes up to at least the frequency `reach`."""

    def __init__(self, problem: Problem, t: Floats, rows: slice, growth: float, reach: float) -> None:
        self.problem, self.rows, self.t, self.growth = problem, rows, t[rows], growth
        first, last = float(self.t[0]), float(self.t[-1])
        self.sigma = growth / last
        self.period = problem.damping / self.sigma
        ramp = problem.beta * self.period / (math.pi * first)
        wanted = reach * self.period / (2 * math.pi)
        self.count = int(max(min(wanted, problem.budget), ramp * (1.25 if problem.smooth else 2)))
        self.ramp = int(max(ramp, self.count / (4 if problem.smooth else 2)))
        self.shift = self.ramp // (5 if problem.smooth else 3)
        self.s = self._with_cluster(self.sigma + 2j * math.pi / self.period * np.arange(self.count))
        self.probes: Complexes | float = 0.0
        self.noise: Floats | float = 0.0

    @property
    def reach(self) -> float:
        return 2 * math.pi * self.count / self.period

    @property
    def exhausted(self) -> bool:
        return self.count >= self.problem.budget

    def _with_cluster(self, nodes: Complexes) -> Complexes:
        return np.concatenate([(self.sigma + 2j * math.pi / self.period) * _CLUSTER, nodes])

    def add(self, start: int, values: Complexes, sketch: Complexes, out: Floats) -> None:
        """Add the terms of the nodes from `start` on to `out`, whose rows are this window's times."""
        if start == 0:
            self.noise = np.abs(sketch[:, : len(_CLUSTER)] @ _FOURTH).max(axis=1)
            values, sketch = values[:, len(_CLUSTER) :], sketch[:, len(_CLUSTER) :]
            self.probes = np.zeros((len(self.t), len(sketch)), complex)
            out[:] = 0
        else:
            start -= len(_CLUSTER)
        stop = start + values.shape[1]
        if stop > start:
            step = max(1, _PHASES // max(stop - start, len(values)))
            for low in range(0, len(self.t), step):
                times = slice(low, low + step)
                self._sum(start, stop, times, values, sketch, out[times])

    def _sum(
        self, start: int, stop: int, times: slice, values: Complexes, sketch: Complexes, out: Floats
    ) -> None:
        weights, gap = _tapers(self.count, self.ramp, self.shift, self.problem.beta)
        phases = self._phases(start, stop, self.t[times])
        self.probes[times] += phases @ (sketch.conj() * gap[start:stop]).T  # type: ignore[index]
        phases *= weights[start:stop]
        out += phases.view(float) @ values.view(float).T

    def _phases(self, start: int, stop: int, t: Floats) -> Complexes:
        """The conjugates of 2 e^{s_k t}/T as [time, k], so that a real dot product gives a term's real part."""
        angle = (-2j * math.pi / self.period) * t
        # The divisor takes out the aliasing of a constant, so probabilities still sum to one.
        scale = 2 * -math.expm1(-self.problem.damping) / self.period
        first = scale * np.exp(self.sigma * t + start * angle)
        return np.multiply(powers(np.exp(angle), stop - start).T, first[:, None], order="C")

    def errors(self) -> tuple[Floats, Floats]:
        """The errors from truncation and from rounding, as [time, component] or, if sketched, [time, 1]."""
        truncation, noise = np.abs(self.probes), np.asarray(self.noise)
        if not self.problem.relative:
            truncation, noise = _norm(truncation), _norm(noise)
        # At a kink or jump the difference between the tapers is up to 6.3 times below the error.
        safety = 1 if self.problem.smooth else 8
        # Two terms per node, about six nodes that carry the noise, and a margin of 1.5.
        return safety * truncation, np.exp(self.sigma * self.t)[:, None] * (7 / self.period * noise + 1e-16)

    def refined(self, t: Floats, rows: slice, growth: float, truncated: bool) -> "Series":
        """The next series to try for the times t[rows]."""
        return Series(self.problem, t, rows, growth, self.reach * (2 if truncated else 1))


@lru_cache(maxsize=64)
def _tapers(count: int, ramp: int, shift: int, beta: float) -> tuple[Floats, Floats]:
    """The weights that give the value, and their excess over those of a shorter taper."""
    weights = taper(count, ramp, beta)
    gap = weights.copy()
    gap[:-shift] -= weights[shift:]
    weights[0] = 0.5
    return weights, gap


@lru_cache(maxsize=8)
def _signs(size: int) -> Floats:
    """Fixed random signs; the last row is all ones, and so watches the sum of the components."""
    draws = np.arange(1, _SKETCHES * size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):  # an integer hash, which spares users the import of numpy.random
        draws = (draws ^ (draws >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    signs = np.where(draws >> np.uint64(63), 1.0, -1.0).reshape(_SKETCHES, size)
    signs[-1] = 1
    return signs


def _norm(sketches: Floats) -> Floats:
    """The largest sketch. It is rarely below the 2-norm of the vector sketched, and never far below."""
    return sketches.max(axis=-1, keepdims=True)


def _batches(series: list[Series], room: int) -> Iterator[list[tuple[Series, int, int]]]:
    """Pack the nodes of all series into batches of about `room`, as pieces (series, start, stop)."""
    batch: list[tuple[Series, int, int]] = []
    used = 0
    for one in series:
        total = len(one.s)
        pieces = -(-total // room)
        length = -(-total // pieces)
        for start in range(0, total, length):
            stop = min(start + length, total)
            if batch and used + stop - start > room:
                yield batch
                batch, used = [], 0
            batch.append((one, start, stop))
            used += stop - start
    yield batch


def _sum_all(problem: Problem, series: list[Series], value: Floats) -> None:
    room = max(_BATCH // max(problem.size, problem.footprint), _FEWEST_PER_BATCH)
    for batch in _batches(series, room):
        nodes = np.concatenate([one.s[start:stop] for one, start, stop in batch])
        values = np.ascontiguousarray(problem.transform(nodes), complex)
        sketch = values if problem.relative else (_signs(problem.size) @ values.view(float)).view(complex)
        done = 0
        for one, start, stop in batch:
            part = slice(done, done + stop - start)
            one.add(start, values[:, part], sketch[:, part], value[one.rows])
            done = part.stop


def _next(one: Series, t: Floats, truncation: Floats, rounding: Floats) -> Series | None:
    """A better series for the times that missed, or None. The errors are in units of the tolerance."""
    missed = np.flatnonzero((truncation + rounding > 0.85).any(axis=1))
    if not len(missed):
        return None
    rows = slice(one.rows.start + missed[0], one.rows.start + missed[-1] + 1)
    truncated = not one.exhausted and bool((truncation > np.maximum(0.4, 3 * rounding)).any())
    growth = one.growth
    if rounding.max() > 0.1:
        growth = max(growth - math.log(30 * rounding.max()), _LEAST_GROWTH)
    if growth < one.growth and not one.exhausted:
        return one.refined(t, rows, growth, truncated)
    return one.refined(t, rows, one.growth, True) if truncated else None


def refine(problem: Problem, t: Floats, series: list[Series], value: Floats) -> Floats:
    """Sum the series into `value`, lengthening each until it meets the tolerance. Return the errors."""
    error = np.full((len(t), problem.size if problem.relative else 1), np.inf)
    aliasing = 0.0 if problem.relative else math.exp(-problem.damping)
    while series:
        _sum_all(problem, series, value)
        following = []
        for one in series:
            truncation, rounding = one.errors()
            total = error[one.rows] = truncation + rounding + aliasing
            if problem.relative or total.max() > problem.tol:
                tol = problem.tol * (np.maximum(1, np.abs(value[one.rows])) if problem.relative else 1)
                following.append(_next(one, t, truncation / tol, rounding / tol))
        series = [one for one in following if one is not None]
    error[np.isnan(error)] = np.inf
    return error


def first_reaches(problem: Problem, t: Floats, runs: list[slice]) -> Floats:
    """How far up the line each window's first series goes: its taper is half-way down at the bandwidth."""
    earliest = t[[rows.start for rows in runs]]
    return problem.bandwidth(earliest) + 1.2 * problem.beta / earliest


def invert_bounded(problem: Problem, t: Floats, value: Floats) -> Floats:
    """Fill value[time, component] for ascending positive times, and return the errors.

    They are [time, component] for a relative problem, and otherwise [time, 1]: one bound for every component
    and for their sum. The error is infinite where the budget cannot reach the bandwidth.
    """
    runs = windows(t, WINDOW_RATIO)
    reaches = first_reaches(problem, t, runs)
    series = [
        Series(problem, t, rows, problem.growth, r) for rows, r in zip(runs, reaches.tolist(), strict=True)
    ]
    error = refine(problem, t, series, value)
    for one in series:
        if one.exhausted:
            error[one.rows][first_reaches(problem, one.t, [slice(0, 1)])[0] > one.reach * 1.01] = np.inf
    return error
