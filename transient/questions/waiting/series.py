"""The workload V of M/G/1 for any service law d, by inverting a double transform (Takács, 1955).

With φ the transform of V(0), η = s + λw the root of the denominator, and P_0(s) = φ(η)/η,

    ∫∫ e^{-st-θx} P(V(t) ≤ x) dx dt = (φ(θ)/θ - P_0(s)) / (s - θ + λ(1 - d(θ))).

A tapered Fourier series in x is linear, so for each x it is again a transform in s, and so is its difference
from a shorter series. Both are inverted, and the series is lengthened until the difference is small.

A rough law passes its roughness on, at x and at t + x. With T(y) = E(Y - y)⁺, the roughest terms are

    e^{-λt} [P(0 at first)·λT(t + x) - P(1 at first)·P(Y > t + x)] - λ P(V(t) = 0) T(x),

which are taken out of the series and added back exactly; those with T, only for a law of atoms.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from inversion.bounded import Problem, taper, windows
from transient.engines.inversion.curves import invert_curves
from transient.laws import Deterministic, Empirical
from transient.model.base import Station
from transient.model.roots import busy_root
from transient.model.rules import Timing
from transient.numerics.bandwidth import cycle_bandwidth
from transient.numerics.series import evaluate

_INSTANT = 1e-100  # of a mean service time
_GROWTH = 3.0  # Re θ times the last x of a window
_MOST_TERMS, _MOST_PAIRS = 2**14, 2**25  # of the series in x, and of pairs (s, θ) in one series in t
_PATIENCE = 1000  # terms, after which a series that hardly improves is given up
_MOST_WAITS = 64  # in one series
_CIRCLE = np.exp(2j * np.pi * np.arange(8) / 8)


class Work:
    """The workload of a queue that starts with n customers with probability start[n]."""

    def __init__(self, station: Station, start: NDArray) -> None:
        self.law, self.rate, self.start = station.service, station.arrival_rate, start
        self.atoms: NDArray | None = None  # ascending and equally likely
        if isinstance(self.law, Deterministic | Empirical):
            self.atoms = np.sort(
                [self.law.value] if isinstance(self.law, Deterministic) else self.law.samples
            )
        self.unit = self.law.mean if self.law.mean < math.inf else 1 / (self.rate or 1)
        self._one = float(start[1:2].sum()) * (not self.law._smooth)

    def initial(self, theta: NDArray) -> NDArray:
        """φ(θ)/θ, the transform of the distribution function of V(0)."""
        return evaluate(self.start, self.law._transform(theta)) / theta

    def idle(self, s: NDArray) -> tuple[NDArray, NDArray]:
        """P_0(s) and η."""
        w = busy_root(self.law, self.rate, s)
        root = s + self.rate * w
        return evaluate(self.start, 1 - w) / root, root

    def bandwidth(self, t: NDArray) -> NDArray:
        """In t or in x. Along t + x, a law rings from the first service on."""
        own = self.law._bandwidth(np.maximum(t, 2 * self.unit)) * (np.less(1e-3 * self.unit, t))
        return np.maximum(cycle_bandwidth(t, len(self.start) + 1, 1 / self.unit), own)

    def excess(self, y: NDArray) -> NDArray:
        """λT(y), where it is taken out."""
        if self.atoms is None:
            return np.zeros_like(y)
        tails, first = np.append(self.atoms[::-1].cumsum()[::-1], 0), self.atoms.searchsorted(y)
        return self.rate * (tails[first] - y * (len(self.atoms) - first)) / len(self.atoms)

    def rough(self, y: NDArray) -> NDArray:
        """The bracket of the rough terms, at y = t + x."""
        survival = self.law._survival(y.ravel() * (1 + 1e-13)).reshape(y.shape) if self._one else 0
        return self.start[0] * self.excess(y) - self._one * survival

    def terms(self, theta: NDArray) -> NDArray:
        """[4, node]: φ(θ)/θ, θ - λ(1 - d(θ)), and the transforms of `excess` and `rough`."""
        survival = self.law._survival_transform(theta)
        excess = 0 * theta if self.atoms is None else self.rate * (self.law.mean - survival) / theta
        rough = self.start[0] * excess - self._one * survival
        return np.array([self.initial(theta), theta * (1 - self.rate * survival), excess, rough])

    def double(self, s: NDArray, theta: NDArray, terms: NDArray) -> tuple[NDArray, NDArray]:
        """The double transform less its rough terms, as [θ, s], and P_0(s)."""
        idle, root = self.idle(s)
        shifted = s + self.rate
        rough = None if self.law._smooth else self.terms(shifted)[3]

        def formula(theta: NDArray, terms: NDArray, j: NDArray | slice) -> NDArray:
            out = (terms[0] - idle[j]) / (s[j] - terms[1])
            if rough is not None:
                out += terms[2] * idle[j] - (terms[3] - rough[j]) / (shifted[j] - theta)
            return out

        out = formula(theta[:, None], terms[..., None], slice(None))
        # Where a quotient is nearly 0/0, take the mean over a small circle. The nodes θ lie on one line.
        sigma, order = theta[0].real, np.argsort(theta.imag)
        for pole in [root] if rough is None else [root, shifted]:
            i = order[theta.imag[order].searchsorted(pole.imag - 0.01 * sigma).clip(max=len(theta) - 1)]
            if len(j := np.flatnonzero(np.abs(theta[i] - pole) < 0.01 * sigma)):
                around = theta[i[j]] + 0.025 * sigma * _CIRCLE[:, None]
                out[i[j], j] = formula(around, self.terms(around.ravel()).reshape(4, 8, -1), j).mean(axis=0)
        return out, idle


def cdf(work: Work, t: NDArray, x: NDArray, tol: float) -> tuple[NDArray, NDArray]:
    """P(V(t) ≤ x) and its error, as [time, x], for ascending t and x."""
    value, error = np.empty((2, len(t), len(x)))
    now, none = (int(a.searchsorted(_INSTANT * work.unit)) for a in (t, x))
    if none:
        value[:, :none], error[:, :none] = _edge(work, lambda s: work.idle(s)[0], t, work.rate, tol)
    if now:
        value[:now], error[:now] = (a.T for a in _edge(work, work.initial, x, 0.0, tol))
    if now < len(t) and none < len(x):
        unseen = unseen_steps(work, t[now:, None], x[none:])
        aim = tol - min(float(unseen.max()), tol / 2)
        for run in windows(x[none:], 4.0):
            for first in range(none + run.start, none + run.stop, _MOST_WAITS):
                columns = slice(first, min(first + _MOST_WAITS, none + run.stop))
                value[now:, columns], error[now:, columns] = _window(work, t[now:], x[columns], aim)
        error[now:, none:] += unseen
    return value, error


def _edge(
    work: Work, transform: Callable[[NDArray], NDArray], y: NDArray, rate: float, tol: float
) -> tuple[NDArray, NDArray]:
    """Along x = 0, given λ, or along t = 0, given a `rate` of 0, where one inversion does. Both are [y, 1]."""

    def rough(y: NDArray) -> NDArray:
        return np.exp(-rate * y) * (work.rough(y) - (0 if rate else work.start[0] * work.excess(y)))

    def rest(s: NDArray) -> NDArray:
        _, _, excess, bracket = work.terms(s + rate)
        return (transform(s) - bracket + (0 if rate else work.start[0] * excess))[None]

    zero = np.zeros(1)
    first = np.polynomial.polynomial.polyval(1 - work.law._survival(zero), work.start) - rough(zero)
    value, error = invert_curves(
        Problem(rest, 1, tol, work.bandwidth, len(work.start)), y, first, Timing([work.law])
    )
    return value + rough(y)[:, None], error


def _window(work: Work, t: NDArray, x: NDArray, tol: float) -> tuple[NDArray, NDArray]:
    """Lengthen the series in x until it meets the tolerance or its budget."""
    damping = math.log(20 / min(max(tol, 1e-14), 1e-4))
    beta, sigma = min(damping + 4.5, 37.0), _GROWTH / x[-1]
    spacing = 2 * math.pi * sigma / damping
    least = 2 * beta / (x[0] * spacing)
    middle = float(work.bandwidth(x[:1])[0]) / spacing
    count = int(min(max(1.5 * least, 1.35 * middle, middle + least / 2), _MOST_TERMS))
    value, error, rows = np.empty((len(t), len(x))), np.full((len(t), len(x)), np.inf), np.arange(len(t))
    while len(rows):
        ramp = int(max(least, count / 2))
        weights = taper(count, ramp, beta)
        gap = weights - np.append(weights[ramp // 3 :], np.zeros(ramp // 3))
        weights[0] = 0.5
        theta = sigma + 1j * spacing * np.arange(count)
        waves = np.exp(x[:, None] * theta) * (spacing / (2 * math.pi))
        rule = np.vstack([waves * weights, waves * gap, waves * gap * 1j])
        found, in_t = _inverted(
            work, t[rows], x, np.append(theta, theta.conj()), np.hstack([rule, rule.conj()]), tol
        )
        in_x = (1 if work.law._smooth else 8) * np.hypot(found[:, 1], found[:, 2])
        before = error[rows]
        value[rows], error[rows] = found[:, 0], in_x + in_t + 2 * math.exp(-damping)
        if work.atoms is not None and count > _PATIENCE:  # sums of atoms are rough at every scale
            in_x[error[rows] > np.maximum(before / 2.5, 3 * tol)] = 0
        longer = ((error[rows] > tol) & (in_x > np.maximum(0.3 * tol, in_t))).any(axis=1)
        rows, count = rows[longer & (count < _MOST_TERMS)], min(3 * count, _MOST_TERMS)
    if middle > _MOST_TERMS:
        error[:] = np.inf
    return value + np.exp(-work.rate * t[:, None]) * work.rough(t[:, None] + x), error


def _inverted(
    work: Work, t: NDArray, x: NDArray, theta: NDArray, rule: NDArray, tol: float
) -> tuple[NDArray, NDArray]:
    """Apply rule[3·x, θ] and invert in t. Return [time, 3, x], the value and two gaps, and the error."""
    terms, excess = work.terms(theta), work.excess(x)[:, None]

    def transform(s: NDArray) -> NDArray:
        double, idle = work.double(s, theta, terms)
        out = rule @ double
        out[: len(x)] -= excess * idle
        return out

    problem = Problem(
        transform,
        len(rule),
        tol / 2,
        work.bandwidth,
        len(theta) + len(work.start),
        smooth=work.law._smooth,
        most_nodes=min(2 * _MOST_PAIRS // len(theta), 2**15),
    )
    value, error = invert_curves(problem, t, np.zeros(len(rule)), Timing())
    return value.reshape(len(t), 3, len(x)), error


def unseen_steps(work: Work, t: NDArray, x: NDArray) -> NDArray:
    """About the height of the stairs that a lattice leaves until the server first idles.

    They are too fine for the series, which would converge to their average.
    """
    step = work.law._lattice
    if work.atoms is None or step is None:
        return 0 * (t + x)
    levels = np.flatnonzero(work.start)
    low, high = (work.law.mean * (work.rate * t + n) - t - x for n in levels[[0, -1]])
    variance = work.rate * work.law._moment(2) * t + levels[-1] * work.law.variance + step**2
    away = np.maximum(np.maximum(low, -high), 0)
    likely = np.exp(-np.minimum(away**2 / (2 * (variance + away * work.atoms[-1] / 3)), 700))
    sharp = 1 - work.start[0] + min(work.rate * step, 1) / 4
    return sharp * likely * step / np.sqrt(variance - (levels[-1] - levels[0]) * work.law.variance)
