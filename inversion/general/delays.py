"""The search for oscillations that start after a delay, which the survey's ray cannot see.

With delays, F = Σ_j e^{-d_j s} G_j(s) ripples along the line, and that hides the poles of the G_j. For one delay
|F| = |G| is free of the ripple. For m delays the same holds, as in Prony's method, of the Hankel determinant

    |det F(s + i(j + k)δ)| ≈ const·|G_1 ⋯ G_m|,       0 ≤ j, k < m,

so a pole shows as roughness in its logarithm. Among endless delays, as of a periodic f, a pole is found only if
it is strong enough to raise a peak.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from inversion.calling.transform import Transform
from inversion.general.panels import BASIS, COEFFICIENTS, DEGREE, POINTS, Panels, nodes, roughness

_MOST_DELAYS = 4  # that a determinant removes; each costs two more evaluations at every point
_SPACING = 5.3  # δ·t, which turns the phases of distinct delays well apart
_SUMMED = 2.0**11  # Im s·t up to which a series goes on in any case, if several delays ripple
_PHASE_LOST = 2.0**36  # Im s·t from which rounding in e^{-ds} spoils every test but that of |F|
_SMOOTH = 1e-3  # the ripple in a logarithm below which a pole stands out of it
_STRONG = 0.02  # the roughness of log |s - pole| on a stretch that holds the pole
_CONFIRMATIONS = 2  # steps of a search that must beat the ripple; closer in the determinant is inexact
_NARROWEST = 30  # a stretch of this length, times 1/t, places a pole well enough
_PEAK_POINTS = 160  # in an octave; a pole with 1/this of the jumps' size raises those beside it
_PEAK_SHARE = 0.003  # a peak is followed while its area is at least this share of the jumps
_HIGH_PASS = COEFFICIENTS[:, 9:] @ BASIS[9:]  # takes a smooth curve out of the values on a panel


def hidden_poles(
    transform: Transform, line: Panels, noise: NDArray, first: float, last: float
) -> tuple[NDArray, NDArray, float]:
    """Search octaves of the line on which F ripples by more than `noise[component, octave]`.

    Returns the ends of stretches beside poles, none of which is far closer than its stretch is long, and the
    height up to which several delays ripple.
    """
    mantissa, exponent = np.frexp(_SPACING / np.sqrt(first * last))
    # few bits, so steps are exact
    spacing, found, height = (
        np.ldexp(np.floor(16 * mantissa), exponent - 4),
        [],
        0.0,
    )
    tolerated, logs = noise / line.size, np.log(np.abs(line.values))
    keep = (roughness(logs) > tolerated + 1e-15 * np.abs(logs).max(-1)).any(0)
    start, end, tolerated = line.start[keep], line.end[keep], tolerated[:, keep]
    for order in (1, _MOST_DELAYS):
        logs_on, some = partial(_log_determinants, transform, order, spacing), [len(start) // 3]
        if not len(start) or (order > 1 and not (_ripple(logs_on, start[some], end[some]) < _SMOOTH).any()):
            break
        logs, ripple = logs_on(start, end), _ripple(logs_on, start, end)
        # Rounding in the phases can be too sparse to measure. A determinant magnifies it by |F|/singular value.
        singular = np.diff(np.median(logs, axis=-1).reshape(order, -1, len(start)), axis=0, prepend=0)
        rounding = tolerated + 4e-16 * last * end.imag * np.exp(singular[0] - singular)
        floor = np.where(ripple < _SMOOTH, 10 * ripple + rounding.reshape(ripple.shape), np.inf)
        found += _rough_stretches(logs_on, logs, start, end, floor, last)
        keep = (ripple.reshape(order, -1, len(start)).min(0) > (_SMOOTH if order > 1 else tolerated)).any(0)
        height = max(height, end[keep].imag.max(initial=0))
        keep &= (end.imag * last > _SUMMED) & (end.imag * first < _PHASE_LOST)
        start, end, tolerated = start[keep], end[keep], tolerated[:, keep]
    start, end = np.reshape(found + _peaks(transform, start, end, last), (-1, 2)).T
    return start, end, height


def _log_determinants(
    transform: Transform, order: int, spacing: float, start: NDArray, end: NDArray
) -> NDArray:
    """log |det| on panels, for each order up to `order`: [order and component, panel, point]."""
    k, s = np.arange(order), nodes(start, end)[..., None] + 1j * spacing * np.arange(1 - order, order)
    # The factor s makes the G_j of a jump constant, and so the formula exact.
    hankel = (transform.probe(s.ravel()).reshape(-1, *s.shape) * s)[..., k[:, None] + k]
    return np.concatenate([np.linalg.slogdet(hankel[..., :m, :m])[1] for m in k + 1])


def _ripple(logs_on: Callable, start: NDArray, end: NDArray) -> NDArray:
    """The roughness left on both of two short parts of each octave, of which a pole can spoil only one."""
    length = end - start
    return np.fmin(
        *(roughness(logs_on(start + x * length, start + (x + 0.06) * length)) for x in (0.2, 0.75))
    )


def _rough_stretches(
    logs_on: Callable, logs: NDArray, start: NDArray, end: NDArray, floor: NDArray, last: float
) -> list[tuple[complex, complex]]:
    """Close in on where a logarithm stands highest above a smooth curve."""
    found: dict[int, tuple[complex, complex]] = {}
    octaves = np.arange(len(start))
    rows = np.nan_to_num(roughness(logs) / floor, posinf=0).argmax(0)
    logs, floor = logs[rows, octaves], floor[rows, octaves]
    level = np.full(len(start), -np.inf)
    for step in itertools.count():
        rough = roughness(logs)
        if step:  # ripple and noise may be far stronger here than elsewhere in the octave
            part = (
                (start, end) if step <= _CONFIRMATIONS else (start + end) / 2 + np.array([[0], [5j / last]])
            )
            rough *= rough > 10 * _ripple(logs_on, *part)[rows[octaves], np.arange(len(start))]
        if step == 1:
            level[octaves] = np.median(logs, axis=-1) - 1  # a search that sinks below this follows a zero
        keep = (rough > floor[octaves]) & (np.median(logs, axis=-1) > level[octaves])
        found |= {octaves[i]: (start[i], end[i]) for i in np.flatnonzero(keep & (step >= _CONFIRMATIONS))}
        if not (keep := np.flatnonzero(keep & ((end - start).imag * last > _NARROWEST))).size:
            break
        # A smooth curve would swing about a strong zero, and so make a peak of its own.
        slope = np.median(np.diff(logs) / np.diff(POINTS), axis=-1, keepdims=True)
        top = np.where(rough > _STRONG, (logs - slope * POINTS).argmax(-1), (logs @ _HIGH_PASS).argmax(-1))[
            keep
        ]
        s, octaves = nodes(start, end), octaves[keep]
        start, end = s[keep, np.maximum(top - 2, 0)], s[keep, np.minimum(top + 2, DEGREE)]
        logs = logs_on(start, end)[rows[octaves], np.arange(len(keep))]
    return list(found.values())


def _peaks(transform: Transform, start: NDArray, end: NDArray, last: float) -> list[tuple[complex, complex]]:
    """Close in on the highest four neighbours in each octave. Only a pole keeps its area as they narrow."""
    found: dict[int, tuple[complex, complex]] = {}
    octaves, count, jumps = np.arange(len(start)), _PEAK_POINTS, None
    while len(octaves) and not transform.half_spent:
        k = np.arange(count + 1)
        step = (end - start) / count
        s = start[:, None] + step[:, None] * (k + 0.3 * np.sin(k * k))  # uneven, so as to follow no period
        sizes = np.abs(transform.probe(s.ravel()) * s.ravel()).reshape(-1, *s.shape)
        jumps = np.median(sizes, axis=-1, keepdims=True) if jumps is None else jumps
        logs = sliding_window_view(np.log(sizes / jumps[:, octaves]), 4, axis=-1).mean(-1)
        heights = np.nan_to_num(np.exp(logs), posinf=0).max(0)
        top = heights.max(1)
        keep = top * np.abs(step / end) > _PEAK_SHARE
        middle = start + step * (heights.argmax(1) + 1.5)
        start, end = middle - 2 * step, middle + 2 * step
        found |= {octaves[i]: (start[i], end[i]) for i in np.flatnonzero(keep & (top > 20))}
        keep &= step.imag * last > 1
        octaves, start, end, count = octaves[keep], start[keep], end[keep], 32
    return list(found.values())
