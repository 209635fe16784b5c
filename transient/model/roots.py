"""The Rouché root that several systems share: the transform of a busy period."""

import math

import numpy as np
from numpy.typing import NDArray

from transient.laws import Exponential, Law
from transient.numerics.newton import newton

_MOST_PHASES = 100  # of a law whose roots are found as eigenvalues
# Distances between the two roots that merge at load 1:
_NEAR_ONE = 1e-6  # below which Newton's method may fail
_MERGED = 1e-8  # below which its rounding exceeds what a third moment adds
_HIDDEN = 1e-12  # below which that rounding is too coarse for the inversion to measure


def within_disc(s: NDArray, fastest: float) -> NDArray[np.bool_]:
    """Whether |s + fastest| < fastest; for an infinite rate, whether Re s < 0.

    Outside that disc, passage times in a chain with no faster rate have transforms below one in modulus. So
    Rouché's theorem holds there, and Newton's method converges from z = 0 as it does for real s.
    """
    left = s.real < 0
    return left if fastest == math.inf else left & (np.abs(s + fastest) < fastest)


def busy_root(law: Law, rate: float, s: NDArray) -> NDArray:
    """Return w = 1 - z for the root z of z = d(s + rate·(1 - z)) in the unit disc.

    With a service law d and Poisson arrivals at `rate`, z is the transform of the busy period. Working in w
    keeps its relative accuracy as s → 0, where 1/w sets the size of every probability's transform. Left of
    the imaginary axis, the root is that of least modulus if the law is phase-type, with up to 100 phases.
    """
    if isinstance(law, Exponential) and s.dtype != object:
        return _quadratic_root(law.rate, rate, s)

    def step(w: NDArray, s: NDArray) -> NDArray:
        x = s + rate * w
        survival, slope = law._survival_and_slope(x)
        return (w - x * survival) / (1 + rate * slope)

    w = np.ones_like(s)
    if s.dtype != object and rate and 0 < law._order <= _MOST_PHASES:
        inside = within_disc(s, rate + law._fastest)
        if inside.any() and (phases := law._phase_type):
            w[inside] = _least_root(*phases, rate, s[inside])
    w = newton(step, w, s, floor=0.0 if s.all() else 1e-30)
    if s.dtype != object and rate and abs(1 - rate * law.mean) < _NEAR_ONE and 1e-90 < rate < 1e90:
        _mend_merging(law, rate, s, w)
    return w


def _mend_merging(law: Law, rate: float, s: NDArray, w: NDArray) -> None:
    """At load 1 two roots merge as s → 0, and rounding hides which is which. Two moments of the law then suffice."""
    gap, curve = 1 - rate * law.mean, rate * law._moment(2)
    if curve == math.inf:
        return
    apart = np.sqrt(gap * gap + 2 * curve * s)
    near = (np.abs(apart) < _MERGED * curve**2 / (rate * law._moment(3))) | (
        np.isnan(w) & (np.abs(apart) < _NEAR_ONE)
    )
    w[np.abs(apart) < _HIDDEN] = np.nan
    w[near] = (
        2 * law.mean * s[near] / (gap + apart[near]) if gap > 0 else (apart[near] - gap) / (rate * curve)
    )


def _quadratic_root(service: float, rate: float, s: NDArray) -> NDArray:
    """The root of rate·w² + (s + service - rate)·w - s whose z = 1 - w has the smaller modulus."""
    unit = 1 / (np.abs(s) + service + rate)
    total, linear, s = (s + service + rate) * unit, (s + (service - rate)) * unit, s * unit
    root = np.sqrt(linear * linear + (4 * rate * unit) * s)
    root = np.where((root * total.conj()).real < 0, -root, root)
    adds = (root * linear.conj()).real > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(adds, 2 * s, root - linear) / np.where(adds, root + linear, 2 * rate * unit)


def _least_root(initial: NDArray, generator: NDArray, rate: float, s: NDArray) -> NDArray:
    """The same for a phase-type law, whose roots are eigenvalues.

    With u = (xI - T)^{-1}·exit at x = s + rate·(1 - z), both rate·z·u = ((s + rate)I - T)u - exit and
    z = initial·u, so (u, 1) is an eigenvector for z.
    """
    m = len(initial)
    shifted = generator - (s + rate)[:, None, None] * np.eye(m)
    companion = np.zeros((len(s), m + 1, m + 1), complex)
    companion[:, :m, :m] = -shifted / rate
    companion[:, :m, m] = generator.sum(axis=1) / rate
    companion[:, m, :m] = initial
    roots = np.linalg.eigvals(companion)
    return 1 - np.take_along_axis(roots, np.abs(roots).argmin(axis=1)[:, None], axis=1)[:, 0]
