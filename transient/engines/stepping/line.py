"""The wait at a station, followed by the state of those ahead.

Later arrivals make no difference to one who waits. So that state moves by the station's own rules without arrivals,
until fewer than the servers are ahead and the service begins. Meanwhile the one who waits gives up at rate θ.

Vectors here are [..., level, state], where the level counts those ahead. Their entries below the servers are served.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.advance import MOST_STEPS, SPREAD
from transient.engines.forward.flow import Flow
from transient.engines.forward.generator import Generator
from transient.engines.forward.integrator import estimated
from transient.engines.stepping.march import AT_A_CHANGE
from transient.engines.stepping.step import Step
from transient.engines.stepping.timeline import Timeline
from transient.engines.stepping.varying import Varying
from transient.model.base import Model
from transient.model.transitions import joined
from transient.numerics import kernels
from transient.numerics.progress import Progress

GONE = 1e-17  # a share of those who waited that is too small to follow

_ROUNDING = 1e-15  # in one step of uniformisation
_FEW = 64  # waits, among which it does not pay to look for equal ones
_ROOM = 2**21  # entries of the vectors that are carried at once


class Line:
    """The line in one step, on so many `levels`. `error` grows with each use, relative to the vectors' sums."""

    def __init__(self, step: Step, levels: int) -> None:
        station = step.model._station
        assert station is not None
        self.step, self.levels, self.width, self.error = step, levels, step.chain.width, 0.0
        self.servers, self.abandonment_rate = int(min(station.servers, levels)), station.abandonment_rate
        self._low = max(self.servers - 1, 0)  # one level gathers those who are served
        self._size = (levels - self._low) * self.width

    def _generator(self, model: Model) -> Generator:
        """The moves from the level `_low` on. Giving up leads to the last state."""
        station, moves = model._station, model._chain.transitions(self.levels)
        assert station is not None
        level, state, to, to_state, rate = moves.where(
            (moves.level >= self.servers) & (moves.to_level <= moves.level)
        )
        waiting, end = (
            np.arange(self.servers - self._low, self.levels - self._low)[:, None],
            self.levels - self._low,
        )
        parts: list[tuple] = [(level - self._low, state, to - self._low, to_state, rate)]
        if station.abandonment_rate:
            parts.append((waiting, np.arange(self.width), end, 0, station.abandonment_rate))
        return Generator(joined(parts), end, self.width)

    @cached_property
    def _moves(self) -> tuple[NDArray, NDArray, NDArray, NDArray, float]:
        """Sources, targets, their rates and the rates of leaving, both in units of the fastest; and that one."""
        station = self.step.model._station
        if self.width == 1 and station and not self.step.chain.rules.clocks:  # those ahead leave one by one
            ahead = np.arange(self.servers - self._low, self._size)
            rate = self.servers / station.service.mean + (ahead - ahead[0]) * self.abandonment_rate
            fastest, leaving = float(rate[-1]) + self.abandonment_rate or 1e-300, np.zeros(self._size)
            leaving[ahead[0] :] = (rate + self.abandonment_rate) / fastest
            some = slice(not self.servers, None)
            return ahead[some], ahead[some] - 1, rate[some] / fastest, leaving, fastest
        generator = self._generator(self.step.model)
        kept, fastest = generator.target < self._size, generator.fastest or 1e-300
        ends = generator.source[kept], generator.target[kept]
        return *ends, generator.rate[kept] / fastest, generator.leaving[:-1] / fastest, fastest

    def _sweep(self, matrix: tuple, start: NDArray, means: NDArray, *, sums: bool = False) -> NDArray:
        if means[-1] > MOST_STEPS:
            raise ValueError(f"following these waits is past the limit of {MOST_STEPS:,} steps; shorten them")
        source, target, chance, stay = matrix
        stays, first = both = np.empty((2, start.size + 1))
        stays[:-1], first[:-1], both[:, -1] = stay, start.ravel(), (1, 0)
        with Progress("following the waits", "steps") as progress:
            limits = GONE, 1e-30 * abs(first).max(), math.inf, progress.advance
            found = kernels.uniformise(source, target, chance, stays, first, means, *limits, sums=sums)
        assert found is not None
        self.error += _ROUNDING * (means[-1] + 40)
        return found[0][..., :-1]

    def carry(
        self, vectors: NDArray, since: NDArray, durations: NDArray, *, timed: bool = False
    ) -> tuple[NDArray, NDArray]:
        """Each of vectors[j] after its duration from since[j], and, if `timed`, the time that it waited."""
        out, waited = vectors.copy(), np.zeros(len(vectors))
        if self.servers == self.levels:
            return out, waited
        moving = out[:, self._low :].reshape(len(out), -1)
        count = max(_ROOM // self._size, 1) if self.step.service else 1
        for rows in (slice(low, low + count) for low in range(0, len(out), count)):
            if self.step.service:
                moving[rows], waited[rows] = self._carry(moving[rows], durations[rows], timed)
            else:
                path = self._integrate(moving[rows][0], float(since[rows][0]), durations[rows])
                moving[rows], waited[rows] = path[:, : self._size], path[:, -1] * durations[rows]
        out[:, self._low :] = moving.reshape(len(out), -1, self.width)
        return out, waited

    def _carry(self, vectors: NDArray, durations: NDArray, timed: bool) -> tuple[NDArray, NDArray]:
        """They go side by side in one sweep, each at its own pace, and in ever longer legs until no one waits."""
        source, target, rate, leaving, fastest = self._moves
        first, shift = (self.servers - self._low) * self.width, self._size * np.arange(len(vectors))[:, None]
        ends, waited = ((source + shift).ravel(), (target + shift).ravel()), np.zeros(len(vectors))
        leg, gone = (2 * self._size + 200) / fastest, GONE * np.abs(vectors).sum(axis=1)
        while (longest := float(min(durations.max(), leg))) > 0:
            if not leaving.any():
                return vectors, waited + durations * vectors[:, first:].sum(axis=1)
            spans = np.minimum(durations, longest)
            steps = max(fastest * longest, 1)  # what a sum leaves out counts in steps
            pace = spans[:, None] * (fastest / steps)
            matrix = *ends, (pace * rate).ravel(), (1 - pace * leaving).ravel()
            found = self._sweep(matrix, vectors, np.array([float(steps)]), sums=timed)
            vectors, *sums = found.reshape(1 + timed, len(vectors), -1)
            if timed:
                waited += sums[0][:, first:].sum(axis=1) * spans / steps
            durations, leg = np.maximum(durations - longest, 0), 2 * leg
            if durations.any():
                durations = np.where(np.abs(vectors[:, first:]).sum(axis=1) > gone, durations, 0)
        return vectors, waited

    @cached_property
    def _solver(self) -> Callable[..., NDArray]:
        assert isinstance(self.step, Varying)
        generators = [self._generator(model) for model in self.step.models]
        waiting = np.arange(self._size + 1) >= (self.servers - self._low) * self.width
        waiting[-1] = False
        return Flow(generators, self.step.span).solver(np.tile(waiting, (len(generators), 1, 1)))

    def _integrate(self, vector: NDArray, since: float, t: NDArray) -> NDArray:
        """[time, component] where the service varies; the last is the time waited, over the last of t."""
        total = float(np.abs(vector).sum()) or 1.0
        run = partial(self._solver, np.append(vector / total, 0), self.step.offset + since, t)
        path, error = estimated(run, 1e-10)
        self.error = max(self.error, SPREAD * float(error.max()))
        return path * total

    def chances(self, x: NDArray) -> NDArray:
        """[x, level·state]: the chance of being served within each ascending x, if this step lasted."""
        out = np.ones((len(x), self.levels * self.width))
        if self.servers < self.levels:
            source, target, rate, leaving, fastest = self._moves
            vector = 1.0 * (np.arange(self._size) < (self.servers - self._low) * self.width)
            done, now, leg = 0, 0.0, (2 * self._size + 200) / fastest
            while done < len(x):
                stop = int(x.searchsorted(now + leg, "right"))
                times = x[done:] - now if stop == len(x) else np.append(x[done:stop] - now, leg)
                found = self._sweep((target, source, rate, 1 - leaving), vector, fastest * times)[0]
                out[done:stop, -self._size :] = found[: stop - done]
                if stop < len(x) and np.abs(found[-1] - vector).max() <= self.error:
                    out[stop:, -self._size :], stop = found[-1], len(x)
                vector, done, now, leg = found[-1], stop, now + leg, 2 * leg
        return out

    def served(self, vectors: NDArray, since: NDArray, rows: NDArray, x: NDArray) -> NDArray:
        """For each i, how much of vectors[rows[i]] is served within x[i], which ends in this step."""
        if self.servers == self.levels:
            return vectors.sum(axis=(1, 2))[rows]
        out = np.empty(len(x))
        if not self.step.service:
            for j in np.unique(rows).tolist():
                waits, back = np.unique(x[rows == j], return_inverse=True)
                path = self._integrate(vectors[j, self._low :].ravel(), float(since[j]), waits)
                served = path[:, : (self.servers - self._low) * self.width].sum(axis=1)
                out[rows == j] = vectors[j, : self._low].sum() + served[back]
            return out
        flat, count = vectors.reshape(len(vectors), -1), max(_ROOM // vectors[0].size, 1)
        if len(x) <= min(count, _FEW):
            order = np.argsort(x)
            out[order] = np.einsum("pn,pn->p", flat[rows[order]], self.chances(x[order]))
            return out
        waits, back = np.unique(x, return_inverse=True)
        for low in range(0, len(waits), count):
            chances, pairs = (
                self.chances(waits[low : low + count]),
                np.flatnonzero(back // count == low // count),
            )
            if len(flat) * len(chances) <= 32 * len(pairs):
                out[pairs] = (flat @ chances.T)[rows[pairs], back[pairs] - low]
                continue
            for part in np.array_split(pairs, len(pairs) // count + 1):
                out[part] = np.einsum("pn,pn->p", flat[rows[part]], chances[back[part] - low])
        return out


def served_within(
    timeline: Timeline, k: int, since: NDArray, found: NDArray, x: NDArray
) -> tuple[NDArray, float]:
    """[j, x]: how much of found[j], which arrives since[j] after step k began, is served within each x; its error."""
    out, error = np.zeros((len(found), len(x))), 0.0
    left, pending = np.tile(x, (len(found), 1)), np.ones(out.shape, bool)
    slack, gone = (
        AT_A_CHANGE * ((timeline.begins[k] + since)[:, None] + x),
        GONE * np.abs(found).sum(axis=(1, 2)),
    )
    while True:
        line, room = Line(timeline[k], found.shape[1]), timeline[k].duration - since
        if (ending := pending & (left < room[:, None] - slack)).any():
            out[ending] += line.served(found, since, np.nonzero(ending)[0], left[ending])
        pending &= ~ending
        if pending.any():
            found = line.carry(found, since, room * pending.any(axis=1))[0]
            out += pending * found[:, : line.servers].sum(axis=(1, 2))[:, None]
            found[:, : line.servers] = 0
            pending &= (np.abs(found).sum(axis=(1, 2)) > gone)[:, None] & (not timeline.stalled(k))
        error += line.error
        if not pending.any():
            return out, error
        left, since, k = np.maximum(left - room[:, None], 0), 0 * since, k + 1
        found = timeline[k].enter(found, timeline[k - 1])
