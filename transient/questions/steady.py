"""The steady state of any model, on as many levels as it takes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from transient.model.base import Equilibrium, Model
from transient.model.limits import MOST_LEVELS
from transient.numerics import arguments
from transient.results.steady import SteadyState, UnstableError

_TAIL = 1e-12  # left unlisted by default
_MOST_BY_DEFAULT = 2**17  # levels


def require_stable(model: Model) -> None:
    """Raise the error that says why there is no steady state, if there is none."""
    if not model._stable:
        raise getattr(model, "_obstacle", UnstableError)(model.load)


def steady_state(model: Model, n_max: int | None = None) -> SteadyState:
    """Carry out `Queue.steady_state`."""
    return tabulate(model, model._equilibrium, n_max, model)


def tabulate(
    queue: Model, equilibrium: Callable[[int], Equilibrium], n_max: int | None, source: Any
) -> SteadyState:
    """List ``equilibrium(n_max)``; with no `n_max`, as far as it takes to leave a negligible tail."""
    require_stable(queue)
    capacity = queue._rules.capacity
    if n_max is None and capacity is not None and capacity < _MOST_BY_DEFAULT:
        n_max = capacity
    top = 127 if n_max is None else arguments.whole("n_max", n_max, most=MOST_LEVELS)
    while True:
        with np.errstate(under="ignore"):
            joint, mean, variance = equilibrium(top)
        joint = np.maximum(joint.real, 0)
        tails = 1 - np.cumsum(joint.sum(axis=1), dtype=np.longdouble)
        if n_max is not None:
            break
        # Near load 1, rounding can keep the total short of one by more than the tail wanted.
        spent = tails[-1] < 1e-9 and tails[top // 2] - tails[-1] < _TAIL
        if tails[-1] < _TAIL or spent or top + 1 >= _MOST_BY_DEFAULT:
            top = int(
                np.argmax(tails <= max(tails[-1], 0 if not spent and tails[-1] >= _TAIL else 0.9 * _TAIL))
            )
            break
        top = 4 * top + 3
    tail = max(float(tails[top]), 0.0)
    return SteadyState(queue.phases, joint[: top + 1], tail, float(mean), max(float(variance), 0.0), source)
