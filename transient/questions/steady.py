"""The steady state of any model, on as many levels as it takes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.model.base import Equilibrium, Model
from transient.model.limits import MOST_LEVELS
from transient.numerics import arguments
from transient.numerics.accuracy import warn
from transient.results.solution import PROMISED
from transient.results.steady import TOLERANCE, SteadyState

_TAIL = 1e-12  # left unlisted by default
_SUBTRACTED = 1e-5  # a smaller tail loses digits as one minus the rest


def require_stable(model: Model) -> None:
    """Raise the error that says why there is no steady state, if there is none."""
    if model._obstacle is not None:
        raise model._obstacle(model.load)


def steady_state(model: Model, n_max: int | None = None) -> SteadyState:
    """Carry out `Queue.steady_state`."""
    return tabulate(model, model._equilibrium, n_max, model)


def tabulate(
    queue: Model, equilibrium: Callable[[int], Equilibrium], n_max: int | None, source: Any
) -> SteadyState:
    """List ``equilibrium(n_max)``; with no `n_max`, as far as it takes to leave a negligible tail."""
    require_stable(queue)
    capacity = queue._rules.capacity
    if n_max is None and capacity is not None and capacity < queue._most_steady_levels:
        n_max = capacity
    top = 127 if n_max is None else arguments.whole("n_max", n_max, most=MOST_LEVELS)
    while True:
        with np.errstate(under="ignore"):
            joint, mean, variance = equilibrium(top)
        defect, joint = -float(joint.real.min()), np.maximum(joint.real, 0)
        tails = 1 - np.cumsum(joint.sum(axis=1), dtype=np.longdouble)
        if n_max is not None:
            break
        # Near load 1, rounding can keep the total short of one by more than the tail wanted.
        spent = tails[-1] < 1e-9 and tails[top // 2] - tails[-1] < _TAIL
        if tails[-1] < _TAIL or spent or top + 1 >= queue._most_steady_levels:
            top = int(
                np.argmax(tails <= max(tails[-1], 0 if not spent and tails[-1] >= _TAIL else 0.9 * _TAIL))
            )
            break
        top = 4 * top + 3
    tail, p = max(float(tails[top]), 0.0), joint.sum(axis=1)
    error = max(_rounding(queue), defect, float(-tails[-1]))
    if tails[-1] < 1e-11 and math.isfinite(variance):  # the formula for the mean must agree with the levels
        gap = abs(mean - p @ np.arange(len(p))) - 10 * math.sqrt(abs(tails[-1]) * (variance + mean**2))
        error = max(error, gap / max(mean, 1) / PROMISED)
    if tail < _SUBTRACTED:
        tail = _small_tail(queue, equilibrium, p, top, tail)
    steady = SteadyState(queue.phases, joint[: top + 1], tail, float(mean), max(float(variance), 0.0), source)
    vars(steady)["error"] = error = math.inf if math.isnan(tail + mean + variance) else float(error)
    if error > TOLERANCE:
        warn(
            f"the steady state missed the tolerance {TOLERANCE:g}; the error may reach {error:.1e}, and "
            f"{PROMISED * error:.1e} relative to the mean. A load so close to 1 magnifies the rounding of the rates."
        )
    return steady


def _rounding(queue: Model) -> float:
    """The error from the rounding of the rates and of the laws' transforms, which a load near 1 magnifies."""
    unit = 1e-13 if queue._rules.general_law else 2e-15
    gap = 1 - queue.load if queue._rules.capacity is None and queue.load < 1 else 1
    return unit * (min(1 / gap, 30) + 1 / gap / PROMISED)


def _small_tail(
    queue: Model, equilibrium: Callable[[int], Equilibrium], p: NDArray, top: int, rough: float
) -> float:
    """The probability above `top` as a sum of further levels, or the `rough` value if they are too many."""
    capacity = queue._rules.capacity
    most = (2**9 if queue._by_rules else 2**13) if queue._rules.general_law else 2 * MOST_LEVELS
    while True:
        beyond = p[top + 1 :]
        total = float(beyond.sum())
        ended = len(beyond) > 32 and beyond[3 * len(beyond) // 4 :].sum() <= 1e-10 * total
        if (ended and abs(total - rough) < 1e-10) or len(p) > (math.inf if capacity is None else capacity):
            return total
        if ended or len(p) > most:
            return rough
        with np.errstate(under="ignore"):
            p = np.maximum(
                equilibrium(min(top + 3 * len(beyond) + top + 64, capacity or 3 * most))[0].real, 0
            ).sum(axis=1)
