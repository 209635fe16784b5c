"""The reference of a check with phases: SciPy's integrators, on levels that they choose for themselves."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.flow import NODES, Flow
from transient.engines.forward.integrator import estimated, integrate
from transient.engines.forward.ladder import Ladder
from transient.results.solution import levels_needed
from transient.systems.mgc.counts import Counts
from transient.systems.mgc.phased import Phased
from transient.systems.mgc.piecewise import Piecewise

_MOST_WORK = 2e8  # states times explicit steps: some tens of seconds
_MOST_VALUES = 2**24  # states times times


class Reference(NamedTuple):
    """The levels over time, their error, and the probability that escaped them."""

    counts: Counts
    error: NDArray
    escaped: float

    def needed(self, tol: float) -> int:
        """The last level that it takes to leave a tail below `tol`."""
        return levels_needed(self.counts.p.T[..., None], max(tol / 2, 1e-11)) - 1


def _run(ladder: Ladder, rate: Piecewise, start: NDArray, t: NDArray, accuracy: float) -> NDArray:
    """The states at the ascending times t."""
    out, edges, levels = (
        np.tile(start, (len(t), 1)),
        np.minimum(rate.edges, t[-1]),
        (len(start) - 1) // ladder.width,
    )
    for i in range(int(edges.searchsorted(t[-1]))):
        rows = slice(t.searchsorted(edges[i], "right"), t.searchsorted(edges[i + 1], "right"))
        times = np.append(t[rows], edges[i + 1]) - edges[i]
        rates = rate(edges[i] + times[-1] * NODES[: 1 if rate.flat[i] else None])
        generators = [replace(ladder, rate=one).generator(0, levels) for one in rates]
        if rate.flat[i]:
            path = integrate(generators[0].matrix(), start, times, accuracy)
        else:
            path = Flow(generators, times[-1]).solver()(start, 0, times, accuracy)
        out[rows], start = path[:-1], path[-1]
    return out


def integrated(case: Phased, rate: Piecewise, start: Counts, t: NDArray, tol: float) -> Reference | None:
    """The reference at the ascending times t, or None if it would take too long."""
    ladder, durations = case.ladder, np.diff(np.minimum(rate.edges, t[-1]))
    steps = durations * (rate.highest + ladder.rungs[-1].fastest)
    if ladder.width <= 150:  # a long run is then implicit, and costs as much as so many explicit steps
        steps = np.where(rate.flat, np.minimum(steps, 1000 + ladder.width**2), steps)
    usual = replace(ladder, rate=float(rate.integral(t[-1:], t[-1])[0] / (t[-1] or 1)))
    levels = max(usual.window(start.first, len(start.p), float(t[-1]), 0.6)[1], start.end)
    while (size := levels * ladder.width) * len(t) < _MOST_VALUES and (
        size + 1000
    ) * steps.sum() < _MOST_WORK:
        vector = np.append(case.begin(start).on(0, levels), 0)
        run = partial(_run, ladder, rate, vector)
        if levels > ladder.top or not run(t[-1:], min(max(tol / 30, 1e-13), 1e-8))[0, -1] > max(
            tol / 100, 1e-15
        ):
            values, error = estimated(partial(run, t), tol)
            escaped = np.maximum(values[:, -1], 0)
            p = values[:, :-1].reshape(len(t), levels, -1).sum(axis=2)
            return Reference(Counts(0, p.T), ladder.width**0.5 * error + escaped, float(escaped.max()))
        levels = int(min(1.6 * levels + 16, ladder.top + 1))
    return None
