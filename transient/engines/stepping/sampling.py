"""Sample paths through the steps."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.flow import Flow, interpolation
from transient.engines.forward.generator import Generator
from transient.engines.simulation.thinning import Listed, thinned
from transient.engines.simulation.walk import Table, Walk
from transient.engines.stepping.march import place
from transient.engines.stepping.shifts import excess_after
from transient.engines.stepping.step import Step
from transient.engines.stepping.varying import Varying
from transient.numerics.progress import counted


def expected_events(steps: Sequence[Step], horizon: float) -> float:
    """Roughly how many events a path has: twice as many as would leave the lowest levels."""
    events = 0.0
    for step in steps:
        moves = step.chain.transitions(1)
        pace = np.bincount(moves.state, moves.rate * np.maximum(moves.to_level, 1)).max(initial=0)
        events, horizon = events + 2 * pace * min(step.duration, horizon), max(horizon - step.duration, 0)
    return events


def sample(
    steps: Sequence[Step], t: NDArray, start: NDArray, paths: int, rng: "np.random.Generator"
) -> tuple[NDArray, NDArray]:
    """The levels and the phases, each [path, time], at the ascending times t, from start[level, state]."""
    index, since = place(steps, t)
    walk, (levels, phases) = Walk.drawn(start, paths, rng), np.zeros((2, paths, len(t)), int)
    level, state, bounds, tables = walk.level, walk.phase, index.searchsorted(np.arange(len(steps) + 1)), {}
    for k, step in enumerate(counted(steps[: index[-1] + 1], "simulating", "steps", int(index[-1]) + 1)):
        if k:
            level, state = _entered(step, steps[k - 1], level, state, rng)
        own, width = slice(bounds[k], bounds[k + 1]), step.chain.width
        times = np.append(since[own], step.duration) if k < index[-1] else since[own]
        if isinstance(step, Varying):
            weights = lambda t, step=step: interpolation((step.offset + t) / step.span)  # noqa: E731
            states = thinned(partial(_listed, step), weights, level * width + state, times, rng)
        else:
            if step.chain not in tables:
                tables[step.chain] = Table(step.staged._rules)
            states = Walk(level, state, np.full(paths, np.inf)).observed(tables[step.chain], times, rng)
        seen_level, seen_state = np.divmod(states, width)
        levels[:, own] = seen_level[:, : own.stop - own.start]
        phases[:, own] = 0 if step.excess else step.chain.phase_of[seen_state[:, : own.stop - own.start]]
        level, state = seen_level[:, -1].copy(), seen_state[:, -1].copy()
    return levels, phases


def _listed(step: Varying, states: int) -> Listed:
    width = step.chain.width
    moves = [model._chain.transitions(states // width + 1) for model in step.models]
    levels = max(states // width, *(int(one.to_level.max(initial=0)) for one in moves)) + 1
    flow = Flow([Generator(one, levels, width) for one in moves], step.span)
    return flow.source, flow.target, flow.rates


def _entered(
    step: Step, before: Step, level: NDArray, state: NDArray, rng: "np.random.Generator"
) -> tuple[NDArray, NDArray]:
    """The paths' states just after a change."""
    if step.shift is not None and before.shift is not None:
        return level, excess_after(level, state, before.shift, step.shift)
    if step.chain.rules.resolve is None:
        return level, state
    width = step.chain.width
    old = level * width + state
    new = old.copy()
    for one in np.unique(old).tolist():
        chances = step.enter(np.eye(1, (one // width + 1) * width, one).reshape(-1, width), before).ravel()
        if chances[one] != 1:
            new[old == one] = rng.choice(
                len(chances), np.count_nonzero(old == one), p=chances / chances.sum()
            )
    return np.divmod(new, width)
