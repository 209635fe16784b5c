"""A bound on the frequencies in a Markov chain's probabilities, which tells a Fourier series how far it must look.

A cycle of m exponential steps, each of rate at most q, has eigenvalues q(e^{2πik/m} - 1), and no chain whose
cycles are that short and that slow oscillates more persistently (Dmitriev and Dynkin, 1946). A mode of
frequency ω therefore decays at a rate of at least ωπ/m and at least ω²/2q. It is invisible, below e^{-25},
once either rate exceeds 25/t.
"""

import numpy as np
from numpy.typing import NDArray


def cycle_bandwidth(t: NDArray, steps: float, rate: float) -> NDArray[np.float64]:
    """The highest angular frequency left at the times t by `steps` steps in a row, each at up to `rate`."""
    return np.minimum(8 * steps / t, np.sqrt(50 * rate / t))


def renewal_bandwidth(t: NDArray, stages: float, rate: float) -> NDArray[np.float64]:
    """The same for renewals by a law of so many stages. Its eigenvalues lie within `rate` of -`rate`."""
    return np.minimum(cycle_bandwidth(np.maximum(t, 1e-3 / rate), stages, rate), rate)


def front_bandwidth(t: NDArray, backlog: int, rate: float, load: float) -> NDArray[np.float64]:
    """The frequencies of the front that a backlog makes while it is served at `rate`.

    A front has no isolated peak for a series to miss, so this is only a first guess, and zero once the
    backlog has surely gone.
    """
    return np.where(t * rate * max(1 - load, 0.1) < 2 * backlog, cycle_bandwidth(t, backlog, rate), 0.0)
