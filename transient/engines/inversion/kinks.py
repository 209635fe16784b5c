"""Inversion where a law puts kinks or jumps in the curves.

If they all lie on a lattice, a series that knows it is exact between them and at them. It must reach every frequency
at which the sums of the durations still oscillate, and it has finitely many, so at worst it takes them all.

Off a lattice, or on one too fine to afford, a plain series goes as far as it can, and what lies beyond is added to
the error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from inversion.bounded import CHEAP_NODES, WINDOW_RATIO, Problem, invert_bounded, invert_on_lattice, windows
from transient.laws import Law
from transient.laws.periodicity import common_lattice
from transient.laws.revivals import revivals
from transient.model.rules import Timing

Attempt = Callable[[NDArray, NDArray], NDArray]  # fills the values at the times, and returns the errors

_COARSE = 0.03  # of a mean: on a lattice this coarse, the tight default tolerance costs little
_QUICK_RADIANS = 6e4  # bandwidth times time: up to here the series on a lattice takes a second or two
_CROWDED = 30  # sums of durations in one mean, past which the measured truncation is itself noisy
_HARMONICS = 6  # of a lattice: past so many, one always lies between the tapers that measure the error
_TERMS = 2**25  # atoms × nodes in one plain series


def with_renewals(problem: Problem, laws: Sequence[Law]) -> Problem:
    """The problem, with the frequencies at which the laws' renewals oscillate added to its bandwidth."""
    return _widened(problem, *(law._bandwidth for law in laws)) if laws else problem


def _widened(problem: Problem, *bounds: Callable[[NDArray], NDArray]) -> Problem:
    own = problem.bandwidth
    return replace(problem, bandwidth=lambda t: reduce(np.maximum, (bound(t) for bound in bounds), own(t)))


def invert_with_kinks(problem: Problem, t: NDArray, value: NDArray, timing: Timing) -> NDArray:
    """As `invert_bounded`, for a model whose clocks have this `timing`."""
    step, mean = common_lattice(timing.laws), min(law.mean for law in timing.laws)
    atomic = [law for law in timing.laws if law._has_atoms]
    problem = with_renewals(
        replace(problem, smooth=False, enough=problem.tol), [law for law in timing.laws if not law._has_atoms]
    )
    # Beside atoms, a density that is not analytic at 0 begins anew at each step, and further digits come slowly.
    if not atomic or (
        (step or 0) > _COARSE * mean and all(law._has_atoms or law._order for law in timing.laws)
    ):
        problem = replace(problem, tol=min(problem.tol, 1e-9))
    plain = partial(_off_lattice, problem, timing, step) if atomic else partial(invert_bounded, problem)
    if step is None or (atomic and step < 1e-6 * mean):
        return plain(t, value)
    lattice = partial(invert_on_lattice, step=step, scale=min(mean, 1e6 * step))
    if not atomic:  # kinks alone often leave a plain series short
        cheap = partial(invert_bounded, replace(problem, most_nodes=CHEAP_NODES))
        return _best(
            problem, t, value, cheap, (partial(lattice, problem), problem.tol), (plain, problem.enough)
        )
    depth = math.log(100 / problem.enough)
    several = [revivals(law) for law in atomic if len(law._distinct[0]) > 1]
    full = _widened(
        problem, *(lambda t, one=one: np.minimum(one.bandwidth(t, depth), math.pi / step) for one in several)
    )  # type: ignore[misc]
    settled = max(timing.settled, 100 * step)
    if timing.blurred and step > _COARSE * mean:
        # The onset of a density is no polynomial, and would spoil the fit in every later step.
        full = _until_faded(full, invert_bounded, _HARMONICS * 2 * math.pi / step, settled, float(t[-1]))
        return invert_bounded(full, t, value)
    if timing.cyclic:  # a cycle of several rings can oscillate at any frequency of the lattice
        full = _until_faded(full, lattice, math.pi / step, settled, float(t[-1]))
    # The lattice's own harmonics never fade, so at a jump a plain series would converge to the average.
    harmonics = _amplitude(mean, timing, math.pi / step)
    if not several or harmonics > 0.01:
        return lattice(full, t, value)
    radians = (
        np.maximum.accumulate(full.bandwidth(t / WINDOW_RATIO) * t) if len(t) < 1000 else t * (math.pi / step)
    )
    early = 0 if harmonics < problem.enough / 10 else int(radians.searchsorted(_QUICK_RADIANS))
    errors = [lattice(full, t[:early], value[:early])] if early else []
    if early < len(t):
        errors.append(
            _best(problem, t[early:], value[early:], plain, (partial(lattice, full), problem.enough))
        )
    return np.concatenate(errors)


def _until_faded(problem: Problem, invert: Callable, frequency: float, time: float, last: float) -> Problem:
    """The problem with all up to this frequency, until leaving it out is seen to change nothing, from `time` on.

    What has died stays dead.
    """
    whole = _widened(problem, lambda t: 0 * t + frequency)
    while time < last / WINDOW_RATIO:
        t, values = time * np.sqrt([0.3, 0.41, 0.53, 0.7, 0.83, 1]), np.empty((2, 6, problem.size))
        error = invert(whole, t, values[0]) + invert(problem, t, values[1])
        if not np.isfinite(error).all():
            break
        if (
            np.abs(values[0] - values[1]) <= np.minimum(error, problem.enough / 10 * problem.scale(values[0]))
        ).all():
            return _widened(problem, lambda t: (t < time) * frequency)  # noqa: B023
        time *= WINDOW_RATIO
    return whole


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


def _amplitude(mean: float, timing: Timing, frequency: NDArray | float) -> NDArray:
    """A bound on an oscillation that durations of this mean cause in a probability.

    They swing the rate at which durations end by up to 2/mean, and a probability integrates that rate. Each
    exponential time before the first duration damps it once more. The other factor of 2 is for further frequencies.
    """
    return 4 / (mean * frequency) * np.minimum(1, timing.entry / frequency) ** timing.delays


def _off_lattice(problem: Problem, timing: Timing, step: float | None, t: NDArray, value: NDArray) -> NDArray:
    """The plain series, with the oscillations above its reach added to its error."""
    from scipy.special import binom

    atomic = [law for law in timing.laws if law._has_atoms]
    atoms, mean = sum(len(law._distinct[0]) for law in atomic), min(law.mean for law in atomic)
    problem = replace(problem, most_nodes=min(max(_TERMS // atoms, CHEAP_NODES), problem.most_nodes))
    # the bandwidth times time that it can afford
    radians = 4.2 * problem.budget * problem.growth / problem.damping
    # A fixed duration loses nothing at any frequency.
    fixed = any(len(law._distinct[0]) == 1 for law in atomic)
    sources = [] if fixed else list(map(revivals, atomic))
    lows = np.concatenate([one.lows for one in sources]) if sources else 2.0 ** np.arange(40) / mean
    highs = np.concatenate([one.highs for one in sources]) if sources else 2 * lows

    def amplitudes(times: NDArray) -> NDArray:
        """[time, band]: the oscillations that are left."""
        left = np.hstack([one.remaining(times) for one in sources]) if sources else np.ones((len(times), 1))
        return left * _amplitude(mean, timing, lows)

    def crowding(times: NDArray) -> NDArray:
        """A generous count of the different sums of durations that end near each time, in one mean."""
        return binom(np.ceil(1.5 * times / mean) + 1 + min(atoms, 100), min(atoms, 100) - 1)

    def last(first: NDArray) -> NDArray:
        return t[t.searchsorted(WINDOW_RATIO * first, "right") - 1]

    def bandwidth(first: NDArray) -> NDArray:
        needed = np.where(amplitudes(first) > problem.enough / 16, highs, 0).max(axis=1)
        # Single jumps show at every frequency. Only a comb of them hides, up to 2π times its density.
        return np.minimum(
            np.minimum(needed, 4 * math.pi * crowding(last(first)) / mean), radians / last(first)
        )

    unseen = np.zeros(len(t))
    for rows in windows(t, WINDOW_RATIO):
        reach = float(bandwidth(t[rows][:1])[0])
        beyond = (amplitudes(t[rows]) * (highs > reach) * np.minimum(lows / (reach or 1e-300), 1)).max(axis=1)
        unseen[rows] = 4 * beyond * (4 * math.pi * crowding(t[rows]) / mean > reach * (1 + 1e-9))
    unseen += 0 if step is None else _amplitude(mean, timing, math.pi / step)
    aim = replace(_widened(problem, bandwidth), tol=problem.tol / 4, enough=problem.enough / 4)
    margin = np.where(crowding(t) > _CROWDED, 3, 1)
    return margin[:, None] * invert_bounded(aim, t, value) + unseen[:, None] * problem.scale(value)
