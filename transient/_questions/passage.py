"""The time until a level is first reached or passed.

Upwards, the rules are cut off below the level, and what leaves them has arrived. Downwards, the level is made
absorbing. But a model that falls one level at a time, into states where it starts afresh, needs no new rules:
with P(s) the transforms of being in those states, the transforms f(s) of first entering each of them solve

    P(s) from the start = f(s) · P(s) from those states.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion._bounded import Problem
from transient import _arguments
from transient._accuracy import tolerance
from transient._chain import Chain, Transitions
from transient._curves import invert_curves
from transient._limits import MOST_LEVELS
from transient._models.markov import ChainQueue, solver
from transient._models.markov.limits import MOST_STATES
from transient._models.mmc import MMc
from transient._models.mmc_fraction import occupation
from transient._questions.answer import answer
from transient._questions.curve import Curve
from transient._ringing import ringing
from transient._rules import Rules
from transient._series import padded

if TYPE_CHECKING:
    from transient._queue import Queue

_MOST_TRANSITIONS = 20_000_000


class Passage(NamedTuple):
    """A time T: its transform E[e^{-sT}] at nodes, and what a `Problem` needs to know besides."""

    transform: Callable[[NDArray], NDArray]
    bandwidth: Callable[[NDArray], NDArray]
    footprint: int


def first_passage(
    queue: "Queue", t: ArrayLike, to: int, start: NDArray, direction: str | None, tol: float | None
) -> Curve:
    """Check the arguments of `Queue.first_passage` and carry it out."""
    to, rules = _arguments.whole("to", to, most=MOST_LEVELS), queue._rules
    _arguments.choice("direction", direction, (None, "up", "down"))
    level = np.arange(len(start))[:, None]
    below, above = (
        start * ((level < to) & (direction != "down")),
        start * ((level > to) & (direction != "up")),
    )
    passages = []
    if below.any() and (rules.capacity is None or to <= rules.capacity):
        chain = chain_of(rules, "first_passage upwards")
        passages.append(_rise(chain, chain.expand(below[:to]), to))
    if above.any():
        passages.append(fall(queue, above, to))
    at_once = float((start - below - above).sum())
    return distribution(queue, t, passages, tol, f"P(level {to} reached)", certain=at_once)


def distribution(
    queue: "Queue",
    t: ArrayLike,
    passages: list[Passage],
    tol: float | None,
    label: str,
    *,
    certain: float = 0.0,
    at_zero: float = 0.0,
) -> Curve:
    """`certain` plus the distribution functions of the passages, which together begin at `at_zero`."""
    given, law = _arguments.times("t", t), queue._rules.law
    tol, value, error = tolerance(tol, law), np.zeros((given.size, 1)), np.zeros((given.size, 1))
    if passages:
        problem = Problem(
            lambda s: (sum(one.transform(s) for one in passages) / s)[None],
            1,
            tol,
            lambda t: np.max([one.bandwidth(t) for one in passages], axis=0),
            max(one.footprint for one in passages),
        )
        value, error = invert_curves(problem, given.reshape(-1), np.array([at_zero]), law)
    return answer(given, value + certain, error, tol, label, law)


def chain_of(rules: Rules, question: str) -> Chain:
    """The Markov chain of the rules, without which `question` is not offered."""
    if not rules.markovian:
        raise ValueError(
            f"{question} is not offered for this model with {rules.law!r}; use a phase-type law "
            "(Exponential, Erlang, HyperExponential or PhaseType), or estimate it with simulate"
        )
    return Chain(rules)


def _rise(chain: Chain, start: NDArray, to: int) -> Passage:
    """The passage from start[level, state] up to `to` or beyond."""
    rules = chain.rules
    if to * chain.width > MOST_STATES:
        raise ValueError(
            f"to = {to:,} leaves {to * chain.width:,} states below it, past the limit of {MOST_STATES:,}; lower it"
        )
    if rules.repeats_from is not None and rules.capacity is None:
        count = (to - rules.repeats_from) * len(chain.repeating[0].rate)
        if count > _MOST_TRANSITIONS:
            raise ValueError(
                f"to = {to:,} takes {count:,} transitions, past the limit of {_MOST_TRANSITIONS:,}; lower it"
            )
    moves = chain.transitions(to)
    out = moves.to_level >= to
    exits = np.bincount((moves.level * chain.width + moves.state)[out], moves.rate[out], to * chain.width)
    if chain.width == 1 and (np.abs(moves.to_level - moves.level) == 1).all():
        return _climb(moves, start, exits)
    edge = None if rules.capacity is not None else rules.repeats_from
    cut = Chain(replace(rules, capacity=to - 1, repeats_from=edge))
    return Passage(
        lambda s: exits @ solver.transform(cut, s, start, to - 1).reshape(-1, len(s)),
        partial(solver.bandwidth, cut, start=padded(start, to)),  # the climb, too, has a regular pace
        min(len(exits), 4096),  # the solver bounds its own memory, and is quicker with many nodes
    )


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
    return partial(ringing, steps=levels**0.5 + 1, rate=fastest)


def fall(queue: "Queue", start: NDArray, to: int) -> Passage:
    """The passage from start[level, phase] down to `to` or below."""
    if (phases := fresh_phases(queue, to)) is not None:
        passage = entrance(queue, start, to, phases)
        if isinstance(queue, MMc):
            return passage._replace(bandwidth=_one_by_one(len(start) - to, queue._fastest))
        return passage
    chain = chain_of(queue._rules, "first_passage downwards")
    return absorption(chain, chain.expand(start), to)


def fresh_phases(queue: "Queue", to: int) -> list[int] | None:
    """The phases in which a fall ends at `to`, if it cannot jump over it and leaves no clock half run."""
    rules = queue._rules
    if isinstance(queue, ChainQueue):  # it has no quicker transform than that of new rules
        return None
    top = rules.capacity or max(rules.repeats_from or 0, to) + 2
    levels = {*range(to + 1, min(to + 100, top) + 1), top}
    falls = [n - move[0] for n in levels for p in rules.phases for move in rules.moves(n, p) if move[2] > 0]
    if rules.clock is None:
        return list(range(len(rules.phases))) if max(falls, default=0) <= 1 else None
    rings = [(n, *rules.clock.rings(n, phase)) for n in levels for phase in rules.clock.phases]
    if max(falls, default=0) > 0 or any(level != n - 1 for n, level, _ in rings):
        return None
    return sorted({rules.phases.index(phase) for _, level, phase in rings if level == to})


def entrance(queue: "Queue", start: NDArray, level: int, phases: list[int]) -> Passage:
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


def absorption(chain: Chain, start: NDArray, to: int) -> Passage:
    """The passage from start[level, state] down to `to` or below, which becomes a level 0 with no way out."""
    rules, clock, edge = chain.rules, chain.rules.clock, None

    def moves(n: int, phase: Hashable) -> Iterator[tuple[int, Hashable, float]]:
        for level, to_phase, rate in rules.moves(n + to, phase) if n else ():
            yield max(level - to, 0), to_phase, rate

    def rings(n: int, phase: Hashable) -> tuple[int, Hashable]:
        assert clock is not None
        level, to_phase = clock.rings(n + to, phase) if n else (0, phase)
        return max(level - to, 0), to_phase

    if rules.capacity is None and rules.repeats_from is not None:
        edge = max(rules.repeats_from - to, -int(chain.repeating[0].to_level.min(initial=-1)))
    capacity = None if rules.capacity is None else rules.capacity - to
    cut = Chain(Rules(rules.phases, moves, edge, clock and replace(clock, rings=rings), capacity))
    start = start[to:]
    return Passage(
        lambda s: s * solver.transform(cut, s, start, 0)[0].sum(axis=0),
        partial(solver.bandwidth, cut, start=start),
        min(start.size, 4096),
    )
