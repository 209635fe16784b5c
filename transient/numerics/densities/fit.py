"""Fit a piecewise polynomial to the density of a scipy.stats law.

Panels start an octave wide and are halved until their last Legendre coefficients are negligible. Towards an
end of the support they shrink geometrically, which resolves a singular density. A tail is followed until it
adds nothing to the third moment. One that has not ended by 2^300 medians is continued as a power y^-α, and α
decides which moments are finite.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from transient.numerics.densities.panels import TERMS, Panels, growth

SHARES = (0.01, 0.5, 0.99)  # whose quantiles tell the fit where to look
_OCTAVES = 300
_MOST_PANELS = 20_000
_WORST = 1e-10  # A fit that may have misplaced more mass than this is refused.


class UnresolvedError(ValueError):
    """The density could not be fitted to full accuracy."""


class Density(NamedTuple):
    """A law on (low, high), and what is known of its shape."""

    pdf: Callable[[NDArray], NDArray]
    cdf: Callable[[NDArray], NDArray]
    sf: Callable[[NDArray], NDArray]
    ppf: Callable[[NDArray], NDArray]
    low: float
    high: float
    corners: NDArray  # where the pdf is not analytic
    marks: NDArray = np.empty(0)  # other places near which there is mass
    polynomial: bool = False  # whether the pdf is one between the corners
    search: bool = True  # whether there may be other corners


class Fit(NamedTuple):
    """The law of (Y - the lower end of its support)/unit."""

    panels: Panels
    unit: float  # the power of 2 next to the median
    moments: tuple[float, ...]  # of orders 1, 2, 3
    variance: float
    kinks: tuple[float, ...]  # where the density is not analytic, apart from 0


def _density(law: Density, y: NDArray) -> NDArray:
    """Formulas overflow where the density is all but 0. If that loses real mass, the total shows it."""
    values = np.asarray(law.pdf(y.ravel()), float).reshape(y.shape)
    return np.where(np.isfinite(values), values, 0.0)


def _tail(law: Density, low: float, unit: float, least: int) -> tuple[int, float, float]:
    """The octave at which to stop, from `least` on; the tail's index α there; and the mass beyond."""
    height = np.empty(0)  # y·f(y) at y = 2^j units
    while True:
        y = unit * 2.0 ** np.arange(len(height), min(max(len(height) + 12, 3 * len(height) // 2), _OCTAVES))
        density = _density(law, low + y)
        height = np.append(height, np.where(density > 1e-290, y * density, 0))
        third = height * 8.0 ** np.arange(len(height))
        last = int(np.flatnonzero(third >= 1e-19 * min(third.max(), 1e300))[-1]) if third.any() else 0
        if len(height) >= _OCTAVES or len(height) > max(last, least) + 6:
            break
    if last >= 24 and not height[last + 1 :].any() and height[last - 16 : last].all():
        before, index = -np.diff(np.log2(height[[last - 16, last - 8, last]] / height[last])) / 8
        if index > 0 and (last == len(height) - 1 or abs(index - before) < 1e-3):
            return last, float(index), float(height[last] / index)
    return max(last, least) + 1, math.inf, 0.0


@cache
def _chebyshev() -> tuple[NDArray, NDArray, NDArray]:
    """Chebyshev's points on (0, 2), and the matrices from values there to Legendre coefficients, and on to slopes."""
    points = 1 - np.cos(np.linspace(0, np.pi, TERMS))
    slopes = legendre.legval(points - 1, legendre.legder(np.eye(TERMS)))
    return points, np.linalg.inv(legendre.legvander(points - 1, TERMS - 1).T), slopes


def _interpolate(law: Density, a: NDArray, b: NDArray) -> NDArray:
    """Legendre coefficients from Chebyshev's points, ends included so that no jump hides near an edge."""
    points, analysis, slopes = _chebyshev()
    half = ((b - a) / 2)[:, None]
    y = a[:, None] + half * points
    y[:, 0] = a + np.maximum(2 * np.spacing(np.abs(a)), 1e-18 * half[:, 0])
    y[:, -1] = b - np.maximum(2 * np.spacing(np.abs(b)), 1e-18 * half[:, 0])
    # The points as they were rounded: next to a singularity the difference matters. Mostly its square does not.
    values, rounded = _density(law, y) * half, (y - a[:, None]) / half
    middle = values[:, TERMS // 2, None]  # is set apart, so that a constant comes out exactly
    shift, values = rounded - points, values - middle
    out = (values - shift * (values @ analysis @ slopes)) @ analysis
    if (coarse := np.abs(shift).max(axis=1) > 1e-11).any():
        basis = legendre.legvander(rounded[coarse] - 1, TERMS - 1)
        out[coarse] = np.linalg.solve(basis, values[coarse, :, None])[:, :, 0]
    out[:, :1] += middle
    return out


def _split(a: NDArray, b: NDArray, low: float, high: float) -> tuple[NDArray, NDArray, NDArray]:
    """Each part's ends and panel. The parts are halves, or a geometric run towards an end of the support."""
    whose = np.arange(len(a))
    cuts, owners = [a, b - (b - a) / 2], [whose, whose]
    for i in np.flatnonzero((a == low) | (b == high)):
        steps = (b[i] - a[i]) * 2.0 ** -np.arange(2, 9)
        steps = steps[steps >= 512 * math.ulp(a[i] if a[i] == low else b[i])]
        cuts.append(a[i] + steps if a[i] == low else b[i] - steps)
        owners.append(np.full(len(steps), i))
    order = (starts := np.concatenate(cuts)).argsort()
    starts, whose = starts[order], np.concatenate(owners)[order]
    return starts, np.minimum(np.append(starts[1:], math.inf), b[whose]), whose


def _refine(
    law: Density, edges: NDArray, unit: float, *, verify: bool
) -> tuple[NDArray, NDArray, NDArray, float]:
    """Return edges, coefficients, each panel's number of halvings, and a bound on the misplaced mass.

    With `verify`, each panel's mass must also match the cdf, which finds spikes that fall between the points.
    """
    low, high = law.low, law.high
    a, b, depth = edges[:-1], edges[1:], np.zeros(len(edges) - 1, int)
    before = np.full(len(a), np.inf)
    kept: list[tuple[NDArray, ...]] = []
    while True:
        narrow = b - a < np.maximum(2048 * np.spacing(np.maximum(np.abs(a), np.abs(b))), unit * 2.0**-200)
        coefficients = np.zeros((len(a), TERMS))
        coefficients[~narrow] = _interpolate(law, a[~narrow], b[~narrow])
        if narrow.any():
            coefficients[narrow, 0] = _sliver(law, a[narrow], b[narrow]) / 2
        mass = 2 * np.abs(coefficients[:, 0])
        error = np.abs(coefficients[:, -2:]).sum(axis=1)
        relative = error / np.maximum(mass, 1e-300)
        weight = np.minimum(1, unit / (b - low)) ** 3  # A tail must give the moments their accuracy too.
        good = error <= 1e-15 * weight + 2e-14 * mass
        good |= (relative > before / 1.5) & (error <= 1e-12 * np.maximum(weight, mass))  # the pdf's own noise
        good &= growth(coefficients) <= 20 * mass + 0.1 * weight
        good |= (mass + error < 1e-18) & (depth >= 4)
        if verify:
            good &= np.abs(law.cdf(b) - law.cdf(a) - mass) < _WORST / 10
        good |= narrow
        kept.append((a[good], coefficients[good], depth[good], error[good]))
        if good.all():
            break
        if sum(len(part[0]) for part in kept) + 2 * (~good).sum() > _MOST_PANELS:
            raise UnresolvedError(f"its pdf is too rough or too noisy for {_MOST_PANELS:,} polynomial pieces")
        a, b, whose = _split(a[~good], b[~good], low, high)
        depth, before = depth[~good][whose] + 1, relative[~good][whose]
    a, coefficients, depth, error = (np.concatenate(column) for column in zip(*kept, strict=True))
    order = a.argsort()
    return np.append(a[order], edges[-1]), coefficients[order], depth[order], float(error.sum())


def _sliver(law: Density, a: NDArray, b: NDArray) -> NDArray:
    """The masses of panels too narrow to split. Where the density is singular, only the cdf knows them."""
    low, high = law.low, law.high
    mass = (b - a) * _density(law, a[:, None] + (b - a)[:, None] * np.linspace(0.02, 0.98, 25)).mean(axis=1)
    singular = mass > np.where((a == low) | (b == high), 1e-13, 1e-10)
    if singular.any():
        a, b = a[singular], b[singular]
        mass[singular] = np.where(b == high, law.sf(a), law.cdf(b) - law.cdf(a))
    return mass


def _found_kinks(edges: NDArray, coefficients: NDArray, depth: NDArray, spread: float) -> NDArray:
    """The places on which halving closed in, down to panels far narrower than the law's `spread`."""
    widths = np.diff(edges)
    density = 2 * coefficients[:, 0] / widths
    kinks: list[float] = []
    for i in np.flatnonzero((depth >= 6) & (widths < spread / 200)):
        around = slice(max(i - 6, 0), i + 7)
        inside = 64 * widths[i] < min(edges[i] - edges[0], edges[-1] - edges[i + 1])
        sharp = widths[i] == widths[around].min() and widths[around].max() > 7 * widths[i]
        fresh = not kinks or edges[i] - kinks[-1] > 8 * widths[i]
        if inside and sharp and fresh and density[around].max() * spread > 1e-9:
            # A kink is known only to a panel or two. Take the simplest fraction there: it was typed in.
            guesses = (float(Fraction(edges[i]).limit_denominator(4**j)) for j in range(20))
            kinks.append(next((y for y in guesses if abs(y - edges[i]) < 3 * widths[i]), edges[i]))
    return np.array(kinks)


def fit(law: Density) -> Fit:
    """Fit the density, or raise `UnresolvedError`."""
    try:
        return _fit(law, np.asarray(law.ppf(np.array(SHARES)), float), trust_cdf=True)
    except (ValueError, TypeError, RuntimeError, OverflowError) as failure:
        # Given a pdf alone, SciPy integrates it from the origin, and misses mass that is narrow or on another scale.
        with suppress(ValueError, TypeError, OverflowError):
            quantiles = _scanned(law, np.r_[SHARES, 1e-13, 1e-6, np.arange(1, 32) / 32, 1 - 1e-6, 1 - 1e-13])
            return _fit(law._replace(marks=np.r_[law.marks, quantiles[3:]]), quantiles[:3], trust_cdf=False)
        raise UnresolvedError(str(failure).rstrip(".")) from None


def _scanned(law: Density, shares: NDArray) -> NDArray:
    """Rough quantiles from the pdf alone."""
    y = law.low + 2.0 ** np.arange(-80, 80, 1 / 1024)
    y = np.unique(y[y < law.high])
    mass = (_density(law, y[1:]) * np.diff(y)).cumsum()
    if not mass.any():
        raise UnresolvedError("its pdf is 0 wherever it was tried")
    return np.interp(shares, np.r_[0, mass / mass[-1]], y)


def _fit(law: Density, quantiles: NDArray, *, trust_cdf: bool) -> Fit:
    low, high = law.low, law.high
    corners, marks = (points[(low < points) & (points < high)] for points in (law.corners, law.marks))
    first, median, last = np.maximum(quantiles - low, [1e-300, 0, 0])
    if not (np.isfinite(quantiles).all() and 1e-100 < median < 1e100):
        raise UnresolvedError(f"its quantiles at 1%, 50% and 99% come out as {quantiles.tolist()}")
    unit = 2.0 ** round(math.log2(median))
    top, index, beyond = math.ceil(math.log2(min((high - low) / unit, 2.0**1000))), math.inf, 0.0
    if high == math.inf:
        known = max(last, *(corners - low), *(marks - low), 0)
        top, index, beyond = _tail(law, low, unit, min(math.ceil(math.log2(known / unit)), _OCTAVES - 1))
    if top > _OCTAVES:
        raise UnresolvedError("its support spans over 90 powers of ten")
    end = min(high, low + unit * 2.0**top)
    corners = corners[corners < end]
    seeds = np.r_[low, corners, end]
    if not law.polynomial:
        octaves = unit * 2.0 ** np.arange(max(math.floor(math.log2(first / unit)), -190), top)
        extra = np.r_[low + octaves, quantiles[::2], marks]
        seeds = np.r_[seeds, extra[(extra - low > unit * 2.0**-191) & (end - extra > 1e-3 * unit)]]

    for verify in sorted({False, trust_cdf}):
        edges, coefficients, depth, error = _refine(law, np.unique(seeds), unit, verify=verify)
        total = 2 * math.fsum(coefficients[:, 0]) + beyond
        if abs(total - 1) < _WORST / 10 or total > 1 + 1e-6:
            break
    if abs(total - 1) > _WORST:
        raise UnresolvedError(f"its pdf integrates to {total:.12g}, not 1")
    if error > _WORST:
        raise UnresolvedError(f"its pdf is only good to about {error:.0e}")

    if law.search:
        found = _found_kinks(edges, coefficients, depth, last - first)
        corners = np.r_[corners, [y for y in found if not np.isclose(y, corners, rtol=1e-9, atol=0).any()]]
    edges, coefficients, beyond = (edges - low) / unit, coefficients / total, beyond / total
    kinks = [*((corners - low) / unit).tolist(), *([edges[-1]] if high < math.inf else [])]
    distinct = np.diff(edges) > 0  # Moving the origin may round a sliver away.
    edges, coefficients = np.append(edges[:-1][distinct], edges[-1]), coefficients[distinct]
    y, mass = Panels(edges, coefficients).rule
    far = [beyond * edges[-1] ** k / (1 - k / index) if index > k + 1e-9 else math.inf for k in (1, 2, 3)]
    moments = tuple(float((mass * y**k).sum() + far[k - 1]) for k in (1, 2, 3))
    variance = moments[1] - moments[0] ** 2 if moments[1] < math.inf else math.inf
    if not beyond:
        variance = float((mass * (y - moments[0]) ** 2).sum())
    else:
        edges = np.append(edges, 2 * edges[-1])
        coefficients = np.vstack([coefficients, beyond / 2 * np.eye(1, TERMS)])
    return Fit(Panels(edges, coefficients), unit, moments, variance, tuple(sorted(map(float, kinks))))
