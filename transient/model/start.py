"""Turns the user's `initial` and `phase` into a distribution start[level, phase]."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.model.limits import MOST_LEVELS
from transient.model.rules import Rules
from transient.numerics import arguments


class Steady(Protocol):
    """What a start needs of a steady state."""

    @property
    def phases(self) -> tuple[Hashable, ...]: ...

    def _in_full(self) -> NDArray:
        """joint[n, phase], on enough levels to leave no tail to speak of."""


Initial = int | ArrayLike | Mapping[int, float] | Steady

_SLACK = 1e-8  # lets a row of an earlier solution, with its small tail, serve as a start


def read_start(rules: Rules, initial: Any, phase: object) -> NDArray[np.float64]:
    """Return the start, cut after its last occupied level, with states that are left at once resolved."""
    if hasattr(initial, "_in_full"):
        whole = initial._in_full()
        initial = whole if initial.phases == rules.phases and phase is None else whole.sum(axis=1)
    if hasattr(initial, "joint"):
        raise TypeError(
            "initial is a whole Solution; pass the row of its joint for one time, such as joint[-1]"
        )
    if isinstance(initial, Mapping):
        initial = _by_level(initial)
    labels = np.asarray(getattr(initial, "index", ()))  # of a pandas object
    if labels.dtype.kind in "iuf" and not np.array_equal(labels, np.arange(len(labels))):
        raise ValueError(
            "initial has an index other than 0, 1, 2, …; pass initial.to_dict() if those labels are the "
            "levels, or initial.to_numpy() if they are not"
        )
    column = 0 if phase is None else arguments.choice("phase", phase, rules.phases)
    if not isinstance(initial, list | tuple) and np.ndim(initial) == 0:
        if not isinstance(initial, numbers.Real | np.ndarray):
            raise TypeError(
                f"initial must be a level, an array or mapping of probabilities, or a steady state, not {initial!r:.60}"
            )
        start = np.zeros((arguments.whole("initial", initial, most=MOST_LEVELS) + 1, len(rules.phases)))
        start[-1, column] = 1
    else:
        start = _distribution(arguments.probabilities("initial", initial, slack=_SLACK), rules, phase, column)
    if rules.resolve is not None:
        for n, i in np.argwhere(start).tolist():
            level, to = rules.resolve(n, rules.phases[i])
            share, start[n, i] = start[n, i], 0
            start[level, rules.phases.index(to)] += share
    if rules.capacity is not None and len(start) > rules.capacity + 1:
        raise ValueError(
            f"initial reaches level {len(start) - 1}, but the system holds at most {rules.capacity}"
        )
    if rules.admit is not None:
        rules.admit(start)
    return start


def _by_level(chances: Mapping[Any, Any]) -> NDArray[np.float64]:
    levels = [arguments.whole("a level in initial", level, most=MOST_LEVELS) for level in chances]
    given = arguments.non_negative("initial", list(chances.values()))
    out = np.zeros((max(levels, default=0) + 1, *given.shape[1:]))
    out[levels] = given
    return out


def _distribution(given: NDArray, rules: Rules, phase: object, column: int) -> NDArray[np.float64]:
    count = len(rules.phases)
    if given.ndim == 1:
        start = np.zeros((len(given), count))
        start[:, column] = given
    elif given.shape[1:] != (count,):
        raise ValueError(
            f"initial must be a level or have shape [n] or [n, {count}], not {list(given.shape)}"
        )
    elif phase is not None:
        raise ValueError("phase cannot be given when initial already has a phase axis; leave it out")
    else:
        start = given
    top = arguments.whole("the top level of initial", np.flatnonzero(start.any(axis=1))[-1], most=MOST_LEVELS)
    return start[: top + 1]
