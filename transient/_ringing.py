"""A bound on the frequencies in a queue's curves, which tells a Fourier series how far it must look.

A cycle of m exponential steps, each of rate at most q, has eigenvalues q(e^{2πik/m} - 1), and no chain whose
cycles are that short and that slow oscillates more persistently (Dmitriev and Dynkin, 1946). A mode of
frequency ω therefore decays at a rate of at least ωπ/m and at least ω²/2q. It is invisible, below e^{-25},
once either rate exceeds 25/t.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from inversion._bounded import Problem

if TYPE_CHECKING:
    from transient.laws import Law


def ringing(t: NDArray, steps: float, rate: float) -> NDArray[np.float64]:
    """The highest angular frequency left at the times t by `steps` steps in a row, each at up to `rate`."""
    return np.minimum(8 * steps / t, np.sqrt(50 * rate / t))


def law_ringing(t: NDArray, stages: float, rate: float) -> NDArray[np.float64]:
    """The same for renewals by a law of so many stages. Its eigenvalues lie within `rate` of -`rate`."""
    return np.minimum(ringing(np.maximum(t, 1e-3 / rate), stages, rate), rate)


def draining(t: NDArray, backlog: int, rate: float, load: float) -> NDArray[np.float64]:
    """The frequencies of the front that a backlog makes while it is served at `rate`.

    A front has no isolated peak for a series to miss, so this is only a first guess, and zero once the
    backlog has surely gone.
    """
    return np.where(t * rate * max(1 - load, 0.1) < 2 * backlog, ringing(t, backlog, rate), 0.0)


def with_ringing(problem: Problem, law: "Law | None") -> Problem:
    """The problem, with the frequencies that the law adds to its bandwidth."""
    if law is None:
        return problem
    own = problem.bandwidth
    return replace(problem, bandwidth=lambda t: np.maximum(own(t), law._bandwidth(t)))
