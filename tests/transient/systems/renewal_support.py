"""Independent routes for the models with renewal arrivals."""

from collections import Counter
from functools import cache

import numpy as np
from scipy.linalg import expm

from transient.laws import Erlang, Exponential, HyperExponential, PhaseType


def random_law(rng, mean):
    """A phase-type law of any of the four kinds; the last has cycles."""
    kind = rng.integers(4)
    if kind == 0:
        return Exponential(1 / mean)
    if kind == 1:
        return Erlang(int(rng.integers(2, 7)), mean)
    chances = rng.dirichlet(np.ones(3))
    if kind == 2:
        rates = 10 ** rng.uniform(-1, 1, 3)
        return HyperExponential(chances, rates * (chances @ (1 / rates)) / mean)
    generator = rng.random((3, 3))
    generator -= np.diag(generator.sum(axis=1) + rng.uniform(0.1, 1, 3))
    return PhaseType(chances, generator * PhaseType(chances, generator).mean / mean)


def random_start(rng, levels, phases):
    """A distribution on about half of the states."""
    start = rng.random((levels, phases)) * (rng.random((levels, phases)) < 0.5)
    start[-1, rng.integers(phases)] += 0.1
    return start / start.sum()


def in_time(generator, arrival, start, ticks, tick, times):
    """The exact row of probabilities at each time, when an interarrival time is one of `ticks` times `tick`.

    The chain moves by `generator` between arrivals and by the matrix `arrival` at them. At an arrival's own
    time the value is the one just after it.
    """
    chances = {k: count / len(ticks) for k, count in Counter(ticks).items()}
    moved = cache(lambda y: expm(generator * y))
    again = np.linalg.inv(np.eye(len(start)) - chances.pop(0, 0) * arrival)
    begun = [start @ again]
    for m in range(1, int(max(times) / tick + 1e-9) + 1):
        ended = sum((p * begun[m - k] @ moved(k * tick) for k, p in chances.items() if k <= m), 0 * start)
        begun.append(ended @ arrival @ again)
    rows = []
    for t in times:
        last = int(t / tick + 1e-9)
        rest = max(t - last * tick, 0)
        rows.append(
            sum(
                sum(p for k, p in chances.items() if k > age) * begun[last - age] @ moved(age * tick + rest)
                for age in range(min(max(ticks), last + 1))
            )
        )
    return np.array(rows)


def in_transform(generator, arrival, start, law, s, end):
    """The row of transforms at s, with one interarrival time integrated numerically up to `end`."""
    from scipy.integrate import quad_vec

    identity = np.eye(len(start))
    shifted = s * identity - generator
    interval = quad_vec(lambda y: expm(-shifted * y) * law.pdf(y), law.support()[0], end, epsrel=1e-12)[0]
    return (
        start @ np.linalg.inv(identity - interval @ arrival) @ (identity - interval) @ np.linalg.inv(shifted)
    )
