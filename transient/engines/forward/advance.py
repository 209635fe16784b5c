"""Carrying a distribution of a Markov chain through time: the one engine behind checks, schedules and `"ode"`.

The levels grow until the probability that escapes them is negligible. That probability bounds what the cut
changes, and is part of the error.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.generator import Generator
from transient.engines.forward.integrator import estimated, integrate
from transient.engines.forward.uniformisation import TINY, Uniformised
from transient.model.chain import Chain
from transient.model.limits import MOST_LEVELS
from transient.numerics.series import padded

SPREAD = 4  # an estimate of the error in one probability, times this, stands for that in a sum of them
MOST_ENTRIES = 50_000_000  # of the generator, with 20 more a state for the integrator's own use
MOST_STEPS = 1_000_000_000  # of uniformisation

_ROOM = 2**21  # probabilities held at once by uniformisation; the integrator takes eight times as many
_MOST_GUESSED = 2**14  # levels: listing them costs little, even if they are not reached
_SECONDS = 2e-10  # for one transition in one step of uniformisation


class Run(NamedTuple):
    """The distribution at the times t[rows]."""

    rows: slice
    states: NDArray  # [time, level, state]
    error: NDArray  # in one probability
    spread: NDArray  # in a sum of them, which is what a later step can gather into one
    escaped: NDArray
    integrals: NDArray | None = None  # of the states, from time 0


class TooSlowError(Exception):
    """Uniformisation would pass its budget or its tolerance, so another route is the better one."""


def check_reach(chain: Chain, levels: float) -> None:
    """Refuse equations on too many levels."""
    moves = len(chain.repeating[0].rate) if chain.rules.repeats_from is not None else 0
    for needed, limit, what in (
        (levels - 1, MOST_LEVELS, "levels"),
        (levels * (moves + 20 * chain.width), MOST_ENTRIES, "matrix entries"),
    ):
        if needed > limit:
            raise ValueError(
                f"the forward equations need {levels:,.0f} levels here, past their limit of {limit:,} {what}; "
                "lower t or initial, or solve with method='auto'"
            )


def _cuts(chain: Chain, started: int, margin: int) -> Iterator[Generator]:
    """Generators on more and more levels, up to all that can be reached."""
    ceiling = chain.ceiling(started)
    while True:
        levels = int(min(started + margin, ceiling))
        check_reach(chain, levels)
        yield Generator(chain.transitions(levels), levels, chain.width)
        margin = 3 * margin if levels > MOST_LEVELS else min(3 * margin, MOST_LEVELS + 1 - started)


def _margin(chain: Chain, started: int, span: float, depth: float) -> int:
    """A first guess at how many more levels leave out e^{-depth}. It is modest, unless they surely drift upwards."""
    rules = chain.rules
    spread = depth + math.sqrt(2 * depth * rules.climb(started - 1) * span)
    if rules.repeats_from is not None and rules.capacity is None and chain.width == 1 and spread > 8 * depth:
        level = max(rules.repeats_from, started)
        if (drift := sum(rate * (n - level) for n, _, rate in rules.moves(level, rules.phases[0]))) > 0:
            return int(min(drift * span + spread, _MOST_GUESSED))
    return int(min(spread, 8 * depth) + 16)


def _occupied(states: NDArray) -> NDArray:
    """states[level, state] without its empty last levels."""
    return states[: np.flatnonzero(states.ravel()).max(initial=0) // states.shape[1] + 1]


def by_uniformisation(
    chain: Chain,
    start: NDArray,
    t: NDArray,
    tol: float | None,
    *,
    integrals: bool = False,
    seconds: float = math.inf,
) -> Iterator[Run]:
    """Go from start[level, state] to the ascending times t. With no `tol`, tiny probabilities keep their digits.

    Given a budget of `seconds`, it raises `TooSlowError` if it would pass that or `tol`.
    """
    neglect = TINY if tol is None else min(tol / 200, 1e-13)
    done, now, before = 0, 0.0, (0.0, 0.0, np.zeros((0, chain.width)))
    while done < len(t):
        span, depth = float(t[-1]) - now, -math.log(neglect)
        for generator in _cuts(chain, len(start), _margin(chain, len(start), span, depth)):
            matrix, count = Uniformised(generator), max(_ROOM // generator.size // (1 + integrals), 1)
            steps = float(matrix.steps(span, neglect))
            work = (len(generator.rate) + generator.size) * steps + generator.size * len(t) * (
                steps - matrix.rate * span
            )
            if seconds < math.inf and (
                work * _SECONDS / matrix.leap > seconds
                or matrix.rounding(span, neglect) > SPREAD * (tol or 0)
            ):
                raise TooSlowError
            if steps > MOST_STEPS:
                raise ValueError(
                    f"uniformisation takes {steps:.2g} steps here, past the limit of {MOST_STEPS:,}; "
                    "lower t, or use method='auto'"
                )
            rows, vector = slice(done, min(done + count, len(t))), padded(start.ravel(), generator.size)
            if sweep := matrix.sweep(vector, t[rows] - now, neglect, 20 * neglect, integrals=integrals):
                break
        assert sweep
        shape, escaped = (len(sweep.error), -1, chain.width), np.abs(sweep.values[:, -1])
        error, sums = before[0] + sweep.error + escaped, None
        if sweep.integrals is not None:
            sums = sweep.integrals[:, :-1].reshape(shape)
            sums = padded(sums.swapaxes(0, 1), max(sums.shape[1], len(before[2]))).swapaxes(0, 1)
            sums[:, : len(before[2])] += before[2]
        run = Run(rows, sweep.values[:, :-1].reshape(shape), error, error, before[1] + escaped, sums)
        done, now = rows.stop, float(t[rows.stop - 1])
        if done < len(t):
            start, before = (
                _occupied(run.states[-1]),
                (error[-1], run.escaped[-1], before[2] if sums is None else sums[-1]),
            )
        yield run


def by_integration(chain: Chain, start: NDArray, t: NDArray, tol: float) -> Iterator[Run]:
    """The same by an integrator, whose error is estimated by a second run at a looser tolerance."""
    for generator in _cuts(chain, len(start), 48):
        matrix, vector = generator.matrix(), padded(start.ravel(), generator.size)
        if not integrate(matrix, vector, t[-1:], min(max(tol / 30, 1e-13), 1e-8))[0, -1] > max(
            tol / 1000, 1e-15
        ):
            break
    now, carried, count, total = 0.0, 0.0, max(8 * _ROOM // generator.size, 1), vector.sum()
    for done in range(0, len(t), count):
        rows = slice(done, min(done + count, len(t)))
        values, error = estimated(partial(integrate, matrix, vector, t[rows] - now), tol)
        escaped = np.maximum(values[:, -1], 0)
        now, vector, carried, error = t[rows.stop - 1], values[-1], carried + error[-1], carried + error
        error = np.nan_to_num(error + escaped + np.abs(values.sum(axis=1) - total), nan=np.inf)
        yield Run(rows, values[:, :-1].reshape(len(error), -1, chain.width), error, SPREAD * error, escaped)
