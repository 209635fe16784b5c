"""The survey's search for oscillations, repeated in arbitrary precision for those too faint for doubles.

One long Chebyshev panel in log s covers the line. It is smooth if all singularities lie near the real axis,
which is the usual case. Otherwise the octaves are tested one by one, on the ray if a delay ripples the line,
and in the rough ones the line is halved until F is smooth on it, as in `_survey`.
"""

import math
from functools import lru_cache

import numpy as np
from mpmath import mp
from numpy.typing import NDArray

from inversion._survey import RAY, Survey
from inversion._transform import Transform

FAINT_OCTAVES = 18


@lru_cache(maxsize=8)
def _points(degree: int, bits: int) -> NDArray:
    return np.array([mp.cospi(mp.mpf(k) / degree) for k in range(degree + 1)])


def _log_roughness(transform: Transform, values: NDArray) -> NDArray[np.float64]:
    """The larger of the last two Chebyshev coefficients of values[component, point]."""
    degree = values.shape[1] - 1
    weights = np.where(np.arange(degree + 1) % 2, -2, 2)
    weights[[0, -1]] //= 2
    rows = weights.tolist(), (_points(degree, mp.prec) * weights).tolist()
    last = np.array([[mp.fdot(row, component) for row in rows] for component in values.tolist()])
    return transform.arithmetic.log_abs(last).max(1) - math.log(degree)


def with_faint_features(transform: Transform, found: Survey, first: float, last: float) -> Survey:
    """Add to `found` the features that matter at the working precision, up to |s| = 2^FAINT_OCTAVES / t."""
    arithmetic, depth = transform.arithmetic, transform.arithmetic.depth
    apex, low = found.shift + 0.97 / last, 4 / last
    octaves = math.ceil(FAINT_OCTAVES - 2 + math.log2(last / first))
    half = octaves * math.log(2) / 2
    degree = math.ceil(depth / math.asinh(1.5 / half))
    w = arithmetic.exp((_points(degree, mp.prec) + 1) * half) * (1j * low)
    values = transform.look(w + apex) * w
    sizes = transform.pooled(arithmetic.log_abs(values).max(1))
    allowed = np.maximum(sizes, sizes.max() - depth / 2) - depth
    if not (_log_roughness(transform, values) > allowed).any():
        return found

    points = _points(math.ceil(depth / 1.7) + 4, mp.prec)

    def excess(bottom: float, top: float, on_ray: bool = False) -> NDArray[np.float64]:
        """The log of the residue that a panel's roughness suggests, where that matters; otherwise -∞."""
        # The ray passes a pole at a distance, so it must look for a fainter trace.
        x, fainter = (_points(math.ceil(depth / 1.25) + 4, mp.prec), 0.3 * depth) if on_ray else (points, 0)
        s = (x * ((top - bottom) / 2) + (top + bottom) / 2) * (RAY if on_ray else 1j) + apex
        residue = _log_roughness(transform, transform.look(s)) + math.log(top - bottom) + fainter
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
    if not features:
        return found
    height, distance, log_strength = map(np.array, zip(*features, strict=True))
    known = np.broadcast_to(found.log_strength, (len(found.height), transform.width))
    return found._replace(
        height=np.append(found.height, height),
        distance=np.append(found.distance, distance),
        log_strength=np.concatenate([known, log_strength]),
    )
