"""The total variation between the levels at time t and in the steady state, Σ_n (π_n - p_n(t))⁺.

The levels above the last one listed add at least (Π - P)⁺ and at most Π, where Π and P are the two tails. So
levels are added until either tail is negligible, and a long backlog needs no more of them than π does.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.inversion.curves import invert_measures
from transient.model.base import Model
from transient.model.limits import check_busy
from transient.model.tolerance import advice, tolerance
from transient.numerics import arguments
from transient.numerics.series import padded
from transient.questions.answer import answer
from transient.questions.steady import steady_state
from transient.results.curve import Curve

_MOST_LEVELS, _MOST_LEVELS_GENERAL = 2**20 - 2**16, 2**14
_ROOM = 2**23  # probabilities held at once


class Distance:
    """The distance of one queue from one start, at any times."""

    def __init__(self, queue: Model, start: NDArray) -> None:
        check_busy(queue._busy_by(math.inf), "lower arrival_rate")
        self._queue, self._start = queue, start
        self._steady = steady_state(queue, 255)
        self._most = _MOST_LEVELS_GENERAL if queue._rules.general_law else _MOST_LEVELS
        self.cut_short = False  # whether a tail has been too long to list

    def __call__(self, t: NDArray, tol: float, *, phases: bool = False) -> tuple[NDArray, NDArray]:
        """The distance and its error at the 1-D times t: over the levels, or over levels and `phases`."""
        value, error, rows, levels = np.empty(len(t)), np.empty(len(t)), np.argsort(t), 256
        while len(rows):
            if len(self._steady.joint) < levels:
                self._steady = steady_state(self._queue, levels - 1)
            tails = self._steady.tail + np.append(self._steady.p[:0:-1].cumsum()[::-1], 0)
            count = min(int(np.count_nonzero(tails > tol / 8)) + 1, levels)
            steady = self._steady.joint[:count] if phases else self._steady.p[:count]
            unlisted = np.empty(len(t))
            for part in np.array_split(rows, -(-len(rows) * steady.size // _ROOM)):
                if len(part):
                    value[part], error[part], unlisted[part] = self._listed(
                        t[part], steady, tails[count - 1], tol
                    )
            rows = rows[unlisted[rows] > np.maximum(tol / 2, error[rows] - unlisted[rows])]
            if count < levels or levels >= self._most:
                self.cut_short |= bool(len(rows))
                break
            levels = min(4 * levels, self._most)
        return value, error

    def _listed(
        self, t: NDArray, steady: NDArray, tail: float, tol: float
    ) -> tuple[NDArray, NDArray, NDArray]:
        """The distance, its error, and the part of that which is due to the levels not listed."""
        queue, start, top = self._queue, self._start, len(steady) - 1

        def flat(joint: NDArray) -> NDArray:
            return joint.reshape(steady.size, *joint.shape[2:]) if steady.ndim == 2 else joint.sum(axis=1)

        def transform(s: NDArray) -> NDArray:
            return flat(queue._transform(s, start, top))

        # The inversion bounds the 2-norm of the errors and their sum, and half their 1-norm is needed too.
        spread = math.sqrt(steady.size) / 2 + 1.5
        at_zero = flat(padded(start, top + 1))
        p, error = invert_measures(queue, start, top, transform, at_zero, t, tol / (2 * spread))
        beyond = np.maximum(1 - p.sum(axis=1), 0)
        value = np.maximum(steady.ravel() - p, 0).sum(axis=1) + np.maximum(tail - beyond, 0)
        unlisted = np.minimum(tail, beyond)
        return value, spread * (error[:, 0] + 1e-15) + unlisted, unlisted

    def advice(self, tol: float) -> str:
        """The likely cause of a miss, and what to try."""
        if self.cut_short:
            return f"The tail reaches past the limit of {self._most:,} levels. Try a larger tol."
        return advice(tol, self._queue._rules.laws)


def distance_to_steady_state(queue: Model, t: ArrayLike, start: NDArray, tol: float | None) -> Curve:
    """Check the arguments of `Queue.distance_to_steady_state` and carry it out."""
    given, tol = arguments.times("t", t), tolerance(tol, queue._rules.laws)
    distance = Distance(queue, start)
    value, error = distance(given.reshape(-1), tol)
    label = "distance to the steady state"
    return answer(given, value[:, None], error[:, None], tol, label, (), cause=distance.advice(tol), log=True)
