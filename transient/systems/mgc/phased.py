"""A phase-type law at c servers, as a Markov chain: its levels over time, a passage, and the wait."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import NDArray

from transient.engines.forward.drifting import Drift
from transient.engines.forward.krylov import NEGLECT, Course, Leg, Spread, check_states
from transient.engines.forward.ladder import Ladder, Stationary, TooWideError
from transient.engines.forward.uniformisation import Uniformised
from transient.model import Equilibrium, Law
from transient.numerics.progress import Progress
from transient.systems.mgc.configurations import configurations
from transient.systems.mgc.counts import Counts, Part, reach
from transient.systems.mgc.piecewise import Piecewise

_ROOM = 2**23  # probabilities at a time
_MOST_WORK = 1e11  # states times steps, while the rate changes smoothly: a quarter of an hour


@dataclass(frozen=True)
class Phased:
    """The state is the level, and how many servers are in each phase."""

    law: Law
    servers: int
    capacity: float

    method = "ode"

    @cached_property
    def ladder(self) -> Ladder:
        """The chain without arrivals."""
        drain = self.servers / self.law.mean
        noise = drain * self.law.variance / self.law.mean**2
        return Ladder(configurations(self.law, self.servers).rungs, 0.0, drain, noise, self.capacity)

    def begin(self, start: Counts) -> Spread:
        """The states of a start, with every service just begun."""
        check_states(len(start.p), self.ladder.width)
        return Spread(start.first, configurations(self.law, self.servers).expand(start.first, start.p[:, 0]))

    def legs(
        self,
        rate: Piecewise,
        start: Counts,
        t: NDArray,
        tol: float,
        ladder: Ladder | None = None,
        *,
        integrals: bool = False,
    ) -> Iterator[Leg]:
        """Go from 0 through the ascending times t. The legs hold other times too, and the first holds 0 alone."""
        ladder, at, edges = ladder or self.ladder, self.begin(start), np.minimum(rate.edges, t[-1])
        panels, durations = int(edges.searchsorted(t[-1])), np.diff(edges)
        self._refuse_far(rate, ladder, durations)
        # Probability that travels over many levels takes about their square root in steps.
        travel = start.end + float(durations @ (rate.coefficients[:, 0] - ladder.drain).clip(0))
        steps = 400 + 4 * panels + 10 * math.sqrt(min(travel, ladder.top))
        allowed, drift = min(max(tol / steps, 3e-14), 1e-10), Drift(ladder, integrals=integrals)
        yield Leg(np.zeros(1), at.first, at.states[None], np.zeros(1))
        with Progress("solving", "steps", panels) as progress:
            for i in range(panels):
                now, times = (
                    edges[i],
                    np.append(
                        t[t.searchsorted(edges[i], "right") : t.searchsorted(edges[i + 1])], edges[i + 1]
                    ),
                )
                if rate.flat[i]:
                    course = Course(
                        replace(ladder, rate=float(rate.coefficients[i, 0])), allowed, integrals=integrals
                    )
                    legs = course.legs(at, now, times)
                else:
                    legs = drift.legs(Legendre(rate.coefficients[i], rate.edges[i : i + 2]), at, now, times)
                for leg in legs:
                    at = leg.end
                    yield leg._replace(error=leg.error + rate.doubt(leg.t))
                progress.advance()

    def _refuse_far(self, rate: Piecewise, ladder: Ladder, durations: NDArray) -> None:
        """Refuse at once what would run for long only to pass a limit."""
        means = rate.coefficients[:, 0]
        overloaded = float((durations * (means + ladder.noise))[means >= ladder.drain].max(initial=0))
        if ladder.floor < 0:
            check_states(min(reach(overloaded), ladder.top), ladder.width)
        steps = float(durations @ ((means + ladder.rungs[-1].fastest) * ~rate.flat))
        if steps * (min(len(ladder.rungs) + 100, ladder.top + 1) * ladder.width + 2000) > _MOST_WORK:
            raise ValueError(
                f"a rate that changes smoothly takes about {steps:.1e} steps on levels of {ladder.width:,} states, "
                "which is past the limit; lower t, use fewer phases, or hold the rate constant in steps"
            )

    def states(
        self, rate: Piecewise, start: Counts, t: NDArray, tol: float, ladder: Ladder | None = None
    ) -> Iterator[tuple[NDArray, Leg]]:
        """Rows of the ascending times t, and the leg of just those."""
        for leg in self.legs(rate, start, t, tol, ladder):
            rows = t.searchsorted(leg.t).clip(0, len(t) - 1)
            if count := np.count_nonzero(wanted := t[rows] == leg.t):  # any other time is the last
                yield rows[wanted], Leg(leg.t[:count], leg.first, leg.states[:count], leg.error[:count])

    def levels(self, rate: Piecewise, start: Counts, t: NDArray, tol: float) -> Iterator[Part]:
        """Rows of the ascending times t, their distributions and their errors."""
        for rows, leg in self.states(rate, start, t, tol):
            yield rows, Counts(leg.first, (leg.states @ np.ones(self.ladder.width)).T), leg.error

    def equilibrium(self, rate: float, n_max: int) -> Equilibrium:
        return _stationary(self, rate)(n_max)

    def reached(
        self, rate: Piecewise, start: Counts, t: NDArray, to: int, tol: float
    ) -> tuple[NDArray, NDArray]:
        """P(`to` is reached by t) and its error, from a start that lies on one side of it."""
        ladder = replace(self.ladder, ceiling=to) if start.first < to else replace(self.ladder, floor=to)
        value, error = np.zeros((2, len(t)))
        for rows, leg in self.states(rate, start, t, tol, ladder):
            error[rows] = leg.error
            if 0 <= to - leg.first < leg.states.shape[1]:
                value[rows] = leg.states[:, to - leg.first].sum(axis=1)
        return value, error

    def begun(
        self, found: Iterable[tuple[NDArray, int, NDArray]], count: int, x: NDArray
    ) -> tuple[NDArray, float]:
        """[row, x]: the weight of the states in which a newcomer is let in and waits at most x; and its relative error.

        `found` yields rows, their first level, and weights[row, level, state]. The waits x ascend.
        """
        out, error, batch = np.zeros((count, len(x))), 0.0, []
        for rows, first, states in found:
            states = states[:, : int(min(self.capacity - first, states.shape[1]))]
            out[rows] += states.sum(axis=(1, 2))[:, None]
            batch.append((rows, first, states))
            if sum(part.size for _, _, part in batch) > _ROOM:
                error, batch = max(error, self._take_waiting(out, batch, x)), []
        return out, max(error, self._take_waiting(out, batch, x))

    def _take_waiting(self, out: NDArray, batch: list[tuple[NDArray, int, NDArray]], x: NDArray) -> float:
        """Subtract those who still wait at x, by the backward equations of the chain without arrivals."""
        low, width = self.servers, self.ladder.width
        high = max((first + states.shape[1] for _, first, states in batch), default=0)
        falling = self.ladder.rungs[-1].falling.max() * x[-1]
        high = int(min(high, low + falling + reach(falling) + 1))  # from there on, all still wait
        for rows, first, states in batch:
            out[rows] -= states[:, max(max(high, low) - first, 0) :].sum(axis=(1, 2))[:, None]
        if high <= low:
            return 0.0
        check_states((high - low) / 4, width)
        matrix = Uniformised(replace(self.ladder, floor=low - 1).generator(low - 1, high), backward=True)
        waits, now, done, error = np.r_[np.zeros(width), np.ones((high - low) * width), 0], 0.0, 0, 0.0
        while done < len(x) and waits.max() > NEGLECT:
            stop = now + 2000 / matrix.rate
            own = x[done : min(done + max(_ROOM // len(waits), 1), int(x.searchsorted(stop, "right")))]
            sweep = matrix.sweep(waits, (own if len(own) else np.array([stop])) - now, NEGLECT)
            assert sweep
            chances = sweep.values[: len(own), width:-1]
            for rows, first, states in batch:
                part = states[:, max(low - first, 0) : max(high - first, 0)].reshape(len(rows), -1)
                skip = max(first - low, 0) * width
                out[rows, done : done + len(own)] -= part @ chances[:, skip : skip + part.shape[1]].T
            waits, now, done = sweep.values[-1], own[-1] if len(own) else stop, done + len(own)
            error += sweep.error[-1]
        return error + NEGLECT

    @cached_property
    def _descent(self) -> tuple[Any, Any, list[NDArray]]:
        """Without arrivals: the factors of -L and the rates D of a level with a queue, and the mean waits so far."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        down, local, _ = self.ladder.blocks(self.servers + 1)
        leaving = diags_array(local.sum(axis=0) + self.ladder.rungs[-1].falling)
        return splu((leaving - local.T).tocsc()), down.T.tocsr(), [np.zeros(self.ladder.width)]

    def mean_waits(self, first: int, count: int) -> NDArray:
        """[level, state]: the mean wait of one who finds each state of so many levels."""
        (factors, down, known), ahead = self._descent, first + np.arange(count) - self.servers + 1
        check_states(ahead.max(initial=0) / 20, self.ladder.width)
        while len(known) <= ahead.max(initial=0):
            known.append(factors.solve(1 + down @ known[-1]))
        return np.reshape([known[k] for k in ahead.clip(0).tolist()], (count, self.ladder.width))

    def waits(
        self, rate: Piecewise, start: Counts, t: NDArray, x: NDArray, tol: float
    ) -> tuple[NDArray, NDArray]:
        """P(one who is let in at t waits at most x) and its error, as [time, x]."""
        error, admitted = np.zeros((2, len(t), 1))

        def found() -> Iterator[tuple[NDArray, int, NDArray]]:
            for rows, leg in self.states(rate, start, t, tol / 100 if self.capacity < math.inf else tol):
                first, states = leg.first, leg.states
                if first == self.capacity and not leg.t[0]:  # the first to be let in finds one fewer
                    first, states = first - 1, self.begin(Counts(first - 1, np.ones((1, 1)))).states[None]
                error[rows, 0] = leg.error
                admitted[rows, 0] = states[:, : int(min(self.capacity - first, states.shape[1]))].sum(
                    axis=(1, 2)
                )
                yield rows, first, states

        value, rounding = self.begun(found(), len(t), x)
        if self.capacity == self.servers:
            return np.ones_like(value), 0 * value
        error = rounding + 2 * error / np.maximum(admitted - error, 1e-100)
        return value / np.maximum(admitted, 1e-100), error + 0 * value


@lru_cache(maxsize=1)
def _stationary(case: Phased, rate: float) -> Stationary:
    ladder = replace(case.ladder, rate=rate)
    if not rate:
        return Stationary(replace(ladder, capacity=0), closed=True)
    if ladder.capacity == math.inf:
        return Stationary(ladder, closed=False)
    try:
        return Stationary(ladder, closed=True)
    except TooWideError:  # but a capacity that is never reached changes nothing
        if rate < ladder.drain:
            steady = Stationary(ladder, closed=False)
            if steady(int(ladder.capacity))[0][-1, 0] < 1e-16 * (1 - rate / ladder.drain):
                return steady
        raise
