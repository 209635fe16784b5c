"""The survey's search for oscillations, repeated in arbitrary precision for those too weak for doubles.

One long Chebyshev panel in log s covers the line. It is smooth if all singularities lie near the real axis,
which is the usual case. Otherwise the octaves are tested one by one, on the ray if a delay ripples the line,
and in the rough ones the line is halved until F is smooth on it, as in `survey`.
"""

import math
from functools import lru_cache

import numpy as np
from mpmath import mp
from numpy.typing import NDArray

from inversion.calling.transform import Transform
from inversion.general.survey import RAY
from inversion.methods.euler import Spectrum

_OCTAVES = 16  # fewer than the survey's, as each evaluation is dear


@lru_cache(maxsize=8)
def _points(degree: int, bits: int) -> NDArray:
    """cos(kπ/degree) for k = 0..degree, at the current precision of `bits` bits."""
    points = [mp.mpf(1), mp.cospi(mp.mpf(1) / degree)]
    twice = 2 * points[1]
    while len(points) <= degree:
        points.append(twice * points[-1] - points[-2])
    return np.fromiter(points, object)


@lru_cache(maxsize=8)
def _panel(degree: int, half: float, bits: int) -> tuple[NDArray, list[list]]:
    """The stretch e^{half·(1+x)} at Chebyshev points x, and weights for the last terms of stretch·F."""
    points = _points(degree, bits)
    stretch = np.fromiter(map(mp.exp, (points + 1) * mp.mpf(half)), object)
    signs = np.where(np.arange(degree + 1) % 2, -2, 2)
    signs[[0, -1]] //= 2
    weights = stretch * signs
    return stretch, [weights.tolist(), (weights * points).tolist()]


def _log_roughness(transform: Transform, values: NDArray, half: float = 0.0) -> NDArray[np.float64]:
    """The larger of the last two Chebyshev coefficients of values[component, point], stretched by `half`."""
    degree = values.shape[1] - 1
    rows = _panel(degree, half, mp.prec)[1]
    last = np.array([[mp.fdot(row, component) for row in rows] for component in values.tolist()])
    return transform.arithmetic.log_abs(last).max(1) - math.log(degree)


def with_weak_features(transform: Transform, found: Spectrum, first: float, last: float) -> Spectrum:
    """Add to `found` the features that matter at the working precision, up to |s| = 2^_OCTAVES / t."""
    arithmetic, depth = transform.arithmetic, transform.arithmetic.depth
    apex, low = found.shift + 0.97 / last, 4 / last
    octaves = math.ceil(_OCTAVES - 2 + math.log2(last / first))
    half = octaves * math.log(2) / 2
    degree = math.ceil(depth / math.asinh(1.5 / half))
    stretch, real, unit = _panel(degree, half, mp.prec)[0], mp.mpf(apex), mp.mpf(low)
    values = transform.look(np.fromiter((mp.make_mpc((real._mpf_, y._mpf_)) for y in stretch * unit), object))
    log_heights = math.log(low) + half * (1 + np.cos(np.linspace(0, np.pi, degree + 1)))
    sizes = transform.pooled((arithmetic.log_abs(values) + log_heights).max(1))
    allowed = np.maximum(sizes, sizes.max() - depth / 2) - depth
    if not (_log_roughness(transform, values, half) + math.log(low) > allowed).any():
        return found

    points = _points(math.ceil(depth / 1.7) + 4, mp.prec)

    def excess(bottom: float, top: float, on_ray: bool = False) -> NDArray[np.float64]:
        """The log of the residue that a panel's roughness suggests, where that matters; otherwise -∞."""
        # The ray passes a pole at a distance, so it must look for a weaker trace.
        x, weaker = (_points(math.ceil(depth / 1.25) + 4, mp.prec), 0.3 * depth) if on_ray else (points, 0)
        s = (x * ((top - bottom) / 2) + (top + bottom) / 2) * (RAY if on_ray else 1j) + apex
        residue = _log_roughness(transform, transform.look(s)) + math.log(top - bottom) + weaker
        return np.where(residue > allowed, residue + 6, -np.inf)

    # Below this height the series goes on for other reasons.
    summed = found.height[found.distance * last < depth].max(initial=0)
    edges = np.ldexp(low, np.arange(octaves + 1))
    ripples = found.delayed or bool((excess(edges[-2], edges[-1]) > -np.inf).any())
    pending = [(y, 2 * y, excess(y, 2 * y, ripples)) for y in edges[:-1] if 2 * y > summed]
    pending = [panel for panel in pending if (panel[2] > -np.inf).any()]
    features, allowance = [], min(64, transform.remaining // (4 * len(points)))
    while pending:
        bottom, top, strength = pending.pop()
        if top <= summed:
            continue
        if (top - bottom) * last < 4 * depth or allowance <= 0:
            features.append((top, 0.0, strength))
            summed = top
            continue
        allowance -= 1
        if (excess(bottom, top) > -np.inf).any():
            middle = (bottom + top) / 2
            pending += [(bottom, middle, strength), (middle, top, strength)]
        else:
            features.append((top, (top - bottom) / 2, strength))
    return found.plus(*map(np.array, zip(*features, strict=True))) if features else found
