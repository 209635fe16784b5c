"""Which series to use where a law puts kinks or jumps in the curves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from inversion.bounded import CHEAP_NODES, WINDOW_RATIO, Problem, invert_bounded, invert_on_lattice
from transient.laws import Empirical, Law

Attempt = Callable[[NDArray, NDArray], NDArray]  # fills the values at the times, and returns the errors


def with_renewals(problem: Problem, laws: Sequence[Law]) -> Problem:
    """The problem, with the frequencies at which the laws' renewals oscillate added to its bandwidth."""
    bounds = [problem.bandwidth, *(law._bandwidth for law in laws)]
    return (
        replace(problem, bandwidth=lambda t: reduce(np.maximum, (bound(t) for bound in bounds)))
        if laws
        else problem
    )


def invert_with_kinks(
    problem: Problem, t: NDArray, value: NDArray, laws: Sequence[Law], entry: float
) -> NDArray:
    """As `invert_bounded`. The law's first duration begins at a rate of at most `entry`, or at once."""
    (law,) = laws
    problem, step = replace(problem, smooth=False, enough=problem.tol), law._lattice
    coarse = step is not None and step > 0.03 * law.mean
    if coarse or not law._has_atoms:  # more accuracy than the loose default is usually cheap
        problem = replace(problem, tol=min(problem.tol, 1e-9))
    ringing = with_renewals(problem, laws)
    plain: Attempt = partial(invert_bounded, ringing)
    if isinstance(law, Empirical):
        plain = partial(_samples, problem, law, entry)
    if step is None or (isinstance(law, Empirical) and step < 1e-6 * law.mean):  # too fine to be of use
        return plain(t, value)
    lattice = partial(invert_on_lattice, ringing, step=step, scale=min(law.mean, 1e6 * step))
    if not law._has_atoms:
        cheap = partial(invert_bounded, replace(ringing, most_nodes=CHEAP_NODES))
        return _best(problem, t, value, cheap, (lattice, problem.tol), (plain, problem.enough))
    # The lattice's own harmonics never fade, so at a jump a plain series would converge to the average.
    harmonics = _amplitude(law, entry, math.pi / step)
    if not isinstance(law, Empirical) or harmonics > 0.01:
        return lattice(t, value)
    first, second = (plain, lattice) if harmonics < problem.tol / 4 else (lattice, plain)
    return _best(problem, t, value, first, (second, problem.enough))


def _best(
    problem: Problem, t: NDArray, value: NDArray, first: Attempt, *others: tuple[Attempt, float]
) -> NDArray:
    """Make the first attempt, and each other one at the times whose error is still above its tolerance."""
    error = first(t, value)
    for attempt, needed in others:
        rows = np.flatnonzero(~(error <= needed * problem.scale(value)).all(axis=1))
        if len(rows):
            other = np.empty((len(rows), problem.size))
            other_error = attempt(t[rows], other)
            better = other_error.max(axis=1) < error[rows].max(axis=1)
            value[rows[better]], error[rows[better]] = other[better], other_error[better]
    return error


def _amplitude(law: Law, entry: float, frequency: NDArray | float) -> NDArray:
    """A bound on an oscillation that the law causes in a probability.

    It swings the rate at which durations end by up to 2/mean, and a probability integrates that rate. A start
    spread over 1/entry damps it once more. The other factor of 2 is for further frequencies.
    """
    return 4 / (law.mean * frequency) * np.minimum(1, entry / frequency)


def _samples(problem: Problem, law: Empirical, entry: float, t: NDArray, value: NDArray) -> NDArray:
    """The plain series. A few samples ring at ever higher frequencies; what lies beyond its reach is bounded."""
    most = min(max(2**25 // len(law.samples), 2**12), problem.most_nodes)  # a node costs as the samples do
    problem, own = replace(problem, most_nodes=most), problem.bandwidth
    faint = max(math.sqrt(20 * entry / law.mean / problem.enough), 1 / law.mean)
    radians = 4.2 * problem.budget * problem.growth / problem.damping

    def last(first: NDArray) -> NDArray:
        return t[t.searchsorted(WINDOW_RATIO * first, "right") - 1]

    def reach(first: NDArray) -> NDArray:
        return np.minimum(faint, radians / last(first))

    def hidden(first: NDArray, last: NDArray) -> NDArray:
        # Single jumps show at every frequency. Only a comb of them hides, up to 2π times its density.
        return np.minimum(law._bandwidth(first), 4 * math.pi * law._crowding(last))

    def bandwidth(first: NDArray) -> NDArray:
        return np.maximum(own(first), np.minimum(hidden(first, last(first)), reach(first)))

    unseen = np.where(hidden(t, t) > reach(t), _amplitude(law, entry, reach(t)), 0)
    if law._lattice is not None:
        unseen += _amplitude(law, entry, math.pi / law._lattice)
    # Among many small kinks the measured truncation is itself noisy, and can be half the true one.
    aim = replace(problem, bandwidth=bandwidth, tol=problem.tol / 4, enough=problem.enough / 4)
    margin = np.where(law._crowding(t) * law.mean > 30, 3, 1)
    return margin[:, None] * invert_bounded(aim, t, value) + unseen[:, None] * problem.scale(value)
