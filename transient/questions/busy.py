"""The length of a busy period: a passage down to level 0, from wherever the rules first lead out of it."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.rules.model import Ruled, Staged
from transient.model.base import Model, Passage
from transient.model.reach import reachable
from transient.model.rules import Rules
from transient.model.start import read_start
from transient.questions.passage import distribution, entrance, fall
from transient.results.curve import Curve

NEVER = "no busy period ever begins, because no one arrives; give an arrival rate above 0"
_UNDER_WAY = (
    "a busy period begins here part of the way through a clock, and what is left of {!r} by then has no law of its "
    "own; use first_passage(t, 0, initial, phase), which starts the clock afresh, or PhaseType.fit(law, phases)"
)


def busy_period(queue: Model, t: ArrayLike, phase: Hashable | None, tol: float | None) -> Curve:
    """Carry out `Queue.busy_period`."""
    empty, rules = read_start(queue._rules, 0, phase), queue._rules
    moves, rings = rules.listed_moves.below(1), rules.listed_rings.below(1)
    if not moves.to_level.any() and not rings.to_level.any():
        raise ValueError(NEVER)
    passage = queue._busy_period(empty)
    if not isinstance(passage, Passage):
        moves = moves.where(reachable(rules.until(1, rising=True), empty, 1)[0, moves.state])
        model = queue
        if ((moves.to_level > 0) & rules.keeps_clock(moves)).any():
            if rules.general_law:
                raise ValueError(_UNDER_WAY.format(rules.general_law))
            model, empty = Staged(queue), queue._chain.expand(empty)
        start = _opening(model._rules, empty)
        passage = fall(model, start, 0) if passage is None else entrance(queue, start, 0, passage)
    return distribution(queue, t, read_start(rules, 0, phase), [passage], tol, "P(busy period over)")


def _opening(rules: Rules, empty: NDArray) -> NDArray:
    """The distribution [level, phase] just after level 0 is first left, given that it is."""
    moves, rings = rules.listed_moves.below(1), rules.listed_rings.below(1)
    top = int(np.r_[moves.to_level, rings.to_level].max())
    stopped = Rules(
        rules.phases,
        lambda n, phase: () if n else rules.moves(n, phase),
        None,
        tuple(replace(c, rings=lambda n, phase: () if n else rules.rings(n, phase)) for c in rules.clocks),
        capacity=top,
    )
    slowest = min([*moves.rate, *(1 / min(law.mean, 1e30) for law in rules.laws)])
    start = Ruled(stopped)._transform(np.array([1e-60 * slowest], complex), empty, top)[..., 0].real.clip(0)
    start[0] = 0
    if not start.any():
        raise ValueError(f"{NEVER}, or another phase")
    return start / start.sum()
