"""Sums over nodes that give a window of times at once, for `_bounded`, each with its measured error.

* Truncation is the envelope of the difference between tapers, of which the longest gives the value.
* Rounding in F is a fourth difference of F over a cluster of nodes so close that it would otherwise vanish.

Both are measured on a few random signed sums of F's components. The largest of those is rarely below the
2-norm of the error vector, so error control costs little however many components there are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.fourier import Complexes, Floats, powers, taper

MOST_NODES = 2**17  # in one series
MOST_WORK = 2**29  # nodes × footprint, in one series
LEAST_GROWTH = 2.0

_OPERAND = 2**18  # numbers in an operand of one matrix product
_SKETCHES = 8
_CLUSTER = 3e-5 * np.arange(6.0)
_FOURTH = np.array([[1, -4, 6, -4, 1, 0], [0, 1, -4, 6, -4, 1]], complex).T / math.sqrt(70)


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
    fastest : if f is a Markov chain's probabilities and `transform` holds wherever |s + fastest| > fastest, a
        bound on the rate at which any state is left.
    prefer_circle : whether to take the contour that `fastest` proves safe even where the line is cheaper.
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
    fastest: float = math.inf
    prefer_circle: bool = False

    @cached_property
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
        return min(max(math.log(self.tol / 4e-14), LEAST_GROWTH), 0.44 * self.damping)

    @property
    def budget(self) -> int:
        return min(self.most_nodes, MOST_WORK // max(self.size, self.footprint))

    def scale(self, value: Floats) -> Floats | float:
        """What the tolerance is relative to."""
        return np.maximum(1, np.abs(value)) if self.relative else 1.0


@lru_cache(maxsize=4)
def _signs(size: int) -> Floats:
    """Fixed random signs; the last row is all ones, and so watches the sum of the components."""
    draws = np.arange(1, _SKETCHES * size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):  # an integer hash, which spares users the import of numpy.random
        draws = (draws ^ (draws >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    signs = np.where(draws >> np.uint64(63), 1.0, -1.0).reshape(_SKETCHES, size)
    signs[-1] = 1
    return signs


def _multiply(a: Floats, b: Floats, out: Floats, *, add: bool) -> None:
    """Put the matrix product in `out`, or add it there in pieces that need little memory."""
    if not add:
        np.matmul(a, b, out=out)
        return
    width = max(_OPERAND // len(a), 64)
    for low in range(0, b.shape[1], width):
        out[:, low : low + width] += a @ b[:, low : low + width]


class Sum(ABC):
    """A rule f(t) ≈ Re Σ_k weight_k(t)·F(s_k) for the times t[rows].

    The nodes `s` begin with `lead` that only measure rounding. The rightmost have the real part `sigma` and
    weights of about `gain`·e^{σt}. One that `falls_short` cannot reach the frequencies that it should. A rule
    is `probed` if it has to measure its truncation.
    """

    sigma: float
    gain: float
    falls_short = False
    probed = True

    def __init__(self, problem: Problem, t: Floats, rows: slice, growth: float) -> None:
        self.problem, self.rows, self.t, self.growth = problem, rows, t[rows], growth

    def _set_nodes(self, clusters: list[complex], nodes: Complexes) -> None:
        self.lead = len(clusters) * len(_CLUSTER)
        self.s = np.concatenate([*(c + self.sigma * _CLUSTER for c in clusters), nodes])

    @abstractmethod
    def _weigh(self, terms: slice, times: slice, sketch: Complexes) -> tuple[Complexes, Complexes | None]:
        """The conjugate weights [time, term], and these terms' share of any error probes [time, ..., sketch]."""

    @abstractmethod
    def errors(self) -> tuple[Floats | float, Floats]:
        """The errors from truncation and from rounding, as [time, component] or, if sketched, [time, 1]."""

    @abstractmethod
    def refined(self, t: Floats, rows: slice, growth: float, allowed: Floats) -> "Sum | None":
        """The next rule for t[rows], given the truncation error that this one was `allowed`, or None."""

    def add(self, start: int, values: Complexes, out: Floats) -> None:
        """Add the terms of the nodes s[start:] to `out`, whose rows are this window's times."""
        fresh, sketch = start == 0, values
        if not self.problem.relative:
            watched = values if self.probed else values[:, : self.lead]
            sketch = (_signs(len(values)) @ watched.view(float)).view(complex)
        if fresh:
            self.noise = (sketch[:, : self.lead].reshape(-1, len(_CLUSTER)) @ _FOURTH).reshape(
                len(sketch), -1
            )
            values, sketch = values[:, self.lead :], sketch[:, self.lead :]
        if self.problem.relative:  # a large component rounds in the sum too, however exact its terms are
            self.total: Floats = np.abs(sketch).sum(axis=1) + (0 if fresh else self.total)
        start = max(start - self.lead, 0)
        terms, step = slice(start, start + values.shape[1]), max(1, _OPERAND // max(values.shape[1], 1))
        probes = []
        for low in range(0, len(self.t), step):
            times = slice(low, low + step)
            weights, probe = self._weigh(terms, times, sketch)
            probes += [] if probe is None else [probe]
            # With conjugate weights, a real dot product gives the real part of a complex one.
            _multiply(weights.view(float), values.view(float).T, out[times], add=not fresh)
        if probes:
            whole = np.concatenate(probes) if len(probes) > 1 else probes[0]
            self.probes: Complexes = whole if fresh else self.probes + whole

    def _largest(self, sketches: NDArray) -> Floats:
        size = np.abs(sketches)
        return size if self.problem.relative else size.max(axis=-1, keepdims=True)

    def _rounding(self) -> Floats:
        noise = np.abs(self.noise)
        noise = noise.max(axis=1) + 3e-17 * self.total if self.problem.relative else noise.max()
        # About six nodes carry the noise, and the rest is a margin.
        return np.exp(self.sigma * self.t)[:, None] * (3.5 * self.gain * noise + 1e-16)


class Series(Sum):
    """A tapered Fourier series on the line, whose taper is half-way down at about `bandwidth` or beyond."""

    def __init__(self, problem: Problem, t: Floats, rows: slice, growth: float, bandwidth: float) -> None:
        super().__init__(problem, t, rows, growth)
        damping = problem.damping
        period = self._period(damping * float(self.t[-1]) / growth)
        self.sigma, self.spacing = damping / period, 2 * math.pi / period
        # The last factor takes out the aliasing of a constant, so that probabilities still sum to one.
        self.gain = 2 / period * -math.expm1(-damping)
        self.beta = min(damping + 3.5 + 0.6 * self.sigma * float(self.t[0]), 37.0)
        self._plan(
            2 * self.beta / (self._distance() * self.spacing), bandwidth / self.spacing, problem.budget
        )
        self._set_nodes(self._clusters(), self._nodes())

    def _period(self, least: float) -> float:
        return least

    def _distance(self) -> float:
        """From the jump at t = 0 to the first time."""
        return float(self.t[0])

    def _plan(self, least: float, middle: float, budget: int) -> None:
        """Choose the taper, given its least length and the least position of its middle."""
        # A wide taper localises kinks and jumps; a narrow one wastes fewer nodes on a smooth function.
        share, step, flat = (1 / 4, 1 / 12, 10) if self.problem.smooth else (1 / 2, 1 / 6, 4)
        wanted = max(1.1 * middle + 0.7 * least + flat, middle / (1 - share / 2))
        if self.problem.smooth and middle < 0.75 * least:  # so few turns are no ringing: just watch for it
            wanted = 0.9 * middle + 0.5 * least
        self.count = int(max(min(wanted, budget), (least + flat) / (1 - step)))
        self.ramp, self.shift = int(max(least, self.count * share)), math.ceil(self.count * step)
        self.falls_short, self.exhausted = wanted > self.count + 1, self.count >= budget

    def _clusters(self) -> list[complex]:
        return [complex(self.sigma, self.spacing)]

    def _nodes(self) -> Complexes:
        return self.sigma + (1j * self.spacing) * np.arange(self.count)

    @property
    def bandwidth(self) -> float:
        return (self.count - self.ramp / 2) * self.spacing

    def _weigh(self, terms: slice, times: slice, sketch: Complexes) -> tuple[Complexes, Complexes]:
        weights, gaps = tapers(self.count, self.ramp, self.shift, self.beta)
        phases = self._phases(terms, self.t[times])
        probes = phases @ (sketch.conj() * gaps[:, None, terms]).reshape(2 * len(sketch), -1).T
        return np.multiply(phases, weights[terms], order="C"), probes.reshape(len(probes), 2, -1)

    def _phases(self, terms: slice, t: Floats) -> Complexes:
        """The conjugates of gain·e^{s_k t}, as [time, k]."""
        first = self.gain * np.exp(t * complex(self.sigma, -self.spacing * terms.start))
        return powers(np.exp(t * (-1j * self.spacing)), terms.stop - terms.start, first).T

    def errors(self) -> tuple[Floats, Floats]:
        # The difference between the tapers is up to 1.2 times below the error, and 6.3 at a kink or jump.
        return self._largest(self.probes).max(axis=1) * (1.5 if self.problem.smooth else 8), self._rounding()

    def refined(self, t: Floats, rows: slice, growth: float, allowed: Floats) -> "Series | None":
        """The next series for t[rows], given the truncation error that this one was `allowed`, or None."""
        longer = not self.exhausted and bool((self.errors()[0] > allowed).any())
        if not longer and (growth == self.growth or self.exhausted):
            return None
        return Series(self.problem, t, rows, growth, self.bandwidth * (2.2 if longer else 1))


@lru_cache(maxsize=32)
def tapers(count: int, ramp: int, shift: int, beta: float) -> tuple[Floats, Floats]:
    """The weights that give the value, and their excess over two tapers that end up to `shift` terms sooner.

    One alone is blind to an error whose phase turns full circle over its shift.
    """
    weights = taper(count, ramp, beta)
    gaps = np.array([weights, weights])
    for gap, sooner in zip(gaps, (shift, round(0.6 * shift)), strict=True):
        gap[: count - sooner] -= weights[sooner:]
    weights[0] = 0.5
    return weights, gaps
