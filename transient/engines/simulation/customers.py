"""Paths of several servers with any service law, drawn customer by customer and served in order of arrival."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from transient.laws import Law
from transient.numerics.progress import Progress

_ROOM = 2**19  # customers, or values of paths, at a time
_EPSILON = float(np.finfo(float).eps)


class Rate(Protocol):
    """An arrival rate over time, with a bound on each panel between the `edges`."""

    @property
    def edges(self) -> NDArray: ...

    @property
    def highest(self) -> NDArray: ...

    def __call__(self, t: NDArray) -> NDArray: ...


class Customers(NamedTuple):
    """Poisson arrivals at a `rate`. Those of the distribution start[level] arrive at t = 0."""

    rate: Rate
    law: Law
    servers: float
    capacity: float
    start: NDArray

    def _envelope(self, horizon: float) -> tuple[NDArray, NDArray]:
        """The edges up to the horizon, and the integral of the bounds up to each."""
        edges = np.append(self.rate.edges[:-1][self.rate.edges[:-1] < horizon], horizon)
        return edges, np.append(0, (np.diff(edges) * self.rate.highest[: len(edges) - 1]).cumsum())

    def events(self, horizon: float) -> float:
        """About how many a path has."""
        return 2 * (len(self.start) + float(self._envelope(horizon)[1][-1]))

    def levels(self, t: NDArray, paths: int, rng: np.random.Generator) -> Iterator[NDArray]:
        """level[path, time] at the ascending times t, some paths at a time."""
        edges, sums = self._envelope(float(t[-1]))
        together = max(int(_ROOM / max(self.events(float(t[-1])), len(t))), 1)
        with Progress("simulating", "paths", paths) as progress:
            for done in range(0, paths, together):
                count = min(together, paths - done)
                each = np.arange(count)
                path = np.repeat(each, rng.poisson(sums[-1], count))
                places = rng.random(len(path)) * sums[-1]
                panel = sums[1:-1].searchsorted(places, "right")
                bound = self.rate.highest[panel]
                arrives = edges[panel] + (places - sums[panel]) / bound
                real = rng.random(len(path)) * bound <= self.rate(arrives)
                present = np.repeat(each, rng.choice(len(self.start), count, p=self.start))
                path, arrives = (
                    np.append(present, path[real]),
                    np.append(np.zeros(len(present)), arrives[real]),
                )
                leaves = self._leaving(path, arrives, self.law._sample(rng, len(path)), count)
                ups, downs = (
                    np.bincount(path * (len(t) + 1) + t.searchsorted(times), minlength=count * (len(t) + 1))
                    for times in (arrives, np.maximum(leaves, arrives))
                )
                yield (ups - downs).reshape(count, -1)[:, :-1].cumsum(axis=1)
                progress.advance(count)

    def _leaving(self, path: NDArray, arrives: NDArray, takes: NDArray, paths: int) -> NDArray:
        """When each leaves. One who is turned away does so on arrival."""
        if self.servers == math.inf:
            return (arrives + takes) * (1 - 4 * _EPSILON)
        order, servers, places = np.lexsort((arrives, path)), int(self.servers), self.capacity - self.servers
        ends, out = np.bincount(path, minlength=paths).cumsum().tolist(), []
        pairs = list(zip(arrives[order].tolist(), takes[order].tolist(), strict=True))
        for first, end in zip([0, *ends], ends, strict=False):
            free, begins = [0.0] * min(servers, end - first), []
            for arrival, duration in pairs[first:end]:
                begins.append(begin := free[0] if free[0] > arrival else arrival)
                if len(begins) > places and begins[-1 - int(places)] > arrival:
                    begins.pop()
                    out.append(arrival)
                else:
                    heapq.heapreplace(free, begin + duration)
                    out.append(begin + duration)
        leaves = np.empty(len(path))
        # One whom only the rounding of a sum of durations keeps past a time has left by then.
        leaves[order] = out
        return leaves * (1 - (4 + np.minimum(leaves / self.law.mean, len(self.start)) / 2) * _EPSILON)
