"""The distribution that one cycle of steps leaves as it is, and the load of a cycle.

With M the map of a cycle, a guess x is corrected by the d for which d(I - M) = xM - x. The right side comes from the
forward equations with their error control. GMRES finds d, for which a rough M on a fixed number of levels will do. What
a cycle hardly changes moves as under the average generator Q over its length T, so I + (-TQ)⁻¹ is the preconditioner.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.advance import check_reach
from transient.engines.forward.flow import NODES
from transient.engines.stepping.march import handed_on, march
from transient.engines.stepping.step import Step, held_back
from transient.model.base import Model
from transient.model.chain import Chain
from transient.model.stability import LOAD_ROUNDING, ManyLimitsError, UnstableError
from transient.model.table import FAR
from transient.numerics.progress import Progress
from transient.numerics.series import padded

_ROUNDS = 60  # of correction; each can double the levels
_STRICT = 1e-12  # the tolerance of one cycle
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(len(NODES))


def _slices(step: Step, quantity: Callable[[Model], NDArray]) -> list[tuple[float, NDArray]]:
    """Durations with a constant quantity that stand for the step, and have its integral."""
    if len(step.models) == 1:
        return [(step.duration, quantity(step.model))]
    return list(
        zip(step.duration * _WEIGHTS / 2, step.at(quantity, step.duration * (1 + _POINTS) / 2), strict=True)
    )


def _far_up(model: Model) -> NDArray:
    """The generator of the states at a very high level, with columns for the rates of rising, falling and collapse."""
    rules, width = model._rules, model._chain.width
    jumps, fixed = Chain(replace(rules, repeats_from=rules.repeats_from or FAR, verify=None)).repeating
    rates = np.zeros((width, width + 3))
    np.add.at(rates, (jumps.state, jumps.to_state), jumps.rate)
    rates[np.arange(width), np.arange(width)] -= rates.sum(axis=1)
    for column, amount in enumerate([jumps.to_level.clip(0), (-jumps.to_level).clip(0)], width):
        rates[:, column] = np.bincount(jumps.state, jumps.rate * amount, width)
    rates[:, -1] = np.bincount(fixed.state, fixed.rate, width)
    return rates


def require_stable(steps: Sequence[Step]) -> None:
    """Refuse a cycle in which a long queue rises at least as much as it falls."""
    from scipy.linalg import expm

    if all(step.chain.rules.capacity is not None for step in steps):
        return
    width = steps[0].chain.width
    cycle = np.eye(width + 3)
    for duration, rates in (one for step in steps for one in _slices(step, _far_up)):
        unit = np.append(np.ones(width), np.maximum(duration * rates[:, width:].max(axis=0), 1))
        exponent = np.vstack([duration * rates / unit, np.zeros((3, width + 3))])
        cycle = cycle @ ((expm(exponent) if width > 1 else np.eye(4) + exponent) * unit / unit[:, None])
    limit = (np.eye(width) + cycle[:width, :width]) / 2
    for _ in range(60):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    rises, falls, collapses = limit[0] @ cycle[:width, width:]
    if rises > 0 and not collapses > 0 and rises >= falls * (1 - 100 * LOAD_ROUNDING):
        raise UnstableError(float(rises / falls) if falls > 0 else math.inf)


def _smoother(plain: Sequence[Step], levels: int) -> Callable[[NDArray], NDArray]:
    """x -> x(-TQ)⁻¹ for a flat x that sums to zero."""
    from scipy.sparse import csc_array, identity
    from scipy.sparse.csgraph import breadth_first_order, connected_components
    from scipy.sparse.linalg import splu

    total = sum(
        held_back(model, levels).matrix() * (step.duration / len(step.models[::4]))
        for step in plain
        for model in step.models[::4]
    )[:-1, :-1]  # type: ignore[index]
    total.eliminate_zeros()
    group, moves = connected_components(total, connection="strong")[1], total.tocoo()
    reached = set(group[breadth_first_order(total, 0, return_predecessors=False)].tolist())
    if len(reached - set(group[moves.row][group[moves.row] != group[moves.col]].tolist())) > 1:
        raise ManyLimitsError(0.0)
    shift = 1e-12 * abs(total.diagonal()).max() or 1.0
    return splu(csc_array(shift * identity(total.shape[0]) - total.T)).solve


def _correction(
    steps: Sequence[Step], plain: Sequence[Step], guess: NDArray, change: NDArray
) -> tuple[NDArray, bool]:
    """The d for which d(I - M) is this `change`, and whether it was found."""
    from scipy.sparse.linalg import LinearOperator, gmres

    levels, width = len(guess), plain[0].chain.width
    maps, smooth = [step.linear(levels) for step in steps[:-1]], _smoother(plain, levels)

    def expanded(flat: NDArray) -> NDArray:
        x = flat.reshape(guess.shape).copy()
        x[:, :width] += smooth((steps[0].collapse(x) if steps[0].excess else x).ravel()).reshape(
            levels, width
        )
        return x - x.sum() * guess

    def unchanged(flat: NDArray) -> NDArray:
        x = first = expanded(flat)
        scale = np.abs(x).sum() or 1.0
        x = x / scale
        for step, before, carry in zip(steps[1:], steps, maps, strict=False):
            x = step.enter(carry(x), before)
        return (first - scale * x).ravel()

    operator, scale = LinearOperator((guess.size,) * 2, unchanged, dtype=float), np.abs(change).sum()
    found, failed = gmres(operator, change.ravel() / scale, rtol=1e-5, restart=60, maxiter=5)
    return scale * expanded(found), not failed


def periodic(steps: Sequence[Step], plain: Sequence[Step], tol: float) -> tuple[NDArray, float]:
    """The states [level, state] as the cycle begins, and their error.

    The `steps` are one cycle and the first of the next, and `plain` is the cycle without any overtime.
    """
    require_stable(plain)
    t, error, gain = np.array([math.fsum(step.duration for step in steps[:-1])]), math.inf, 1.0
    guess = steps[0].begin(np.eye(1, len(steps[0].chain.rules.phases)))
    least = max(step.chain.rules.repeats_from or 0 for step in plain) + 2
    with Progress("finding the periodic state", "rounds") as progress:
        for _ in range(_ROUNDS):
            seen = list(march(steps, t, guess, "auto", _STRICT))
            end, wrong = seen[-1].run.states[0], float(seen[-1].run.spread[0])
            top = max(len(one.start) for one in seen)
            levels = int(min(max(top + top // 2 + 32, least), max(step.chain.ceiling(top) for step in plain)))
            check_reach(steps[0].chain, levels)
            guess, change = padded(guess, levels), padded(end, levels) - padded(guess, levels)
            change -= change.sum() * guess
            if not change.any():
                return guess, wrong
            correction, found = _correction(steps, plain, guess, change)
            size = float(np.abs(correction).max())
            gain = max(size / np.abs(change).sum(), gain if size < tol else 1)
            better, beyond = (guess + correction).clip(0), float(np.abs(correction[top:]).sum())
            guess = handed_on(better / better.sum(), 0, 1e-15, better)[0]
            error = size + beyond + gain * wrong if found else math.inf
            progress.advance()
            if found and size + beyond < max(tol / 1000, gain * wrong / 4):
                break
    return guess, error
