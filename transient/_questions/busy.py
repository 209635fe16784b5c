"""The length of a busy period: a passage down to level 0, from wherever the rules first lead out of it.

Three models have their own. With z = 1 - w the root of z = d(s + λw), a server that starts with N customers
and those who come during a start-up of rate ν has the transform z^N·ν/(ν + λw). For GI/M/1 the same root,
with the interarrival law and μ, gives μw/(s + μw). With pairs, a held customer counts as present.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient._chain import Chain
from transient._models.markov import solver
from transient._models.paired import PairedArrivalQueue
from transient._models.startup import StartupQueue
from transient._models.working_vacation import GIM1
from transient._questions.curve import Curve
from transient._questions.passage import Passage, absorption, chain_of, distribution, entrance, fall
from transient._ringing import ringing
from transient._roots import busy_root
from transient._series import geometric_sum
from transient._start import read_start

if TYPE_CHECKING:
    from transient._queue import Queue

_NEVER = "no busy period ever begins, because no one arrives; give an arrival rate above 0"


def busy_period(queue: "Queue", t: ArrayLike, phase: Hashable | None, tol: float | None) -> Curve:
    """Carry out `Queue.busy_period`."""
    empty, at_zero = read_start(queue._rules, 0, phase), 0.0
    if isinstance(queue, StartupQueue):
        passage, at_zero = _from_startup(queue)
    elif isinstance(queue, GIM1):
        passage = _between_renewals(queue)
    else:
        chain = chain_of(queue._rules, "busy_period")
        start = _opening(chain, chain.expand(empty))
        if isinstance(queue, PairedArrivalQueue):
            if not empty[0, 0]:
                raise ValueError(
                    "phase must be 'clear', as a held customer counts as present; "
                    "for the time until the server runs out of work, use first_passage with to=0"
                )
            passage = entrance(queue, start, 0, [0])
        else:
            passage = fall(queue, start, 0) if queue._rules.clock is None else absorption(chain, start, 0)
    return distribution(queue, t, [passage], tol, "P(busy period over)", at_zero=at_zero)


def _opening(chain: Chain, empty: NDArray) -> NDArray:
    """The distribution [level, state] just after level 0 is first left, given that it is."""
    moves = chain.transitions(1)
    up = moves.to_level > 0
    if not up.any():
        raise ValueError(_NEVER)
    almost_zero = np.array([1e-60 * moves.rate.min()], complex)
    stays = solver.transform(Chain(replace(chain.rules, capacity=0)), almost_zero, empty, 0)[0, :, 0].real
    start = np.zeros((moves.to_level.max() + 1, chain.width))
    np.add.at(start, (moves.to_level[up], moves.to_state[up]), (stays[moves.state] * moves.rate)[up])
    if not start.any():
        raise ValueError(f"{_NEVER}, or another phase")
    return start / start.sum()


def _from_startup(queue: StartupQueue) -> tuple[Passage, float]:
    """The time in phase "busy", and the chance that it is zero."""
    law, rate = queue.service, queue.arrival_rate
    if not rate:
        raise ValueError(_NEVER)

    def whole(w: NDArray) -> NDArray:
        return geometric_sum(1 - w, queue.threshold)[1] / (1 + rate * w / queue.startup_rate)

    passage = Passage(
        lambda s: whole(busy_root(law, rate, s)), lambda t: ringing(t, queue.threshold + 1, 1 / law.mean), 1
    )
    return passage, float(whole(law._survival(np.zeros(1)))[0])


def _between_renewals(queue: GIM1) -> Passage:
    """An arrival that finds the system empty brings with it those that follow after no time at all."""
    law, rate = queue.interarrival, queue.service_rate
    return Passage(lambda s: 1 / (1 + s / (rate * busy_root(law, rate, s))), lambda t: ringing(t, 2, rate), 1)
