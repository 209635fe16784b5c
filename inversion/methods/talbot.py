"""Talbot's method: bend the Bromwich line to the left, where e^{st} dies out.

    f(t) = (1/2πi) ∫ F(s) e^{st} ds,       s(u) = μ (1 + sin(iu - α)),  -∞ < u < ∞.

The contour is the hyperbola of Weideman and Trefethen (2007), on which the trapezoidal rule serves a decade
of times with one set of nodes. It converges geometrically, but to the wrong value if a singularity lies
outside the contour, and no refinement shows that. Its sums therefore count only once the line confirms them.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.double import DOUBLE, Arithmetic
from inversion.arithmetic.fourier import windows

_BATCH = 1 << 18  # times × nodes in one matrix product


@lru_cache(maxsize=64)
def _hyperbola(nodes: int, depth: float) -> tuple[float, float, float, float]:
    """Return α, the step in u, μ·t_max and t_max/t_min, for `nodes` nodes and errors down to e^{-depth}."""
    if 1.09 * nodes <= 1.1 * depth:
        return 1.0236, 3.3744 / nodes, 0.8871 * nodes, 10.0  # the optimum for a decade, their section 4
    # More nodes cannot add digits, so they open the contour wider, around less damped oscillations.
    ratio = 10.0 if nodes <= 2 * depth else 3.0
    angle = np.linspace(0.01, 1.02, 200)
    size = 0.14 * depth / (1 - np.sin(angle))
    step = np.arccosh((depth * ratio / size + 1) / np.sin(angle)) / nodes
    reached = np.minimum(2 * np.pi * angle / step - size, np.pi * (np.pi - 2 * angle) / step)
    best = np.argmax(np.minimum(reached, depth))
    return float(angle[best]), float(step[best]), float(size[best]), ratio


def talbot_values(
    F: Callable, t: NDArray, nodes: int, shift: float = 0, arithmetic: Arithmetic = DOUBLE
) -> NDArray:
    """The contour sums [time, component] of a real f at ascending positive times, with no error control.

    `F` maps s[node] to [component, node], and is called once for each window of times with `nodes` points of
    the upper half-plane. 32 nodes reach double precision if all singularities lie near the real axis left of
    `shift`; more nodes enclose a wider sector.
    """
    angle, step, size, ratio = _hyperbola(nodes, arithmetic.depth)
    u = (arithmetic.array(np.arange(nodes)) + 0.5) * step
    turn = arithmetic.exp(u + 1j * angle)
    contour, weights = 1 + 0.5j * (turn - 1 / turn), (turn + 1 / turn) * step / (2 * arithmetic.pi)
    return _sums(F, t, shift, (contour, weights, size, ratio), arithmetic)


def narrow_parabola(F: Callable, t: NDArray, shift: float) -> NDArray:
    """Unconfirmed values from the contour s = μ(1 + iu)², on which Re √s is constant and small.

    Ratios of Bessel or hyperbolic functions of √s overflow on any line at early times, but not here.
    """
    step = 0.2  # the nearest singularity is at u = i, which leaves e^{-2π/step}
    w = 1 + 1j * step * (np.arange(200) + 0.5)
    return _sums(F, t, shift, (w * w, 2 * step / np.pi * w, 0.1, 4), DOUBLE)


def _sums(
    F: Callable, t: NDArray, shift: float, rule: tuple[NDArray, NDArray, float, float], arithmetic: Arithmetic
) -> NDArray:
    """Sum over s = shift + μ·path, where μ = size/t at the end of each window of times."""
    path, weights, size, ratio = rule
    parts = []
    for run in reversed(windows(np.asarray(t, float), ratio)):
        mu = size / float(t[run.stop - 1])
        s = shift + mu * path
        terms = (F(s) * (mu * weights)).T
        for times in np.array_split(t[run, None], len(t[run]) * len(s) // _BATCH + 1):
            parts.append(arithmetic.real(arithmetic.exp(times * s) @ terms))
    return np.concatenate(parts)
