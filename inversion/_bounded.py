"""Inversion of real functions that are bounded by one, such as probabilities.

Knowing the bound fixes the damping, and so the aliasing, in advance; the caller's bound on the frequencies
that survive at each time keeps a series from stopping short of a peak. That spares the survey of F that
`invert` needs. The nodes of all windows are evaluated together, in batches, and are not kept, so memory does
not grow with their number.

Errors are measured on a few random signed sums of F's components. The largest of those is rarely below the
2-norm of the error vector, so error control costs little however many components there are.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from inversion._circle import LONGEST, Circle
from inversion._fourier import Floats, windows
from inversion._series import LEAST_GROWTH, Problem, Series, Sum

__all__ = ["CHEAP_NODES", "Problem", "circled", "invert_bounded"]

WINDOW_RATIO = 4.0
CHEAP_NODES = 2**12  # a longer series is not lengthened for an accuracy beyond `enough`

_BATCH = 2**18  # numbers per call of F: few enough for the cache
_FEWEST_PER_BATCH = 32
_SKETCHES = 8


@lru_cache(maxsize=4)
def _signs(size: int) -> Floats:
    """Fixed random signs; the last row is all ones, and so watches the sum of the components."""
    draws = np.arange(1, _SKETCHES * size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):  # an integer hash, which spares users the import of numpy.random
        draws = (draws ^ (draws >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    signs = np.where(draws >> np.uint64(63), 1.0, -1.0).reshape(_SKETCHES, size)
    signs[-1] = 1
    return signs


def _batches(series: Sequence[Sum], room: int) -> Iterator[list[tuple[Sum, int, int]]]:
    """Pack the nodes of all series into batches of about `room`, as pieces (series, start, stop)."""
    batch: list[tuple[Sum, int, int]] = []
    used = 0
    for one in series:
        total = len(one.s)
        length = math.ceil(total / math.ceil(total / room))
        for start in range(0, total, length):
            stop = min(start + length, total)
            if batch and used + stop - start > room:
                yield batch
                batch, used = [], 0
            batch.append((one, start, stop))
            used += stop - start
    yield batch


def _sum_all(problem: Problem, series: Sequence[Sum], value: Floats) -> None:
    room = max(_BATCH // max(problem.size, problem.footprint, 16), _FEWEST_PER_BATCH)
    for batch in _batches(series, room):
        nodes = np.concatenate([one.s[start:stop] for one, start, stop in batch])
        values = np.ascontiguousarray(problem.transform(nodes), np.complex128)
        sketch = values if problem.relative else (_signs(problem.size) @ values.view(float)).view(complex)
        done = 0
        for one, start, stop in batch:
            part = slice(done, done + stop - start)
            one.add(start, values[:, part], sketch[:, part], value[one.rows])
            done = part.stop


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
    blind = [one.rows for one in series if one.blind]
    while series:
        _sum_all(problem, series, value)
        following = []
        for one in series:
            truncation, rounding = one.errors()
            total = error[one.rows] = truncation + rounding + known
            if problem.relative or total.max() > problem.tol:
                following.append(_next(one, t, total, rounding, problem.scale(value[one.rows])))
        series = [one for one in following if one is not None]
    for rows in blind:
        error[rows] = np.inf
    error[np.isnan(error)] = np.inf
    return error


def _split(fastest: float, tol: float, t: Floats) -> tuple[int, list[slice]]:
    """How many of the ascending times the circle takes, and the windows on the line for the rest."""
    longest = LONGEST / fastest if tol >= 1e-11 else 0  # the circle cannot trade nodes for less rounding
    runs = [rows for rows in windows(t, WINDOW_RATIO) if t[rows.stop - 1] > longest]
    return runs[-1].start if runs else len(t), runs


def circled(fastest: float, tol: float, t: Floats) -> NDArray[np.bool_]:
    """Which of these times, in any order, need no line."""
    ascending = np.sort(t)
    early, _ = _split(fastest, tol, ascending)
    return t < ascending[early] if early < len(t) else t >= 0


def invert_bounded(problem: Problem, t: Floats, value: Floats, kind: Callable[..., Sum] = Series) -> Floats:
    """Fill value[time, component] for ascending positive times, and return the errors.

    They are [time, component] for a relative problem, and otherwise [time, 1]: one bound for every component
    and for their sum. The error is infinite where the budget cannot reach the bandwidth.
    """
    early, runs = _split(problem.fastest, problem.tol, t)
    series: list[Sum] = []
    if runs:
        bandwidths, growth = problem.bandwidth(t[[rows.start for rows in runs]]).tolist(), problem.growth
        series = [kind(problem, t, rows, growth, top) for rows, top in zip(runs, bandwidths, strict=True)]
    if early:
        series.append(Circle(problem, t, slice(0, early)))
    return _refine(problem, t, series, value)
