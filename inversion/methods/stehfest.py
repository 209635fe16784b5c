"""Stehfest's method (1970), for a transform that is known on the real axis only.

    f(t) ≈ (ln 2 / t) Σ_{k=1}^{2M} V_k F(k ln 2 / t)

    V_k = (-1)^{M+k} Σ_{j=⌈k/2⌉}^{min(k,M)} j^{M+1} C(M,j) C(2j,j) C(j,k-j) / M!

The weights alternate and grow like 10^{1.35 M}, so double precision leaves five or six digits at best. The
error is estimated from the neighbouring orders M. Those all agree on the mean of an oscillation that is too
fast for them, but they disagreed when it was a few periods old. So the same estimate is made at a ladder of
earlier times, and what went wrong at any of them is held against every later time.

A weak oscillation can hide below that error and still grow. In double precision it has a sharper test: s·F(s)
is analytic in a strip of half-width π in log s if all singularities are real and negative, but only π/2 if f
oscillates or is delayed. A difference of high order removes the first kind and keeps a trace of the second.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from inversion.arithmetic.double import DOUBLE
from inversion.calling.transform import Transform
from inversion.result import TRUSTED, Estimate, unknown

REAL_AXIS = (
    "Stehfest's method gives about five digits in double precision, and fewer once f has oscillated, jumped "
    "or grown; raise tol, use digits=, or use another method if F takes complex s"
)

_ORDERS = 4  # compared for the error
_EARLIER_OCTAVES = 44  # of time, searched for the start of an oscillation
# in log s; twice this is where a strip of π/2 leaves a trace in `_DIFFERENCE` and one of π does not
_GRID = 0.1
_LOG_LARGEST_WEIGHT = 22  # in double precision
_DIFFERENCE = np.array([(-1) ** k * math.comb(60, k) / 2**60 for k in range(61)])


@lru_cache(maxsize=16)
def _weights(order: int) -> list[Fraction]:
    def term(j: int, k: int) -> int:
        return j ** (order + 1) * math.comb(order, j) * math.comb(2 * j, j) * math.comb(j, k - j)

    ranges = {k: range((k + 1) // 2, min(k, order) + 1) for k in range(1, 2 * order + 1)}
    totals = (sum(term(j, k) for j in js) for k, js in ranges.items())
    return [Fraction((-1) ** (order + k) * total, math.factorial(order)) for k, total in enumerate(totals, 1)]


def stehfest(transform: Transform, t: NDArray, shift: float) -> Estimate:
    """Invert at ascending positive times."""
    arithmetic = transform.arithmetic
    times = np.asarray(t, float)
    spacing = 0.5 if arithmetic is DOUBLE else 1.0
    octaves = np.arange(-math.log2(times[-1] / times[0]) - _EARLIER_OCTAVES, 0, spacing)
    ladder = times[-1] * 2.0**octaves
    onset = np.full(transform.width, np.inf)
    # The latest times come first, so that s grows towards where F may be too slow to explore.
    past = transform.function.explore(_sums, transform, arithmetic.array(ladder[::-1]), shift)
    _, past_error, past_scale, past_rounding = (field[::-1] for field in past)
    if arithmetic is DOUBLE:
        onset, log_noise = _oscillation_onset(transform, ladder, shift)
        past_rounding = np.maximum(past_rounding, log_noise + _LOG_LARGEST_WEIGHT)
    value, error, scale, _ = _sums(transform, t, shift)

    # A power of t has the same small relative error at all times. That is no sign of an oscillation.
    relative = past_error - past_scale
    steady = np.abs(relative - np.roll(relative, 2, axis=0)) < 0.05
    steady[:2] = True
    telling = (past_error > past_rounding + 1) & (past_error < np.inf) & ~steady
    history = np.maximum.accumulate(np.where(telling, past_error, -np.inf))
    error = np.logaddexp(error, history[ladder.searchsorted(times, "right") - 1])
    error = np.where(times[:, None] > onset, np.maximum(error, scale), error)

    growth = arithmetic.exp(t * shift)[:, None]
    result = unknown(value * growth, REAL_AXIS)
    result.log_error[:] = np.where(error < np.inf, error, np.inf) + shift * times[:, None]
    certain = np.where(arithmetic.log_abs(value) > error + TRUSTED, arithmetic.log_abs(result.value), -np.inf)
    result.log_scale[:] = np.fmax(transform.pooled(certain), scale + min(shift, 0) * times[:, None])
    return result


def _oscillation_onset(transform: Transform, times: NDArray, shift: float) -> tuple[NDArray, NDArray]:
    """When each component first shows an oscillation or delay, and the log of its noise around `times`."""
    reach = len(_DIFFERENCE) - 1
    u = np.arange(-math.log(times[-1]) - _GRID * (reach + 8), 3 - math.log(times[0]) + _GRID * reach, _GRID)
    s = np.exp(u)
    values = _continued(transform.look(shift + s).real * s)
    spans = sliding_window_view(values, 2 * reach + 1, axis=1)
    u = u[reach:-reach]

    def envelope(differences: NDArray) -> NDArray:
        return sliding_window_view(np.pad(np.abs(differences), ((0, 0), (4, 4))), 9, axis=1).max(-1)

    # On the finer grid only noise is left.
    trace = envelope(spans[..., ::2] @ _DIFFERENCE)
    size = transform.pooled(np.abs(spans[..., ::2]) @ np.abs(_DIFFERENCE), 0)
    size = np.exp(np.maximum.accumulate(np.log(size) + 1.5 * u, axis=1) - 1.5 * u)  # for tails like e^{-√s}
    noise = envelope(spans[..., reach // 2 : -reach // 2] @ _DIFFERENCE)
    # Noise that ends again is a pole on the axis. Noise that grows for good is cancellation.
    alive = envelope(values[:, reach:-reach]) > 1e-4 * size
    clean = (noise <= 1e-13 * size) & alive
    recovers = np.logical_or.accumulate(clean[:, ::-1], axis=1)[:, ::-1]
    swamped = np.logical_or.accumulate(~(noise <= 1e-7 * size + 1e-300) & ~recovers & (u > u[0] + 3), axis=1)
    wide = np.maximum(noise, envelope(envelope(noise)))
    peak = (trace > 30 * wide + 2e-15 * size + 1e-290) & (trace >= envelope(trace)) & alive & ~swamped
    peak |= recovers & (noise > 1e-9 * size + 1e-300)
    peak[:, :5] = False
    onset = np.where(peak, 1.5 * np.exp(-u), np.inf).min(1)
    # An overflow further on is no noise, and must not excuse the errors at the times that it spares.
    overflowed = np.isnan(noise) & ~np.logical_or.accumulate(swamped & ~np.isnan(noise), axis=1)
    log_noise = np.where(overflowed, -np.inf, np.where(swamped, np.inf, np.log(noise)))
    return onset, log_noise[:, np.minimum(u.searchsorted(np.log(8 / times)), len(u) - 1)].T


def _continued(values: NDArray) -> NDArray:
    """Continue values[component, point] past an overflow, where they have settled to a power of s or to 0."""
    for row in values:
        end = int(np.isfinite(row).argmin())
        if end >= 3:
            before, previous, last = row[end - 3 : end]
            ratio = np.nan_to_num(previous / before)
            if abs(last - ratio * previous) < 1e-15 * np.abs(row[max(0, end - 60) : end]).max():
                row[end:] = last * ratio ** np.arange(1, len(row) - end + 1)
    return values


def _sums(transform: Transform, t: NDArray, shift: float) -> list[NDArray]:
    """The sums for f(t)·e^{-shift·t} and the logs of their error, scale and rounding: [time, component]."""
    arithmetic = transform.arithmetic
    top = 8 if arithmetic is DOUBLE else math.ceil(0.6 * arithmetic.depth) + _ORDERS
    exact = [_weights(top - i) + [Fraction(0)] * (2 * i) for i in range(_ORDERS)]
    weights = arithmetic.array(np.array(exact, object)).T
    parts = []
    block = max(1, (1 << 16) // (top * transform.width))
    for start in range(0, len(t), block):
        rate = 1 / t[start : start + block, None] * arithmetic.log_two
        values = transform(shift + (rate * np.arange(1, 2 * top + 1)).ravel())
        values = arithmetic.real(values).reshape(transform.width, len(rate), -1) * rate
        sums = values @ weights
        sizes = arithmetic.log_abs(values)
        rounding = (sizes + arithmetic.log_abs(weights[:, 0])).max(-1) + arithmetic.log_epsilon + 1.5
        change = arithmetic.log_abs(np.diff(sums)) - 1.5 * np.arange(_ORDERS - 1)
        error = np.logaddexp(change.max(-1) + 0.7, rounding)
        scale = (sizes + np.log(np.arange(1, 2 * top + 1)))[..., 3:].max(-1)
        parts.append([sums[..., 0].T, error.T, transform.pooled(scale.T), rounding.T])
    return [np.concatenate(field) for field in zip(*parts, strict=True)]
