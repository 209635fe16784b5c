"""`solve(digits=...)`: a model's own formulas, run on mpmath numbers.

A solution in double precision comes first. It shows how small the probabilities are, and so how many digits
beyond those asked for the inversion needs to give each of them in full.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import mpmath
import numpy as np
from numpy.typing import NDArray

from inversion.bounded import invert_to_digits, windows, with_digits
from transient.engines.inversion.levels import flat_transform, invert_levels
from transient.files.pickles import Deferred
from transient.model.base import Model
from transient.model.limits import MOST_DIGITS, MOST_PRECISE_LEVELS
from transient.numerics import arguments
from transient.numerics.accuracy import warn_of_misses
from transient.numerics.arithmetic import exactly
from transient.numerics.progress import Progress
from transient.numerics.series import jet, padded
from transient.results.solution import Moments, Solution, assemble, trimmed

Formula = Callable[[Model, NDArray, NDArray], NDArray]  # (queue, start, s) -> [component, node]

_ADVICE = "The curves have more detail than the budget of nodes resolves. Try fewer digits or levels."


def solve_precisely(
    queue: Model,
    t: NDArray,
    start: NDArray,
    n_max: int | None,
    method: str,
    tol: float | None,
    digits: int,
) -> Solution:
    """Carry out `Queue.solve` with `digits`, given a checked `t` and `n_max`."""
    digits = arguments.whole("digits", digits, least=1, most=MOST_DIGITS)
    if not queue._exact or queue._rules.general_law:
        raise ValueError(
            f"digits is not offered for {queue!r}; it needs a built-in model with phase-type laws"
        )
    if method not in ("auto", "euler") or tol is not None:
        raise ValueError("digits sets the tolerance and takes Euler's method; leave tol and method out")
    times, tail = t.reshape(-1), 10.0**-digits
    _check_levels(max(n_max or 0, len(start)))
    rough, _ = invert_levels(queue, times, start, n_max, 1e-9)
    top = int(rough.shape[1] * max(digits / 9, 1)) if n_max is None else n_max
    places = digits + (digits if n_max is None else _leading_zeros(queue, times, rough, start, digits))
    while True:
        _check_levels(top)
        value, error = _invert(
            queue, partial(flat_transform, top), partial(_start_levels, top), times, start, places + 2
        )
        with with_digits(places):
            joint = value.reshape(len(times), top + 1, start.shape[1])
            if n_max is not None or (1 - joint.sum(axis=(1, 2)) < tail / 2).all():
                joint = joint if n_max is not None else trimmed(joint, tail / 2)
                worst = error.sum(axis=1).astype(float) if n_max is None else error.max(axis=1).astype(float)
                moments = Deferred(precise_moments, queue, times, start, places)
                solution = assemble(queue, t, joint, worst, 10.0**-places, "euler", moments)
                break
        top *= 2
    warn_of_misses(times, worst, solution.tol, _ADVICE)
    return solution


def _check_levels(levels: int) -> None:
    if levels > MOST_PRECISE_LEVELS:
        raise ValueError(
            f"digits takes up to {MOST_PRECISE_LEVELS:,} levels, and this needs {levels:,}; lower n_max or initial"
        )


def _leading_zeros(queue: Model, t: NDArray, joint: NDArray, start: NDArray, most: int) -> int:
    """How many zeros, up to `most`, begin the smallest probability of a state that can be reached."""
    with np.errstate(all="ignore"):
        transform = queue._transform(
            np.array([1 / (t.max(initial=0) or 1)], complex), start, joint.shape[1] - 1
        )
    smallest = joint[t > 0][:, transform[..., 0] != 0].min(initial=1)
    return min(math.ceil(-math.log10(smallest)), most) if smallest > 1e-8 else most


def _start_levels(n_max: int, start: NDArray) -> NDArray:
    return padded(start, n_max + 1).ravel()


def _invert(
    queue: Model,
    formula: Formula,
    at_zero: Callable[[NDArray], NDArray],
    t: NDArray,
    start: NDArray,
    places: int,
) -> tuple[NDArray, NDArray]:
    """The values and errors of a formula's inverse as [time, component], to about `places` decimal places."""
    distinct, back = np.unique(t, return_inverse=True)
    zeros = int(np.count_nonzero(distinct == 0))
    with with_digits(places), Progress(f"inverting to {places} digits", "nodes") as progress:
        exact = exactly(queue)
        shares = np.array(exactly(tuple(start.ravel().tolist())), object).reshape(start.shape)
        shares /= shares.sum()

        def transform(s: NDArray) -> NDArray:
            nodes = np.array(s, object, ndmin=1)
            progress.advance(len(nodes))
            values = np.concatenate(
                [formula(exact, shares, part) for part in np.array_split(nodes, len(nodes) // 64 + 1)], 1
            )
            return values if np.ndim(s) else values[:, 0]

        value = np.tile(at_zero(shares) * mpmath.mpf(1), (len(distinct), 1))
        error = value * 0
        for rows in windows(distinct[zeros:], 2):
            times = distinct[zeros:][rows]
            # A mode that is invisible in double precision at some time shows at more digits until later.
            earliest = times[:1] * min(11 / places, 1)
            bounds = [
                queue._bandwidth(earliest, start),
                *(law._bandwidth(earliest) for law in queue._rules.laws),
            ]
            decimals = np.array([Fraction(repr(time)) for time in times.tolist()])
            found = invert_to_digits(transform, decimals, places, float(np.max(bounds)))
            value[zeros:][rows], error[zeros:][rows] = found
    return value[back], error[back]


def precise_moments(queue: Model, t: NDArray, start: NDArray, places: int) -> Moments:
    """The mean and variance to so many decimal places."""
    # The formulas may cancel a digit for each factor of ten in t, up to three times over.
    fastest = queue._chain.transitions(2).rate.max(initial=0)
    spare = 6 + 3 * math.ceil(math.log10(1 + fastest * t.max(initial=0)))
    value, error = _invert(
        queue,
        lambda model, shares, s: model._moments(s, shares),
        lambda shares: jet(shares.sum(axis=1))[1:],
        t,
        start,
        places + spare,
    )
    with with_digits(places + spare):
        mean = value[:, 0]
        moments = Moments(
            mean, value[:, 1] + mean - mean**2, error[:, 0], error[:, 1] + (2 * mean + 1) * error[:, 0]
        )
    warn_of_misses(t, moments.relative_error.astype(float), 10.0**-places, _ADVICE, "the mean or variance")
    return moments
