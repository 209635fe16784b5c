"""A survey of the right half-plane, for what no sum near the origin can see.

A series on the line Re s = σ is wrong, and looks right, in two cases: F has a singularity right of the line
(f grows), or one close to the line above the last node (f oscillates faster than the nodes reach). The survey
finds both at a cost that grows only with the logarithm of their distance.

F is sampled, one panel to an octave, along a ray that leans a little to the right of the line, where the
ripple e^{-ds} of a delay dies out.

1. Cauchy's theorem tests the wedge between the ray and its mirror image. For a bump φ_x(w) = (4xw/(x + w)²)⁶
   at each scale x, the integral of F·φ_x around the wedge is the sum of the residues inside.
2. A rough octave has a singularity near the line. There the line itself is cut into panels until F is smooth
   on each. The length of a panel bounds the damping of what lies beside it, and so the times that it affects.
   Cauchy's theorem on a rectangle tests the gap between line and ray.
3. The ray cannot see an oscillation that starts after a delay. If the line ripples where the ray is smooth,
   `delays` searches it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.double import DOUBLE
from inversion.calling.transform import Transform
from inversion.general import panels as chebyshev
from inversion.general.delays import hidden_poles
from inversion.general.panels import ROUNDING, UNDERFLOW, Panels, examine, refine, sample
from inversion.methods.euler import Spectrum

_OCTAVES, _PRECISE_OCTAVES = 50, 36  # the survey reaches |s| = 2^octaves / t
_MOST_MOVES = 8  # of the line, before F counts as singular everywhere
_PLAIN = 1e-5  # a residue or a noise above this share of F is no rounding
_LEAN = 0.1  # of the ray: enough to kill a ripple, and little enough to feel a pole on the line
RAY = _LEAN + 1j
_CANCELLATION = 1e-12  # a noise above this share of F is left by terms that cancel
_FAR_OCTAVE = 6  # below it, every series reaches what lies on the line
# Weights that continue an octave of the ray to the nearest point of the line, and how they magnify noise.
_FORECAST = chebyshev.COEFFICIENTS @ np.cos(np.arange(chebyshev.DEGREE + 1) * np.arccos(3j * _LEAN))
_FORECAST_GAIN = np.abs(_FORECAST).sum()
_DISTANT = 4000  # times 1/t: a pole that far from the line has died out, or f has overflowed
# two corners of a rectangle around a singularity, and the noise there
_Box = tuple[complex, complex, NDArray]


class _Ray(NamedTuple):
    edges: NDArray[np.float64]  # [octave + 1]: heights above the apex
    panels: Panels
    noise: NDArray[np.float64]  # [component, octave]; infinite where F is unusable
    rough: NDArray[np.bool_]  # [octave]
    least_noise: NDArray[np.float64]  # [component, 1]: what remains however small F is


def survey(transform: Transform, first: float, last: float, shift: float, search: bool) -> Spectrum:
    """Spectrum F for the times `first` to `last`.

    With `search`, `shift` moves right of any singularity. Without it, only a singularity too plain to be a
    seam or noise is held against the given `shift`.
    """
    unit = 0.97 / last  # not a round number, which would put nodes on poles
    octaves = _OCTAVES if transform.arithmetic is DOUBLE else _PRECISE_OCTAVES
    count = octaves + math.ceil(math.log2(last / first))
    for _ in range(_MOST_MOVES):
        apex = shift + unit
        ray = _ray(transform, apex, unit, count)
        if _grows_exponentially(ray):
            break
        box = _wedge(transform, ray, apex, 0.0 if search else _PLAIN)
        if box is not None and not search:
            break
        if box is None:
            found, box = _near_line(transform, ray, apex, shift, search, first, last)
            if box is None:
                return _with_gaps(_without_outgrown(found, ray, transform.arithmetic.depth), ray)
        shift = _right_edge(transform, *box, unit)
        if shift * last > 1e15 or transform.half_spent:
            break
    return Spectrum(shift, analytic=False)


def _ray(transform: Transform, apex: float, unit: float, count: int) -> _Ray:
    edges = np.ldexp(unit, np.arange(-2, count))
    edges[0] = 0
    panels = sample(transform, apex + RAY * edges[:-1], apex + RAY * edges[1:])
    usable = np.isfinite(panels.size)
    size = np.where(usable, panels.size, 0)
    # Roughness far below the size of F a few octaves earlier is harmless, as where a delay dies out.
    fade = 7 * math.log(2) * np.arange(count + 1)
    noise = ROUNDING * np.exp(np.maximum.accumulate(np.log(size) + fade, axis=1) - fade)
    noise += UNDERFLOW
    rough, lasting = (panels.roughness > noise).any(0), 0 * size
    if rough.any():
        # Noise in F is the roughness that remains on a very short panel.
        start = 0.37 * panels.start[rough] + 0.63 * panels.end[rough]
        measured = np.zeros((len(size), count + 3))
        short = sample(transform, start, start + (start - apex) / 300)
        measured[:, 1:-1][:, rough] = short.roughness
        measured = np.nan_to_num(measured, posinf=0)
        # Noise builds up over octaves. A lone high reading has met a singularity or a cut.
        beside = np.maximum(measured[:, :-2], measured[:, 2:])
        # Terms that cancel, as in G - 1, leave their noise however small F becomes, and even where it is smooth.
        lasting = np.minimum(measured[:, 1:-1], 1e3 * beside)
        lasting[:, rough] *= lasting[:, rough] > _CANCELLATION * short.size
        lasting = 10 * np.maximum.accumulate(np.where(lasting < _PLAIN * size, lasting, 0), axis=1)
        noise += lasting
        measured[:, 1:-1] = np.minimum(measured[:, 1:-1], 1e3 * beside + 1e-10 * size)
        swamped = measured[:, 1:-1] > _PLAIN * size + noise
        usable &= ~np.logical_or.accumulate(swamped & np.logical_or.accumulate(~swamped, axis=1), axis=1)
        noise += 10 * np.maximum(measured[:, 1:-1], np.minimum(measured[:, :-2], measured[:, 2:]))
    noise[~usable] = np.inf
    return _Ray(edges, panels, noise, (panels.roughness > noise).any(0), lasting[:, -1:])


def _without_outgrown(found: Spectrum, ray: _Ray, depth: float) -> Spectrum:
    """Treat a feature as dead from the time at which it is below the rounding of a rising f.

    A steep power of s is slightly rough in every octave, and would otherwise cost terms without end.
    """
    if not len(found.height):
        return found
    heights = ray.edges[1:]
    sizes = np.log(np.nan_to_num(ray.panels.size * heights, posinf=0))  # of f, at about the time 8/height
    negligible = np.minimum.accumulate(sizes[:, 3:], axis=1) - depth - 1
    pairs = zip(negligible, found.log_strength.T, strict=True)
    octaves = np.min([np.searchsorted(-row, -strength, "right") for row, strength in pairs], axis=0)
    rate = np.where(octaves > 0, depth * heights[octaves + 2] / 8, -np.inf)
    return found._replace(distance=np.maximum(found.distance, rate))


def _grows_exponentially(ray: _Ray) -> bool:
    """Whether F grows exponentially until it overflows, which no transform does."""
    size = ray.panels.size
    last = np.isfinite(size).argmin(1)
    rows = np.flatnonzero(last > 1)
    top, below = size[rows, last[rows] - 1], size[rows, last[rows] - 2]
    return bool(((top > 1e50 * below) & (below > 1e50 * size[rows, 0]) & (size[rows, 0] > 0)).any())


def _with_gaps(found: Spectrum, ray: _Ray) -> Spectrum:
    """Add the octaves where F is NaN between good values. Unlike an overflow, they may hide anything."""
    size = ray.panels.size
    if np.isfinite(size).all():
        return found
    weight = np.where(ray.noise < np.inf, size * ray.edges[1:], 0)
    above = np.maximum.accumulate(weight[:, ::-1], axis=1)[:, ::-1]
    hidden = np.where(np.isfinite(size) | (above < 1e-14 * above[:, :1]), 0, above)
    holes = np.flatnonzero(hidden.any(0))
    return found.plus(ray.edges[holes + 1], np.zeros(len(holes)), np.log(hidden[:, holes]).T)


def _bump(w: NDArray) -> NDArray:
    base = 4 / (w + 2 + 1 / w)
    cube = base * base * base
    return np.where(w == 0, 0, cube * cube)


@lru_cache(maxsize=4)
def _bumps(count: int) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """Quadrature weights [point, scale] for φ_x on the unit ray, and the largest |φ_x| as [octave, scale]."""
    edges = np.ldexp(1.0, np.arange(-2, count - 1))
    edges[0] = 0
    bumps = _bump(chebyshev.nodes(RAY * edges[:-1], RAY * edges[1:])[..., None] / edges[1:])
    weights = bumps * np.outer(RAY * np.diff(edges) / 2, chebyshev.WEIGHTS)[..., None]
    return weights.reshape(-1, count), np.abs(bumps).max(1)


def _wedge(transform: Transform, ray: _Ray, apex: float, ignored: float) -> _Box | None:
    """Find a singularity in the wedge. Residues up to about `ignored` times the size of s·F are let pass."""
    panels, length, unit = ray.panels, np.diff(ray.edges), 2 * ray.edges[1]
    weights, heights = _bumps(len(length))
    usable = ray.noise < np.inf
    values = panels.values
    # The integral stops where F is unusable and at the top; what is missing is as large as the last octave.
    size = np.where(usable, panels.size, 0)
    slack = np.where(usable, ray.noise, 0) + ignored * size
    slack[:, -1] += 8 * size[:, -1]
    if ray.rough.any() or not usable.all():
        slack[:, :-1] += 8 * size[:, :-1] * ~usable[:, 1:]
        slack[:, 1:] += 8 * size[:, 1:] * ~usable[:, :-1]
        values = np.where((usable & ~ray.rough)[..., None], values, 0)
    residues = (values.reshape(len(values), -1) @ weights).imag * unit
    bound = (slack * length) @ heights
    if ray.rough.any():
        pieces, _ = refine(transform, panels.at(ray.rough), ray.noise, 0.0)
        used = usable[:, pieces.owner]
        bumps = _bump((chebyshev.nodes(pieces.start, pieces.end) - apex)[..., None] / ray.edges[1:])
        terms = np.where(used[..., None], pieces.terms(), 0)
        residues += (terms.reshape(len(terms), -1) @ bumps.reshape(-1, len(length))).imag
        slack = np.where(used, 4 * pieces.roughness + pieces.rounding(), 0)
        bound += (slack * np.abs(pieces.end - pieces.start)) @ heights[pieces.owner]
    bound[:, :2] = np.inf  # these bumps are too narrow for the first panel; the series sees such slow growth
    excess = np.where(np.abs(residues) > bound / 4, np.abs(residues), 0)
    if not excess.any():
        return None
    octave = int(excess[excess.any(1)].argmax(1).max())
    radius = 6.1 * ray.edges[octave + 1]
    noise = np.where(usable, ray.noise - ROUNDING * size, 0)[:, octave : octave + 4].max(1)
    return complex(apex, -0.93 * radius), complex(apex + radius, radius), np.maximum(noise, 0)


def _right_edge(transform: Transform, low: complex, high: complex, noise: NDArray, unit: float) -> float:
    """Bisect for the least Re s, to within `unit`, that has no singularity of the rectangle to its right."""
    left, right = low.real, high.real
    while right - left > max(unit / 2, 1e-12 * abs(right)) and not transform.half_spent:
        middle = left + 0.47 * (right - left)
        corner = np.array([complex(middle, low.imag)])
        if examine(transform, corner, np.array([high]), noise[:, None], unit / 16)[0].item():
            left = middle
        else:
            right = middle
    return right


def _near_line(
    transform: Transform, ray: _Ray, apex: float, shift: float, search: bool, first: float, last: float
) -> tuple[Spectrum, _Box | None]:
    """Find the features beside the line, and a rectangle around a singularity right of it, if any."""
    found, start, end = _delays(transform, ray, apex, Spectrum(shift), first, last)
    if not ray.rough.any() and not len(start):
        return found, None
    octaves = np.flatnonzero(ray.rough)
    low, high = apex + 1j * ray.edges[octaves], apex + (2 * _LEAN + 1j) * ray.edges[octaves + 1]
    strength = np.fmin(1e5 * ray.panels.roughness, 4 * ray.panels.size)[:, octaves] * ray.edges[octaves + 1]

    length, rough_count = (end - start).imag, len(octaves)
    if len(start):
        low, high = np.append(low, start - 1j * length), np.append(high, end + (2 + 1j) * length)
        octaves = np.append(octaves, ray.edges.searchsorted(start.imag).clip(1, len(ray.rough)) - 1)
        strength = np.append(strength, 4 * sample(transform, start, end).size * length, axis=1)

    if found.delayed:  # the ray has damped whatever starts late, so only the line tells its strength
        strength = np.full_like(strength, np.inf)
    noise = ray.noise[:, octaves]
    if search:
        singular, left, stayed_rough = examine(transform, low, high, noise, ray.edges[1] / 8)
    else:
        singular = np.zeros(len(low), bool)
        line = sample(transform, low, apex + 1j * high.imag)
        left, stayed_rough = refine(transform, line, noise, ray.edges[1])
    # The ripple cuts the line finely however distant a hidden pole is; its stretch tells that better.
    nearest = np.append(np.zeros(rough_count), length / 16)[left.owner]
    distance = np.maximum(
        np.where(stayed_rough, 0, np.abs(left.end - left.start) / 2 - (apex - shift)), nearest
    )
    # Beside one hidden pole there may be weaker ones, so the whole octave is summed.
    height = np.where(ray.rough[octaves], 0, ray.edges[octaves + 1])[left.owner]
    # A seam in F is cut as finely as a pole, but F hardly varies across the pieces.
    variation = np.abs(left.values - left.values[..., :1]).max(-1) * np.abs(left.end - left.start)
    log_strength = np.log(np.fmin(np.where(noise < np.inf, strength, 0)[:, left.owner], 30 * variation)).T
    found = found.plus(np.maximum(height, left.end.imag), distance, log_strength)
    if not singular.any():
        # An analytic F is largest on the line. Cauchy's tests can miss a pole of high order beside the ray.
        size = np.where(ray.noise < np.inf, ray.panels.size, 0)
        ceiling = np.maximum(left.size.max(1), np.where(ray.rough, 0, size).max(1))
        excess = np.nan_to_num(size / ceiling[:, None]).max(0)
        if search and excess.max() > 4:
            octave = int(excess.argmax())
            top = ray.edges[octave + 1]
            return found, (complex(apex, top / 5), complex(apex + top, 2 * top), np.zeros(len(size)))
        return found, _delayed_growth(
            transform, ray, apex
        ) if search and found.delayed and rough_count else None
    box = np.flatnonzero(singular)[-1]
    return found, (low[box], high[box], noise[:, box])


def _delays(
    transform: Transform, ray: _Ray, apex: float, found: Spectrum, first: float, last: float
) -> tuple[Spectrum, NDArray, NDArray]:
    """Note in `found` whether the line ripples where the ray does not; also return its `hidden_poles`."""
    # A delay makes the ray rough where its ripple dies out. If too weak for that, it still spoils a forecast.
    beside = transform.probe(apex + 1.5j * abs(RAY) ** 2 * ray.edges[_FAR_OCTAVE:-1])
    misfit = np.abs(ray.panels.values[:, _FAR_OCTAVE:] @ _FORECAST - beside)
    suspect = ray.rough.copy()
    suspect[_FAR_OCTAVE:] |= (misfit > _FORECAST_GAIN * ray.noise[:, _FAR_OCTAVE:]).any(0)
    if suspect.any() and len(octaves := np.flatnonzero(~ray.rough & np.logical_or.accumulate(suspect))):
        line = sample(transform, apex + 1j * ray.edges[octaves], apex + 1j * ray.edges[octaves + 1])
        # Where noise swamps the ray, as it soon does after a delay, the line may still stand above it.
        usable = ray.noise < np.inf
        before = np.take_along_axis(
            ray.noise, np.maximum.accumulate(usable * np.arange(len(ray.rough)), 1), 1
        )
        noise = (before + np.where(usable, 0, ray.panels.size))[:, octaves]
        noise = 30 * (noise + line.rounding())
        if (ripples := (line.roughness > noise).any(0)).any():
            start, end, height = hidden_poles(transform, line.at(ripples), noise[:, ripples], first, last)
            alive = (end - start).imag * first < _DISTANT
            late = bool((ray.panels.size[:, octaves] < ROUNDING * line.size).sum(1).max() > 2)
            return (
                found._replace(delayed=True, starts_late=late, ripple_height=height),
                start[alive],
                end[alive],
            )
    return found, np.empty(0), np.empty(0)


def _delayed_growth(transform: Transform, ray: _Ray, apex: float) -> _Box | None:
    """Find a real pole whose residue a long delay has made tiny. It still curves log |F| on the real axis."""
    top = np.flatnonzero(ray.rough)[-1]
    x = apex + ray.edges[3] * 2 ** (np.arange(32 * top) / 32)
    curvature = np.diff(np.log(np.abs(transform.probe(x + 1e-3j * (x - apex)))), 2)
    places = np.flatnonzero(((curvature < -0.7) & (curvature > -np.inf)).any(0))[-32:]
    if not len(places):
        return None
    length = x[places + 2] - x[places]
    low, high = x[places] - 0.47j * length, x[places + 2] + 0.5j * length
    noise = 1e-7 * np.abs(transform.probe(low)) + ray.least_noise
    singular = np.flatnonzero(examine(transform, low, high, noise, ray.edges[1] / 8)[0])
    return (low[singular[-1]], high[singular[-1]], noise[:, singular[-1]]) if len(singular) else None
