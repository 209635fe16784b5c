"""The length of a busy period: a passage down to level 0, from wherever the rules first lead out of it."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.rules.model import Ruled, Staged
from transient.model.base import Model, Passage
from transient.model.start import read_start
from transient.questions.passage import distribution, entrance, fall, require_chain
from transient.results.curve import Curve

_NEVER = "no busy period ever begins, because no one arrives; give an arrival rate above 0"


def busy_period(queue: Model, t: ArrayLike, phase: Hashable | None, tol: float | None) -> Curve:
    """Carry out `Queue.busy_period`."""
    empty = read_start(queue._rules, 0, phase)
    if not len(queue._rules.listed_moves.below(1).rate) and not len(queue._rules.listed_rings.below(1).rate):
        raise ValueError(_NEVER)
    passage = queue._busy_period(empty)
    if not isinstance(passage, Passage):
        require_chain(queue._rules, "busy_period")
        staged = (
            Staged(queue) if queue._rules.clocks else queue
        )  # a clock may be running when the period begins
        start = _opening(staged, queue._chain.expand(empty))
        passage = fall(staged, start, 0) if passage is None else entrance(queue, start, 0, passage)
    return distribution(queue, t, [passage], tol, "P(busy period over)")


def _opening(queue: Model, empty: NDArray) -> NDArray:
    """The distribution [level, phase] just after level 0 is first left, given that it is."""
    moves = queue._chain.transitions(1)
    up = moves.where(moves.to_level > 0)
    if not len(up.rate):
        raise ValueError(_NEVER)
    almost_zero = np.array([1e-60 * moves.rate.min()], complex)
    stays = Ruled(queue._rules.until(1, rising=True))._transform(almost_zero, empty, 0)[0, :, 0].real
    start = np.zeros((up.to_level.max() + 1, len(stays)))
    np.add.at(start, (up.to_level, up.to_state), stays[up.state] * up.rate)
    if not start.any():
        raise ValueError(f"{_NEVER}, or another phase")
    return start / start.sum()
