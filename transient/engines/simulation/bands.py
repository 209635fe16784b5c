"""The frequency of each state over many paths, with confidence bands that all hold at once.

The count of paths in a state is binomial, so Clopper and Pearson's interval for its probability is exact.
Each interval gets an equal share of the risk (Bonferroni), which needs no independence between them.
"""

import numpy as np
from numpy.typing import NDArray

from transient.engines.simulation.walk import Table, Walk, expected_steps, generator
from transient.model.rules import Rules

_RISK = 1e-6  # that a right answer leaves some band
_EVENTS = 10_000_000  # about a second's work
_FEWEST_PATHS, _MOST_PATHS = 4_000, 400_000
_MOST_STEPS = 50_000
_AT_ONCE = 20_000  # paths: few enough for the cache


def frequencies(
    rules: Rules, t: NDArray, start: NDArray, joint: NDArray, rng: "int | np.random.Generator | None"
) -> tuple[NDArray, NDArray]:
    """Return the simulated joint[time, n, phase], and how far from it towards `joint` the truth may lie."""
    times, back = np.unique(t, return_inverse=True)
    table, rng = Table(rules), generator(rng)
    paths = paths_to_check(expected_steps(table, start, float(times[-1])), float(times[-1]))
    _, levels, phases = joint.shape
    width = (levels + 1) * phases  # with a last level for all the higher ones
    changes = np.zeros((len(times) + 1) * width, int)
    for done in range(0, paths, _AT_ONCE):
        for stay in Walk.drawn(start, min(_AT_ONCE, paths - done), rng).stays(table, times, rng):
            seen = np.flatnonzero(stay.stop > stay.first)
            state = np.minimum(stay.level[seen], levels) * phases + stay.phase[seen]
            np.add.at(changes, stay.first[seen] * width + state, 1)
            np.add.at(changes, stay.stop[seen] * width + state, -1)
    counts = changes.reshape(-1, levels + 1, phases).cumsum(axis=0)[back, :levels]
    return banded(counts, paths, joint, len(times))


def banded(counts: NDArray, paths: int, joint: NDArray, times: int) -> tuple[NDArray, NDArray]:
    """The same from counts[time, n, phase] of so many paths, at so many different times."""
    expected = counts / paths
    below = np.where(joint < expected, counts, paths - counts)
    return expected, _margins(below, paths, _RISK / (2 * times * counts[0].size))


def paths_to_check(steps: float, horizon: float) -> int:
    """How many paths a check can afford, with so many events up to `horizon`. Too few are refused."""
    if steps > _MOST_STEPS:
        raise ValueError(
            f"t reaches {horizon:g}, which takes about {steps:.2g} events on each simulated path, past the "
            f"limit of {_MOST_STEPS:,} for a check; check times up to "
            f"{0.8 * horizon * _MOST_STEPS / steps:.2g}, and compare later ones with steady_state()"
        )
    return int(np.clip(_EVENTS / steps, _FEWEST_PATHS, _MOST_PATHS))


def _margins(counts: NDArray, paths: int, risk: float) -> NDArray:
    """How far below counts/paths a probability can lie, but for the `risk`."""
    from scipy.special import betaincinv

    met = np.flatnonzero(np.bincount(counts.ravel())[1:]) + 1
    margins = np.zeros(paths + 1)
    margins[met] = met / paths - betaincinv(met, paths - met + 1, risk)
    return margins[counts]
