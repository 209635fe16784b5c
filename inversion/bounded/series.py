"""Sums over nodes that give a window of times at once, each with its measured error.

* Truncation is the envelope of the difference between tapers, of which the longest gives the value.
* Rounding in F is a fourth difference of F over a cluster of nodes so close that it would otherwise vanish.

Both are measured on a few random signed sums of F's components. The largest of those is rarely below the
2-norm of the error vector, so error control costs little however many components there are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from inversion.arithmetic.fourier import Complexes, Floats, taper
from inversion.bounded.sums import Line, Probes, on_line, sketched

MOST_NODES = 2**17  # in one series
MOST_WORK = 2**29  # nodes × footprint, in one series
LEAST_GROWTH = 2.0

_SKETCHES = 8
_CLUSTER = [3e-5 * k for k in range(6)]
_FOURTH = np.array([[1, -4, 6, -4, 1, 0], [0, 1, -4, 6, -4, 1]], complex).T / math.sqrt(70)


@dataclass(slots=True)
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
    damping : σT, which leaves aliasing of a tenth of the tolerance, or none to speak of for growing f.
    growth : σt at the end of a window. Rounding errors grow by its exponential.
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
    damping: float = field(init=False)
    growth: float = field(init=False)

    def __post_init__(self) -> None:
        if self.relative:
            self.damping = min(math.log(1e7 / self.tol), 39.0)
            self.growth = max(math.log(self.tol / 1e-12), 4.0)
        else:
            self.damping = math.log(10 / min(max(self.tol, 1e-15), 1e-4))
            self.growth = min(max(math.log(self.tol / 4e-14), LEAST_GROWTH), 0.44 * self.damping)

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
        draws ^= draws >> np.uint64(29)
        draws *= np.uint64(0xBF58476D1CE4E5B9)
    signs = np.where(draws.view(np.int64) < 0, 1.0, -1.0).reshape(_SKETCHES, size)
    signs[-1] = 1
    return signs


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
        self.s = np.concatenate([[c + self.sigma * x for c in clusters for x in _CLUSTER], nodes])

    @abstractmethod
    def _add_terms(self, first: int, values: Complexes, sketch: Complexes, out: Floats, fresh: bool) -> None:
        """Add the terms from `first` on to `out`, and those of the `sketch` to any probes of the error."""

    @abstractmethod
    def errors(self) -> tuple[Floats | float, Floats]:
        """The errors from truncation and from rounding, as [time, component] or, if sketched, [time, 1]."""

    @abstractmethod
    def refined(self, t: Floats, rows: slice, growth: float, allowed: Floats) -> "Sum | None":
        """The next rule for t[rows], given the truncation error that this one was `allowed`, or None."""

    def add(self, start: int, values: Complexes, out: Floats) -> None:
        """Add the terms of the nodes s[start:] to `out`, whose rows are this window's times."""
        fresh, sketch, lead = start == 0, values, self.lead
        if not self.problem.relative and (self.probed or fresh):
            sketch = sketched(_signs(len(values)), values if self.probed else values[:, :lead])
        if fresh:
            self.noise = np.abs(sketch[:, :lead].reshape(-1, len(_CLUSTER)).dot(_FOURTH))
            values, sketch = values[:, lead:], sketch[:, lead:]
        if self.problem.relative:  # a large component rounds in the sum too, however exact its terms are
            self.total: Floats = np.abs(sketch).sum(axis=1) + (0 if fresh else self.total)
        self._add_terms(max(start - lead, 0), values, sketch, out, fresh)

    def _largest(self, probes: Complexes, groups: int) -> Floats:
        """The sizes of probes[group·sketch, time], at their largest over the groups, and shaped as errors."""
        if self.problem.relative:
            return np.abs(probes).reshape(groups, -1, len(self.t)).max(axis=0).T
        return np.maximum.reduce(np.abs(probes))[:, None]

    def _rounding(self) -> Floats:
        if self.problem.relative:
            noise = self.noise.reshape(len(self.total), -1).max(axis=1) + 3e-17 * self.total
        else:
            noise = self.noise.item(self.noise.argmax())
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
        nodes = np.arange(self.count, dtype=complex)
        nodes *= 1j * self.spacing
        nodes += self.sigma
        return nodes

    @property
    def bandwidth(self) -> float:
        return (self.count - self.ramp / 2) * self.spacing

    def _add_terms(self, first: int, values: Complexes, sketch: Complexes, out: Floats, fresh: bool) -> None:
        weights, gaps = tapers(self.count, self.ramp, self.shift, self.beta)
        if fresh:
            self.probes = np.zeros((len(gaps) * len(sketch), len(self.t)), complex)
        line = Line(self.sigma, self.spacing, self.gain * weights)
        on_line(line, first, self.t, values, out, fresh, Probes(sketch, gaps, self.probes))

    def errors(self) -> tuple[Floats, Floats]:
        # The difference between the tapers is up to 1.2 times below the error, and 6.3 at a kink or jump.
        return self._largest(self.probes, 2) * (1.5 if self.problem.smooth else 8), self._rounding()

    def refined(self, t: Floats, rows: slice, growth: float, allowed: Floats) -> "Series | None":
        """The next series for t[rows], given the truncation error that this one was `allowed`, or None."""
        longer = not self.exhausted and bool((self.errors()[0] > allowed).any())
        if not longer and (growth == self.growth or self.exhausted):
            return None
        return Series(self.problem, t, rows, growth, self.bandwidth * (2.2 if longer else 1))


@lru_cache(maxsize=32)
def tapers(count: int, ramp: int, shift: int, beta: float) -> tuple[Floats, Floats]:
    """The weights that give the value, and the shares by which they exceed two tapers that end sooner.

    One alone is blind to an error whose phase turns full circle over its shift.
    """
    weights = taper(count, ramp, beta)
    gaps = np.ones((2, count))
    for gap, sooner in zip(gaps, (shift, round(0.6 * shift)), strict=True):
        gap[: count - sooner] -= weights[sooner:] / weights[: count - sooner]
    weights[0] = 0.5
    return weights, gaps
