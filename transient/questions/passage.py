"""The time until a level is first reached or passed.

The rules are made to stop at that level, and the chance of being there is the answer.
But a model that falls one level at a time, into states where it starts afresh, needs no new rules:
with P(s) the transforms of being in those states, the transforms f(s) of first entering each of them solve

    P(s) from the start = f(s) · P(s) from those states.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion.bounded import Problem
from transient.engines.inversion.curves import invert_curves
from transient.engines.rules.model import Ruled
from transient.model.base import Model, Passage
from transient.model.limits import MOST_LEVELS, MOST_STATES
from transient.model.rules import Rules
from transient.model.tolerance import tolerance
from transient.model.transitions import Transitions
from transient.numerics import arguments
from transient.numerics.bandwidth import cycle_bandwidth
from transient.numerics.birth_death import occupation
from transient.numerics.series import padded
from transient.questions.answer import answer
from transient.questions.probabilities import may_uniformise, require_chain
from transient.results.curve import Curve

PASSAGE_METHODS = ("auto", "euler", "uniformisation")

_MOST_TRANSITIONS = 20_000_000


def first_passage(
    queue: Model,
    t: ArrayLike,
    to: int,
    start: NDArray,
    direction: str | None,
    tol: float | None,
    method: str = "auto",
) -> Curve:
    """Check the arguments of `Queue.first_passage` and carry it out."""
    to, rules = arguments.whole("to", to, most=MOST_LEVELS), queue._rules
    arguments.choice("direction", direction, (None, "up", "down"))
    arguments.choice("method", method, PASSAGE_METHODS)
    level = np.arange(len(start))[:, None]
    below, above = (
        start * ((level < to) & (direction != "down")),
        start * ((level > to) & (direction != "up")),
    )
    at_once, label = float((start - below - above).sum()), f"P(level {to} reached)"
    parts = {True: below[:to] * (rules.capacity is None or to <= rules.capacity), False: above}
    parts = {rising: part for rising, part in parts.items() if part.any()}
    if method == "uniformisation" or (method == "auto" and may_uniformise(queue)):
        from transient.questions.sweeping import swept_passage

        require_chain(queue, method)
        given, wanted = arguments.times("t", t), tolerance(tol, rules.laws)
        if found := swept_passage(queue, given.reshape(-1), to, parts, wanted if method == "auto" else None):
            cure = "Its bound grows with the number of steps. Try a larger tol or method='auto'."
            return answer(given, found[0] + at_once, found[1], wanted, label, (), cause=cure)
    passages = [(_rise if rising else fall)(queue, part, to) for rising, part in parts.items()]
    return distribution(queue, t, start, passages, tol, label, certain=at_once)


def distribution(
    queue: Model,
    t: ArrayLike,
    start: NDArray,
    passages: list[Passage],
    tol: float | None,
    label: str,
    *,
    certain: float = 0.0,
) -> Curve:
    """`certain` plus the distribution functions of the passages."""
    given, laws = arguments.times("t", t), queue._rules.laws
    tol, value, error = tolerance(tol, laws), np.zeros((given.size, 1)), np.zeros((given.size, 1))
    if passages:
        problem = Problem(
            lambda s: (sum(one.transform(s) for one in passages) / s)[None],
            1,
            tol,
            lambda t: np.max([one.bandwidth(t) for one in passages], axis=0),
            max(one.footprint for one in passages),
        )
        value, error = invert_curves(
            problem,
            given.reshape(-1),
            np.array([sum(one.at_zero for one in passages)]),
            queue._timing(start)._replace(entry=math.inf, blurred=False),
        )
    return answer(given, value + certain, error, tol, label, laws)


def _rise(queue: Model, start: NDArray, to: int) -> Passage:
    """The passage from start[level, phase] up to `to` or beyond."""
    rules = queue._rules
    width = len(rules.phases) if rules.general_law else queue._chain.width
    if to * width > MOST_STATES:
        raise ValueError(
            f"to = {to:,} leaves {to * width:,} states below it, past the limit of {MOST_STATES:,}; lower it"
        )
    if rules.repeats_from is not None and rules.capacity is None:
        count = (to - rules.repeats_from) * len(rules.listed_moves.repeating[0].rate)
        if count > _MOST_TRANSITIONS:
            raise ValueError(
                f"to = {to:,} takes {count:,} transitions, past the limit of {_MOST_TRANSITIONS:,}; lower it"
            )
    if (moves := _steps_of_one(queue, to)) is not None:
        return _climb(moves, start, np.bincount(moves.level, moves.rate * (moves.to_level == to), to))
    return _stopped(rules.until(to, rising=True), padded(start, to), to)


def _steps_of_one(queue: Model, levels: int) -> Transitions | None:
    """The transitions out of so many levels, if they are those of a birth-and-death chain."""
    if len(queue._rules.phases) > 1 or any(law._order != 1 for law in queue._rules.laws):
        return None
    moves = queue._chain.transitions(levels)
    return moves if (np.abs(moves.to_level - moves.level) == 1).all() else None


def _climb(moves: Transitions, start: NDArray, exits: NDArray) -> Passage:
    """The same in a birth-and-death chain, whose levels can be solved side by side."""
    up, down = (
        np.bincount(moves.level, moves.rate * (moves.to_level - moves.level == jump), len(exits))[:, None]
        for jump in (1, -1)
    )
    fastest, start = float((up + down).max()), padded(start, len(exits))
    up[-1] = 0
    return Passage(
        lambda s: exits[-1] * occupation(up, down, exits[:, None] + s, start)[-1],
        _one_by_one(len(exits), fastest),
        len(exits),
    )


def _one_by_one(levels: int, fastest: float) -> Callable[[NDArray], NDArray]:
    """The bandwidth of a passage over so many levels of a birth-and-death chain.

    Each level takes a mixture of exponential times, so a passage that ends around t is spread
    over at least t/√levels, and never comes round again.
    """
    return partial(cycle_bandwidth, steps=levels**0.5 + 1, rate=fastest)


def fall(queue: Model, start: NDArray, to: int) -> Passage:
    """The passage from start[level, phase] down to `to` or below."""
    if queue._by_rules or (phases := _fresh_phases(queue._rules, to)) is None:
        return _stopped(queue._rules.until(to, rising=False), start, to)
    passage = entrance(queue, start, to, phases)
    if _steps_of_one(queue, len(start) + 1) is None:
        return passage
    return passage._replace(bandwidth=_one_by_one(len(start) - to, queue._fastest))


def _fresh_phases(rules: Rules, to: int) -> list[int] | None:
    """The phases in which a fall ends at `to`, if it cannot jump over it and leaves no clock half run."""
    top = rules.capacity or max(rules.repeats_from or 0, to) + 2
    levels = {*range(to + 1, min(to + 100, top) + 1), top}
    falls = [n - move[0] for n in levels for p in rules.phases for move in rules.moves(n, p) if move[2] > 0]
    if not rules.clocks:
        return list(range(len(rules.phases))) if max(falls, default=0) <= 1 else None
    rings = [(n, *ring[:2]) for n in levels for phase in rules.phases for ring in rules.rings(n, phase)]
    if max(falls, default=0) > 0 or any(level != n - 1 for n, level, _ in rings):
        return None
    return sorted({rules.phases.index(phase) for _, level, phase in rings if level == to})


def entrance(queue: Model, start: NDArray, level: int, phases: list[int]) -> Passage:
    """The first entrance into any of the states (level, phase), in which the model starts afresh."""
    restarts = np.zeros((len(phases), level + 1, start.shape[1]))
    restarts[np.arange(len(phases)), level, phases] = 1
    mass = start.sum()

    def transform(s: NDArray) -> NDArray:
        first, *again = (s * queue._transform(s, x, level)[level, phases] for x in (start / mass, *restarts))
        system = np.transpose(again)
        found = np.isfinite(system).all(axis=(1, 2))
        total = np.full_like(s, np.nan)
        total[found] = np.linalg.solve(system[found], first.T[found, :, None]).sum(axis=(1, 2))
        return mass * total

    return Passage(transform, partial(queue._bandwidth, start=start), queue._footprint(start, level))


def _stopped(rules: Rules, start: NDArray, level: int) -> Passage:
    """The time until rules that stop at `level` have done so."""
    model = Ruled(rules)
    return Passage(
        lambda s: s * model._transform(s, start, level)[level].sum(axis=0),
        partial(model._bandwidth, start=start),
        min(start.size, 4096),  # the engine bounds its own memory, and is quicker with many nodes
    )
