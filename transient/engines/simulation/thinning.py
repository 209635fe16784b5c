"""Paths through rates that vary, by thinning: events come at a bound on each rate, and some of them happen."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from transient.engines.simulation.walk import MOST_STEPS, TOO_LONG, latest
from transient.numerics.progress import Progress

Listed = tuple[NDArray, NDArray, NDArray]  # the ascending sources, their targets, and rates[node, transition]

_GRID = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2
_SAFE = 1.02  # the most by which a polynomial of degree 16 exceeds its values on that grid


def thinned(
    listed: Callable[[int], Listed],
    weights: Callable[[NDArray], NDArray],
    state: NDArray,
    t: NDArray,
    rng: "np.random.Generator",
) -> NDArray:
    """The states [path, time] at the ascending times t, given those at time 0.

    ``listed(states)`` gives the transitions out of at least so many states, and ``weights(times)`` the weights
    [time, node] of their rates.
    """
    out, path = np.empty((len(state), len(t)), int), np.arange(len(state))
    now, seen, known = np.zeros(len(state)), np.zeros(len(state), int), 0
    out[:] = -1
    with Progress("simulating", "events") as progress:
        for _ in range(2 * MOST_STEPS):
            if state.max() >= known:
                known = int(1.25 * state.max()) + 64
                source, target, rates = listed(known)
                bounds = _SAFE * np.abs(weights(t[-1] * _GRID) @ rates).max(axis=0)
                total = np.bincount(source, bounds, known)
                shares = np.append(0, np.cumsum(bounds / np.maximum(total[source], 1e-300)))
                firsts = source.searchsorted(np.arange(known + 1))
            with np.errstate(divide="ignore", over="ignore"):
                now = now + rng.standard_exponential(len(path)) / total[state]
            stop = t.searchsorted(now)
            out[path[stop > seen], seen[stop > seen]] = state[stop > seen]
            if (stop == len(t)).any():
                path, state, now, stop = (x[stop < len(t)] for x in (path, state, now, stop))
                if not len(path):
                    return np.take_along_axis(out, latest(out >= 0), axis=1)
            which, chance = rng.random((2, len(path)))
            event = (
                np.minimum(shares.searchsorted(shares[firsts[state]] + which, "right"), firsts[state + 1]) - 1
            )
            happens = chance * bounds[event] < np.einsum("pn,np->p", weights(now), rates[:, event])
            state, seen = np.where(happens, target[event], state), stop
            progress.advance(len(path))
    raise ValueError(TOO_LONG)
