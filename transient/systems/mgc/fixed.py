"""A fixed service time D at c servers, with any arrival rate.

Those in service at t are gone by t + D, and no one else is, so (Crommelin, 1932)

    N(t + D) = Q(t) + the arrivals in (t, t + D],        Q(t) = max(N(t) - c, 0).

Each time thus has a random walk of its own, held at 0. At a constant rate, m steps of it are a matrix on the levels
from which 0 can be reached, and one Poisson count less m·c on the rest. Two such leaps make one of 2m steps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.model import Equilibrium, Law
from transient.numerics.progress import Progress
from transient.systems.mgc.counts import Counts, Part, gathered, poisson, reach
from transient.systems.mgc.fixed_steady import line_at_rest
from transient.systems.mgc.piecewise import Piecewise

MOST_WORK = 5e9  # probabilities times steps: some minutes

_ROOM = 2**21  # probabilities at a time
_OVERHEAD = 2000  # of one step, in probabilities
FEW_STEPS = 16  # at one rate, which are not worth a leap
_ROUNDING = 1e-15  # that one step adds to the error


def check_work(work: float) -> None:
    """Refuse walks that are too long."""
    if work > MOST_WORK:
        raise ValueError(
            f"this takes about {work:.1e} steps of one probability, past the limit of {MOST_WORK:.0e}; "
            "ask for earlier or fewer times"
        )


class _Leap(NamedTuple):
    """So many steps, each with `mean` arrivals. The `corner` has a column for each level that needs one."""

    steps: int
    mean: float
    servers: int
    corner: Counts | None = None

    def depth(self, steps: int) -> int:
        """The most that a walk falls in so many steps."""
        gain, c = self.mean - self.servers, self.servers
        most = min(c * steps, max(-gain, 0) * steps + reach(self.mean * steps))
        return math.ceil(min(most, 22 * c / gain + c) if gain > 0 else most)

    def __call__(self, line: Counts) -> Counts:
        edge, parts = 0 if self.corner is None else self.corner.p.shape[1], []
        if self.corner is not None and line.first < edge:
            low = line.p[: edge - line.first]
            near = self.corner.p[:, line.first : line.first + len(low)] @ low
            parts.append((slice(None), Counts(self.corner.first, near)))
        if line.end > edge:
            high = Counts(max(line.first, edge), line.p[max(edge - line.first, 0) :])
            arrivals = poisson(np.array([self.mean * self.steps]))
            parts.append((slice(None), high.plus(arrivals).less(self.servers * self.steps)))
        return gathered(parts, line.p.shape[1]).trimmed()

    def doubled(self) -> "_Leap":
        corner = self(self(Counts(0, np.eye(self.depth(2 * self.steps)))))
        return self._replace(
            steps=2 * self.steps, corner=Counts(corner.first, corner.p / corner.p.sum(axis=0))
        )


def _carried(line: Counts, left: NDArray, mean: float, servers: int, allowed: float) -> Iterator[Part]:
    """Take each column so many steps on, with `mean` arrivals in each."""
    leap, left, columns, error = _Leap(1, mean, servers), left.copy(), np.arange(len(left)), 0.0
    rest, gain = line_at_rest(mean, servers) if mean < servers else None, abs(mean - servers)
    with Progress("stepping", "leaps") as progress:
        while True:
            done, gap = left == 0, np.zeros(len(left))
            if rest is not None:
                gap = rest.distance(line)
                done |= gap < allowed + 2 * error + 2 * np.abs(1 - line.p.sum(axis=0))
            if done.any():
                yield columns[done], line.columns(done).trimmed(), error + (2 * gap * (left > 0))[done]
                if done.all():
                    return
                line, left, columns = line.columns(~done).trimmed(), left[~done], columns[~done]
            m, depth = leap.steps, leap.depth(2 * leap.steps)
            size = depth * (depth + 2 * reach(2 * m * mean) + 2 * m * max(mean - servers, 0))
            ahead = min(float(left.max()), (60 * mean / gain**2 + 2 * line.end / gain) if gain else math.inf)
            work = (line.p.size + _OVERHEAD) * ahead / m
            free = m
            while 2 * free <= left.min() and leap.depth(2 * free) <= line.first:
                free *= 2
            if (odd := left // m % 2 == 1).any() and 4 * size < work and size < _ROOM and free == m:
                line = gathered([(odd, leap(line.columns(odd))), (~odd, line.columns(~odd))], len(left))
                left[odd] -= m
            elif 4 * size < work and size < _ROOM and free == m and left.min() >= 2 * m:
                leap = leap.doubled()
                line, left = leap(line), left - leap.steps
            else:
                check_work(work * (leap.depth(2 * m) > line.first))
                line, left = (leap if free == m else _Leap(free, mean, servers))(line), left - free
            error += _ROUNDING * (1 + math.log2(m))
            progress.advance()


@dataclass(frozen=True)
class Fixed:
    """The law has a single duration."""

    law: Law
    servers: int

    capacity = math.inf
    method = "formula"

    @property
    def duration(self) -> float:
        return float(self.law._distinct[0][0])

    def split(self, t: NDArray, name: str = "t") -> tuple[NDArray, NDArray]:
        """The whole durations in t, and the rest. Within rounding of a multiple is at that multiple."""
        if (most := t.max(initial=0) / self.duration) > 1e14:
            raise ValueError(f"{name} reaches {most:.1e} service times, past the limit of 1e+14; lower it")
        whole, rest = np.divmod(t, self.duration)
        late = self.duration - rest <= 1e-15 * t
        return whole.astype(int) + late, np.where(late, 0, rest)

    def step(self, rate: Piecewise, line: Counts, end: NDArray) -> Counts:
        """N at the times `end`, from Q one duration before, or from the start if that is later."""
        return line.plus(poisson(rate.integral(end, self.duration)))

    def single_steps(self, rate: Piecewise, whole: int) -> float:
        """About how many of so many steps cannot be leapt over."""
        steps = np.minimum(np.diff(rate.edges) / self.duration, np.where(rate.flat, FEW_STEPS, math.inf))
        return (
            min(steps[: rate.panel(whole * self.duration) + 1].sum(), whole)
            if len(steps) > 1 or not rate.flat[0]
            else 0
        )

    def lines(
        self, rate: Piecewise, start: Counts, whole: NDArray, rest: NDArray, tol: float
    ) -> Iterator[Part]:
        """What `step` needs for the ascending times with so many `whole` durations and this `rest`."""
        duration = self.duration
        arrivals = duration * float(rate.highest[: rate.panel((whole[-1] + 1) * duration) + 1].max())
        steps = self.single_steps(rate, int(whole[-1]))
        check_work(steps * (len(whole) * (len(start.p) + 2 * reach(arrivals)) + _OVERHEAD))
        t = whole * duration
        likely = (start.first + rate.integral(t, t) - self.servers * whole.astype(float)).clip(0)
        blocks = [np.arange(len(whole))]
        while blocks:
            rows = blocks.pop()
            spread = min(whole[rows[-1]] + 1, 10 * arrivals / max(self.servers - arrivals, 1e-9) ** 2 + 1)
            width, apart = len(start.p) + arrivals + 2 * reach(arrivals * spread), np.ptp(likely[rows])
            if len(rows) > 1 and (apart > width + _OVERHEAD or len(rows) * (width + apart) > _ROOM):
                blocks += np.array_split(rows, 2)[::-1]
                continue
            if width > 5 * _ROOM:
                raise ValueError(
                    f"the probability spreads over about {width:.1e} levels here, past the limit of {5 * _ROOM:,}; "
                    "lower t or arrival_rate"
                )
            for columns, line, error in self.walks(rate, start, 0, whole[rows], rest[rows], tol):
                yield rows[columns], line, error + np.abs(1 - line.p.sum(axis=0))

    def walks(
        self, rate: Piecewise, line: Counts, taken: int, whole: NDArray, rest: NDArray, tol: float
    ) -> Iterator[Part]:
        """The same from the `line` after so many durations have been `taken`."""
        duration, columns, error = self.duration, np.arange(len(whole)), np.zeros(len(whole))
        line = Counts(line.first, np.broadcast_to(line.p, (len(line.p), len(whole))))
        with Progress("stepping", "service times", int(whole[-1]) - taken) as progress:
            while True:
                if (done := whole[columns] <= taken).any():
                    yield columns[done], line.columns(done), error[columns[done]]
                    line, columns = line.columns(~done), columns[~done]
                if not len(columns):
                    return
                panel = rate.panel((taken - 1) * duration)
                steps = int(min(rate.edges[panel + 1] / duration - 1, whole[-1])) - taken
                if taken and rate.flat[panel] and steps > FEW_STEPS:
                    left, mean = (
                        np.minimum(whole[columns] - taken, steps),
                        rate.coefficients[panel, 0] * duration,
                    )
                    parts = list(_carried(line, left, float(mean), self.servers, min(tol, 1e-9) / 1000))
                    for own, _, added in parts:
                        error[columns[own]] += added
                    line = gathered(((own, part) for own, part, _ in parts), len(columns))
                else:
                    steps, error = 1, error + _ROUNDING
                    line = (
                        self.step(rate, line, rest[columns] + taken * duration).less(self.servers).trimmed()
                    )
                taken += steps
                progress.advance(steps)

    def levels(self, rate: Piecewise, start: Counts, t: NDArray, tol: float) -> Iterator[Part]:
        """Yield rows of the ascending times t, their distributions and their errors."""
        whole, rest = self.split(t)
        for rows, line, error in self.lines(rate, start, whole, rest, tol):
            yield (
                rows,
                self.step(rate, line, t[rows]),
                error + rate.doubt(t[rows]) + _ROUNDING * (t[rows] > 0),
            )

    def waits(
        self, rate: Piecewise, start: Counts, t: NDArray, x: NDArray, tol: float
    ) -> tuple[NDArray, NDArray]:
        """P(one who arrives at t waits at most x) and its error, as [time, x].

        With x = kD + u, that is the chance that fewer than (k + 1)c of those ahead are left at t + u (Franx, 2001).
        """
        rounds, parts = self.split(x, "x")
        parts, which = np.unique(parts, return_inverse=True)
        order = np.argsort(later := (t[:, None] + parts).ravel(), kind="stable")
        value, error = np.empty((2, len(t), len(x)))
        for rows, line, wrong in self.lines(rate, start, *self.split(later[order]), tol):
            time, part = np.divmod(order[rows], len(parts))
            ahead = line.plus(poisson(rate.integral(t[time], self.duration - parts[part])))
            below = np.vstack([np.zeros(len(rows)), ahead.p.cumsum(axis=0)])
            column, wait = np.nonzero(part[:, None] == which)
            most = ((rounds[wait] + 1.0) * self.servers - ahead.first).clip(0, len(ahead.p)).astype(int)
            value[time[column], wait], error[time[column], wait] = (
                below[most, column],
                wrong[column] + _ROUNDING,
            )
        return value, error + rate.doubt(t)[:, None]

    def equilibrium(self, rate: float, n_max: int) -> Equilibrium:
        mean = rate * self.duration
        line = line_at_rest(mean, self.servers)
        p = Counts(0, line.levels(n_max + 1)[:, None]).plus(poisson(np.array([mean])))
        return p.on(0, n_max + 1), line.mean + mean, line.variance + mean
