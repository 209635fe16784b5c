"""Inversion of real functions that are bounded by one, such as probabilities.

Knowing the bound fixes the damping, and so the aliasing, in advance; the caller's bound on the frequencies
that survive at each time keeps a series from stopping short of a peak. That spares the survey of F that
`invert` needs. The nodes of all windows are evaluated together, in batches, and are not kept, so memory does
not grow with their number.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.fourier import Floats, windows
from inversion.bounded.circle import WHOLE, Circle
from inversion.bounded.series import LEAST_GROWTH, Problem, Series, Sum

WINDOW_RATIO = 4.0
CHEAP_NODES = 2**12  # a longer series is not lengthened for an accuracy beyond `enough`

_BATCH = 2**18  # numbers per call of F: few enough for the cache
_ROOMY_BATCH = 2**19  # more, if that gives a loop over levels enough nodes to work on
_FEWEST_NODES = 8  # that fill the vectors of a compiled loop
_MOST_TIMES = 2**15  # that are summed at once, as each holds some 50 numbers for its error
_MOST_STEPS = 1e6  # Λt on a circle


def _batches(series: Sequence[Sum], room: int) -> Iterator[list[tuple[Sum, int, int]]]:
    """Pack the nodes of all series into batches of about `room`, as pieces (series, start, stop)."""
    batch: list[tuple[Sum, int, int]] = []
    used = 0
    for one in series:
        total = len(one.s)
        length = max(math.ceil(total / math.ceil(total / room)), one.lead)
        for start in range(0, total, length):
            stop = min(start + length, total)
            if batch and used + stop - start > room:
                yield batch
                batch, used = [], 0
            batch.append((one, start, stop))
            used += stop - start
    yield batch


def _sum_all(problem: Problem, series: Sequence[Sum], value: Floats) -> None:
    held = max(problem.size, problem.footprint, 16)
    room = max(_BATCH // held, min(max(_ROOMY_BATCH, value.size // 8) // held, 256), _FEWEST_NODES)
    for batch in _batches(series, room):
        nodes = np.concatenate([one.s[start:stop] for one, start, stop in batch])
        values = np.ascontiguousarray(problem.transform(nodes), np.complex128)
        done = 0
        for one, start, stop in batch:
            one.add(start, values[:, done : done + stop - start], value[one.rows])
            done += stop - start
        del values


def _next(one: Sum, t: Floats, error: Floats, rounding: Floats, scale: Floats | float) -> Sum | None:
    """A better series for the times that missed, if there are any and one is to be had."""
    problem = one.problem
    tol = scale * (max(problem.tol, problem.enough) if len(one.s) > CHEAP_NODES else problem.tol)
    missed = np.flatnonzero((error > tol).any(axis=1))
    if not len(missed):
        return None
    rows = slice(one.rows.start + missed[0], one.rows.start + missed[-1] + 1)
    growth, excess = one.growth, float(np.max(rounding / tol))
    if excess > 0.2:  # a longer period amplifies rounding less
        growth = max(growth - math.log(30 * excess), LEAST_GROWTH)
    return one.refined(t, rows, growth, np.maximum(0.6 * tol, 3 * rounding))


def _refine(problem: Problem, t: Floats, series: Sequence[Sum], value: Floats) -> Floats:
    """Sum the series into `value`, refining each until it meets the tolerance. Return the errors."""
    error = np.empty((len(t), problem.size if problem.relative else 1))
    known = 0.0 if problem.relative else 1.5 * math.exp(-problem.damping)  # aliasing, and the taper's ripple
    falls_short = [one.rows for one in series if one.falls_short]
    while series:
        _sum_all(problem, series, value)
        following = []
        for one in series:
            truncation, rounding = one.errors()
            total = error[one.rows] = truncation + rounding + known
            if problem.relative or total.max() > problem.tol:
                following.append(_next(one, t, total, rounding, problem.scale(value[one.rows])))
        series = [one for one in following if one is not None]
    for rows in falls_short:
        error[rows] = np.inf
    error[np.isnan(error)] = np.inf
    return error


def _suits_circle(problem: Problem, first: Floats, bandwidth: Floats) -> NDArray[np.bool_]:
    """For windows that begin at `first`: whether an arc is wanted, or ends lower than a series would."""
    steps, radians = problem.fastest * first, bandwidth * first
    series = np.where(radians < 42, 68, 1.1 * radians + 45)  # about where `Series` ends, times `first`
    return (problem.prefer_circle | (np.sqrt(50 * steps) <= series)) & (steps < _MOST_STEPS)


def _runs(problem: Problem, t: Floats) -> tuple[list[tuple[slice, float]], list[slice]]:
    """Share out ascending times: windows on the line with their bandwidths, and earlier ones on circles."""
    runs = windows(t, WINDOW_RATIO)
    late = [rows for rows in runs if problem.fastest * t[rows.stop - 1] > WHOLE]
    whole = [slice(0, runs[len(late)].stop)] if len(late) < len(runs) else []
    if not late:
        return [], whole
    first = t[[rows.start for rows in late]]
    bandwidths = problem.bandwidth(first)
    lined = [*_suits_circle(problem, first, bandwidths).tolist(), True].index(True)
    return list(zip(late[:lined], bandwidths.tolist(), strict=False)), late[lined:] + whole


def circled(problem: Problem, t: Floats) -> float:
    """The time up to which these times, in any order, need no line."""
    _, circles = _runs(problem, ascending := np.sort(t[t > 0]))
    return float(ascending[circles[0].stop - 1]) if circles else 0.0


def invert_bounded(problem: Problem, t: Floats, value: Floats, kind: Callable[..., Sum] = Series) -> Floats:
    """Fill value[time, component] for ascending positive times, and return the errors.

    They are [time, component] for a relative problem, and otherwise [time, 1]: one bound for every component
    and for their sum. The error is infinite where the budget cannot reach the bandwidth.
    """
    if len(t) > _MOST_TIMES:
        parts = (slice(low, low + _MOST_TIMES) for low in range(0, len(t), _MOST_TIMES))
        return np.concatenate([invert_bounded(problem, t[rows], value[rows], kind) for rows in parts])
    lines, circles = _runs(problem, t)
    series = [kind(problem, t, rows, problem.growth, bandwidth) for rows, bandwidth in lines]
    series += [Circle(problem, t, rows, problem.growth) for rows in circles]
    return _refine(problem, t, series, value)
