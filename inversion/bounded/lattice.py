"""Euler's method for a function whose jumps and kinks all lie on the multiples of a step h.

Take a period of L steps and sort the nodes into bands, s_j + 2πim/h for |j| < L/2. At t = (k + θ)h the series is

    f(t) = (1/T) Σ_j e^{s_j t} v_j(θ)            v_j(θ) = Σ_m F(s_j + 2πim/h) e^{2πimθ}.

All the slow convergence is in the inner sum: it is the Fourier series of a function that is smooth on [0, 1)
but not periodic. So fit a polynomial to its few lowest coefficients by least squares (generalised sampling:
Adcock and Hansen, 2012), and evaluate that. This converges geometrically up to and including θ = 0, where it
gives the value just after a jump. The outer sum is finite, and where it is long it is tapered as usual.
"""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from inversion.arithmetic.fourier import Complexes, Floats
from inversion.bounded.refinement import invert_bounded
from inversion.bounded.series import Problem, Series, tapers
from inversion.bounded.sums import Line, Probes, banded, on_line

MOST_NODES = 2**20

_BANDS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 512, 1024, 2048)
_WHOLE_RUNG = 6  # the least that serves a series of every frequency
_MOST_STEPS = 1e13  # past so many, a time's place within its step is lost in rounding
_FEWEST_STEPS = 15  # in a period, so that the damping varies little over one step


@lru_cache(maxsize=len(_BANDS))
def _fit(bands: int) -> Complexes:
    """The matrix from Fourier coefficients -bands..bands to Legendre coefficients on [0, 1].

    A degree of 5√bands keeps the amplification of noise to a few hundred.
    """
    from scipy.special import spherical_jn

    m, degree = np.arange(-bands, bands + 1)[:, None], np.arange(min(2 * bands, round(5 * bands**0.5)) + 1)
    fourier = (-1.0) ** m * np.where(m < 0, 1j, -1j) ** degree * spherical_jn(degree, np.pi * np.abs(m))
    return np.linalg.pinv(fourier, rcond=1e-14)


class LatticeSeries(Series):
    """A series whose terms are j-major pairs (j, m), with |m| up to the `rung`-th number of bands."""

    def __init__(
        self,
        problem: Problem,
        t: Floats,
        rows: slice,
        growth: float,
        bandwidth: float,
        *,
        step: float,
        rung: int,
    ) -> None:
        self.step, self.rung, self.width = step, rung, 2 * _BANDS[rung] + 1
        super().__init__(problem, t, rows, growth, bandwidth)
        position = self.t / step
        # 0.3 counts as three steps of 0.1
        offset = np.maximum(position - np.floor(position * (1 + 1e-13)), 0)
        # The weights [band, time] of this fit, and the change to each of the one or two fits before it.
        fits = np.zeros((min(rung, 2) + 1, self.width, len(offset)), complex)
        polynomials = np.polynomial.legendre.legvander(2 * offset - 1, len(_fit(_BANDS[rung])) - 1).T
        for weights, bands in zip(fits, _BANDS[rung::-1], strict=False):
            fit = _fit(bands)
            weights[_BANDS[rung] - bands :][: 2 * bands + 1] = fit.T @ polynomials[: len(fit)]
        self.fits = [banded(weights) for weights in (fits[0], *np.diff(fits, axis=0))]
        self.norm = np.linalg.norm(fits[0], axis=0)[:, None]

    def _period(self, least: float) -> float:
        self.steps = max(math.ceil(least / self.step), _FEWEST_STEPS) | 1
        return self.steps * self.step

    def _distance(self) -> float:
        return max(float(self.t[0]) - self.step, 1e-3 * self.step)

    def _plan(self, least: float, middle: float, budget: int) -> None:
        budget, whole = budget // self.width, self.steps // 2 + 1
        super()._plan(least, middle, budget)
        if self.count > 0.6 * whole and whole <= max(budget, self.count):
            self.count, self.ramp, self.shift, self.falls_short, self.exhausted = whole, 0, 0, False, True

    def _clusters(self) -> list[complex]:
        return [complex(self.sigma, self.spacing + band * 2 * math.pi / self.step) for band in (0, 1)]

    def _nodes(self) -> Complexes:
        bands = np.arange(self.width) - self.width // 2
        return (
            self.sigma + (1j * self.spacing) * (np.arange(self.count)[:, None] + self.steps * bands).ravel()
        )

    def _add_terms(self, first: int, values: Complexes, sketch: Complexes, out: Floats, fresh: bool) -> None:
        weights, gaps = tapers(self.count, self.ramp, self.shift, self.beta)
        if fresh:
            self.probes = np.zeros((len(self.fits), len(sketch), len(self.t)), complex)
        for fit, totals in zip(self.fits, self.probes, strict=True):
            line = Line(self.sigma, self.spacing, self.gain * weights, fit)
            on_line(line, first, self.t, values, out, fresh, Probes(sketch, gaps[:1], totals))
            values, out, gaps = values[:0], out[:, :0], np.ones((1, self.count))

    def _rounding(self) -> Floats:
        return super()._rounding() * self.norm

    def _truncations(self) -> tuple[Floats, Floats]:
        """Of the outer sum, and of the fit."""
        outer, fit, *before = (self._largest(probes, 1) for probes in self.probes)
        if before:  # fits that do not close in may be missing a layer far thinner than a step
            fit = np.where((fit > 0.5 * before[0]) & (fit > 3 * self._rounding()), 100 * fit, fit)
        return 8 * outer, 2 * fit

    def errors(self) -> tuple[Floats, Floats]:
        outer, fit = self._truncations()
        return outer + fit, self._rounding()

    def refined(self, t: Floats, rows: slice, growth: float, allowed: Floats) -> Series | None:
        outer, fit = ((error > allowed / 2).any() for error in self._truncations())
        longer, rung = outer and not self.exhausted, self.rung
        if fit and (outer == longer):  # more bands are in vain if the outer sum cannot converge
            higher = min(rung + 2, len(_BANDS) - 1)
            rung = higher if (2 * _BANDS[higher] + 1) * self.count <= self.problem.budget else rung
        if not longer and rung == self.rung and growth == self.growth:
            return None
        bandwidth = self.bandwidth * (2.2 if longer else 1)
        return LatticeSeries(self.problem, t, rows, growth, bandwidth, step=self.step, rung=rung)


def _first_series(step: float, rung: int, problem: Problem, *window: Any) -> LatticeSeries:
    """A series of every frequency turns by half a circle within a step, which few bands cannot fit."""
    series = LatticeSeries(problem, *window, step=step, rung=rung)
    if series.ramp or rung >= _WHOLE_RUNG or (2 * _BANDS[_WHOLE_RUNG] + 1) * series.count > problem.budget:
        return series
    return LatticeSeries(problem, *window, step=step, rung=_WHOLE_RUNG)


def invert_on_lattice(problem: Problem, t: Floats, value: Floats, step: float, scale: float) -> Floats:
    """As `invert_bounded`, for a function that is smooth between the multiples of `step`, and right-continuous.

    `scale` is a typical time over which the function changes; it only picks the first number of bands.
    """
    early, late = t.searchsorted([step / 4, step * _MOST_STEPS]).tolist()
    errors = []
    if early:  # the first jump is far enough away for the plain series
        errors.append(invert_bounded(problem, t[:early], value[:early]))
    if early < late:
        rung = int(np.searchsorted([3e-3, 0.03, 0.1, 0.2, 0.3], step / scale)) + 1
        kind = partial(_first_series, step, rung)
        errors.append(
            invert_bounded(replace(problem, most_nodes=MOST_NODES), t[early:late], value[early:late], kind)
        )
    if late < len(t):  # only the average over a step can be had
        errors.append(invert_bounded(problem, t[late:], value[late:]) + np.inf)
    return np.concatenate(errors)
