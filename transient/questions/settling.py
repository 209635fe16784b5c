"""The last time at which the distance to the steady state exceeds a bound.

The distance over levels can rise again, but the distance over levels and phases is no smaller, and in a
Markov chain it never rises. Once that is within the bound, nothing later matters. Where a clock with memory
hides part of the state there is no such proof, and the horizon is instead a time T, many durations long, such
that this larger distance stays within half the bound from T to 4T.

The search then goes back from the horizon. It samples each stretch as finely as the model can oscillate, and
divides every interval in which the slopes nearby could carry the distance over the bound.
"""

import math

import numpy as np
from numpy.typing import NDArray

from transient.laws.periodicity import common_lattice
from transient.model.base import Model
from transient.model.rules import Rules
from transient.model.tolerance import tolerance
from transient.numerics import arguments
from transient.numerics.accuracy import warn
from transient.questions.convergence import Distance

_LEAST_BOUND = 1e-10
_FEWEST_SAMPLES, _MOST_SAMPLES = 48, 2048  # in one stretch
_PARTS = 12  # into which an interval is divided
_AT_ONCE, _MOST_ROUNDS = 40, 100
_RESOLUTION = 1e-10  # relative to the time
_GOLDEN = (math.sqrt(5) - 1) / 2


def settling_time(
    queue: Model, within: float, start: NDArray, tol: float | None, kind: type[Distance] = Distance
) -> float:
    """Check the arguments of `Queue.settling_time` and carry it out, with a distance of this `kind`."""
    within, rules = arguments.number("within", within, positive=True), queue._rules
    if not _LEAST_BOUND <= within < 1:
        raise ValueError(
            f"within is a distance, and must be from {_LEAST_BOUND:g} to below 1, not {within:g}"
        )
    default = min(tolerance(None, rules.laws), max(within / 1e4, 1e-11))
    tol = tolerance(default if tol is None else tol, rules.laws)
    if tol > within / 10:
        raise ValueError(f"tol must be at most a tenth of within, {within:g}, not {tol:g}")
    distance = kind(queue, start)
    _mind_lattice(rules, within, tol)
    pace = _pace(rules, start)
    end = _horizon(rules, distance, within, 1 / pace)
    samples = np.empty((4, 0))  # by ascending time: the time, distance, error, and the tolerance asked
    while end and not (samples[1] - samples[2] > within).any():
        begin = end / 2 if end * pace > 1e-3 * within else 0.0
        samples = _joined(samples, _stretch(queue, start, begin, end), distance, max(tol, within / 200))
        end = begin
    for _ in range(_MOST_ROUNDS):
        if not len(doubtful := _doubtful(samples, within, tol)[-_AT_ONCE:]):
            break
        parts = np.linspace(samples[0, doubtful], samples[0, doubtful + 1], _PARTS + 1)
        samples = _joined(samples, np.unique(parts), distance, tol)
    else:
        warn(
            "the distance stays so close to within, for so long, that a later crossing may have been missed."
        )
    t, value, error, _ = samples[:, np.flatnonzero(samples[1] > within).max(initial=0) :]
    if (unsure := ~(error <= np.maximum(tol, np.abs(value - within)))).any():
        warn(
            f"the settling time rests on distances whose error may reach {error[unsure].max():.1e}, past the "
            f"tolerance {tol:g}. {distance.advice(tol)}"
        )
    if not (value > within).any():
        return 0.0
    return float(np.interp(-within, -value[:2], t[:2]))


def _mind_lattice(rules: Rules, within: float, tol: float) -> None:
    """Clocks on a lattice that never let up leave a lasting ripple, of at most the chance of a ring at one point."""
    # The lattice is blurred if no clock runs in some phase, or if a move can drop one.
    moves = rules.listed_moves.below(min(rules.repeats_from or rules.capacity or 100, 10_000) + 2)
    if (rules.running < 0).any() or (rules.running[moves.state] != rules.running[moves.to_state]).any():
        return
    if not all(law._has_atoms for law in rules.laws) or not (step := common_lattice(rules.laws)):
        return
    law = max(rules.laws, key=lambda law: law.mean)
    ripple, cause = step / law.mean, f"with {law!r}, the clocks ring only at multiples of {step:g}"
    if ripple > within / 20:
        raise ValueError(
            f"this queue never settles: {cause}, so its distribution stays periodic. Look at "
            "distance_to_steady_state over a period, or use a law with a density"
        )
    if ripple > tol:
        warn(
            f"this queue never quite settles: {cause}, so its distance keeps a ripple of up to {ripple:.1e}."
        )


def _pace(rules: Rules, start: NDArray) -> float:
    """About the highest rate of events at the start."""
    states = [(n, phase) for n in {0, 1, len(start) - 1} for phase in rules.phases]
    fastest = max(sum(move[2] for move in rules.moves(*state)) for state in states)
    return fastest + sum(1 / law.mean for law in rules.laws) or 1.0


def _horizon(rules: Rules, distance: Distance, within: float, first: float) -> float:
    """A time from which the distance stays within the bound."""
    shares, bound = np.array([0.35, 0.5, 0.7, 1]), within
    memoryless = all(law._order == 1 for law in rules.laws)
    for law in () if memoryless else rules.laws:
        residual = law._moment(2) / law.mean
        first, bound = max(first, 40 * (residual if residual < math.inf else law.mean)), within / 2
        shares = _scattered(0.25, 1, _FEWEST_SAMPLES)
    for end in first * 3.0 ** np.arange(40):
        value, error = distance(end * shares, within / 10, phases=True)
        settled = value + error < bound
        if settled.any() if memoryless else settled.all():
            return float(end * shares[settled.argmax()])
        if not error.max() < bound:
            raise ValueError(
                f"the distance is not yet within {within:g} at t = {end:.3g}, and cannot be computed well "
                "enough to follow it further; give a larger within"
            )
    raise ValueError(
        f"this queue never settles from this start: its distance is still {value[-1]:.3g} at t = {end:.3g}. "
        "Its steady state is that of the states reached from an empty system in the first phase"
    )


def _scattered(begin: float, end: float, count: int) -> NDArray:
    """Ascending times from `begin` to `end`, uneven enough that no period can hide between them."""
    steps = np.arange(count + 1.0)
    steps[1:-1] += 0.5 * (steps[1:-1] ** 2 * _GOLDEN % 1 - 0.5)
    return np.interp(steps, [0, count], [begin, end])


def _stretch(queue: Model, start: NDArray, begin: float, end: float) -> NDArray:
    """Times with about eight to each period of the fastest oscillation, as far as that is affordable."""
    at = np.array([end / 2])
    frequency = float(queue._bandwidth(at, start)[0])
    for law in queue._rules.laws:
        frequency = max(frequency, float(law._bandwidth(at)[0]), 2 * math.pi / law.mean * law._has_atoms)
    return _scattered(
        begin, end, int(np.clip(1.3 * frequency * (end - begin), _FEWEST_SAMPLES, _MOST_SAMPLES))
    )


def _joined(samples: NDArray, t: NDArray, distance: Distance, tol: float) -> NDArray:
    """The samples, with new ones at the times t."""
    samples = np.hstack([[t, *distance(t, tol), np.full_like(t, tol)], samples])
    return samples[:, np.unique(samples[0], return_index=True)[1]]


def _doubtful(samples: NDArray, within: float, tol: float) -> NDArray:
    """The intervals, from the last sample over the bound on, that may cross it and are worth dividing."""
    t, value, error, asked = samples
    rough, width = asked > tol, np.diff(t)
    slope = np.pad(np.abs(np.diff(value)) / width, 2)
    reach = width * np.lib.stride_tricks.sliding_window_view(slope, 5).max(axis=1)
    noise = np.maximum(error[:-1], error[1:])
    possible = (value[:-1] + value[1:]) / 2 + reach + noise > within
    possible[: np.flatnonzero(value - np.where(rough, error, 0) > within).max(initial=0)] = False
    resolved = ~rough[:-1] & ~rough[1:] & ((width < _RESOLUTION * t[1:]) | (reach < 4 * noise))
    return np.flatnonzero(possible & ~resolved)
