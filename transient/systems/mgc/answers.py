"""The answers to the questions, for one case and one arrival rate over time."""

import math
import mmap
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.simulation.bands import banded, paths_to_check
from transient.engines.simulation.customers import Customers
from transient.engines.simulation.walk import generator
from transient.files.pickles import Deferred
from transient.model import Law
from transient.model.base import Model
from transient.model.limits import MOST_LEVELS, WHOLE_CAPACITY, check_size
from transient.model.tolerance import tolerance
from transient.numerics import arguments
from transient.numerics.accuracy import warn_of_misses
from transient.questions.answer import answer
from transient.questions.paths import check_events, read_paths
from transient.questions.totals.sums import assembled, read_periods, read_within
from transient.questions.waiting.cdf import tabulated
from transient.results.check import Check
from transient.results.curve import Curve
from transient.results.paths import Paths
from transient.results.solution import Solution, known_moments
from transient.results.totals import Totals
from transient.systems.mgc.configurations import MOST_SERVERS, most_phases
from transient.systems.mgc.counts import Counts, poisson
from transient.systems.mgc.fixed import Fixed
from transient.systems.mgc.infinite import Infinite
from transient.systems.mgc.phased import Phased
from transient.systems.mgc.piecewise import Piecewise
from transient.systems.mgc.reference import integrated
from transient.systems.mgc.totals import period_sums

Case = Infinite | Fixed | Phased
Seed = int | np.random.Generator | None

FIT = "service=PhaseType.fit(service, phases), from transient.laws"
ADVICE = (
    "The rounding of many steps adds up, and so does any roughness of the arrival rate. Try a larger tol."
)

_MOST_CHECKED = 20_000  # present at first


def no_single_workload() -> NoReturn:
    """What `Paths.workload` says."""
    raise ValueError("workload is offered for a single server at a constant arrival rate; use level")


def needs_phases(what: str, law: Law, servers: float) -> NoReturn:
    """Refuse what only a Markov chain offers."""
    cures = ["a number of servers"] * (servers == math.inf) + [FIT] * (not law._order)
    raise ValueError(
        f"{what} needs a phase-type law and finitely many servers here, but service is {law!r} and servers is "
        f"{servers:,}; give {', and '.join(cures)}"
    )


def _ascending(given: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct values, and the place among them of each that was given."""
    return np.unique(given.reshape(-1), return_inverse=True)


def _zeros(rows: int, columns: int) -> NDArray:
    """Zeros that take no memory until written. NumPy's large pages would all be touched by a narrow band."""
    if rows * columns < 2**19:
        return np.zeros((rows, columns))
    return np.frombuffer(mmap.mmap(-1, 8 * rows * columns, access=mmap.ACCESS_COPY)).reshape(rows, columns)


@dataclass(frozen=True)
class Inquiry:
    """The queue or schedule `source`, as a `case` with an arrival `rate`, from start[level]."""

    source: Any
    case: Case
    rate: Piecewise
    start: NDArray

    @property
    def counts(self) -> Counts:
        return Counts(0, self.start[:, None]).trimmed(0)

    def solve(self, t: ArrayLike, n_max: int | None, tol: float | None) -> Solution:
        given, tol, capacity = arguments.times("t", t), tolerance(tol), self.case.capacity
        times, back = _ascending(given)
        if n_max is None and capacity <= WHOLE_CAPACITY:
            n_max = int(capacity)
        n_max = None if n_max is None else arguments.whole("n_max", n_max)
        check_size(given.size, self._surely_reached(times) if n_max is None else n_max + 1, 1)
        (error, tail, mean, variance, widths), parts, top = np.zeros((5, len(times))), [], n_max or 0
        for rows, counts, wrong in self.case.levels(self.rate, self.counts, times, tol) if len(times) else ():
            error[rows], (mean[rows], variance[rows]), widths[rows] = wrong, counts.moments, len(counts.p)
            if n_max is None:
                needed = np.count_nonzero(counts.p[::-1].cumsum(axis=0).max(axis=1) >= tol / 2)
                top = max(top, counts.first + int(needed) - 1)
                check_size(given.size, top + 1, 1)
            else:
                cut = max(n_max + 1 - counts.first, 0)
                tail[rows], counts = counts.p[cut:].sum(axis=0), Counts(counts.first, counts.p[:cut].copy())
            parts.append((rows, counts))
        p, places = _zeros(given.size, top + 1), np.split(np.argsort(back), np.bincount(back).cumsum())
        for rows, (first, part) in parts:
            cut = max(top + 1 - first, 0)
            tail[rows] += part[cut:].sum(axis=0)
            for row, column in zip(rows.tolist(), part[:cut].clip(0, 1).T, strict=True):
                p[places[row], first : first + len(column)] = column
        spread, error = np.minimum(widths, 10 * np.sqrt(variance) + 1), np.nan_to_num(error, nan=np.inf)
        warn_of_misses(given.reshape(-1), error[back], tol, ADVICE)
        moments = [x[back] for x in (mean, variance, error * spread, error * spread**2)]
        p, back = p.reshape(*given.shape, top + 1), back.reshape(given.shape)
        found = (
            p[..., None],
            tail.clip(0, 1)[back],
            error[back],
            None,
            self.source,
            Deferred(known_moments, *moments),
        )
        solution = Solution(given[()], self.source.phases, self.case.method, tol, *found)
        vars(solution)["p"] = p  # which a sum over the one phase would copy
        return solution

    def _surely_reached(self, t: NDArray) -> float:
        """A level that the mean reaches, if those who arrive outnumber those who can be served."""
        case = self.case
        if case.servers == math.inf or not len(t):
            return 1
        return min(float((self.rate.integral(t, t) - t * case.servers / case.law.mean).max()), case.capacity)

    def check(self, t: NDArray, n_max: int | None, tol: float | None, rng: Seed) -> Check:
        """Against an integrator if the law has phases and that is affordable, and otherwise a simulation."""
        (times, back), case, draws, tol = _ascending(t), self.case, generator(rng), tolerance(tol)
        if isinstance(case, Phased) and (reference := integrated(case, self.rate, self.counts, times, tol)):
            solution = self.solve(t, reference.needed(tol) if n_max is None else n_max, tol)
            expected = reference.counts.on(0, solution.joint.shape[1]).T[back, :, None]
            band = tol + np.minimum(reference.error, tol)[back, None, None] + 0 * expected
            return Check("ode", solution, expected, band, reference.escaped)
        if len(self.start) > _MOST_CHECKED:
            raise ValueError(
                f"initial is past the limit of {_MOST_CHECKED:,} for a check by simulation; lower it"
            )
        paths = paths_to_check(max(self._customers.events(times[-1]), min(len(times), 2000)), times[-1])
        solution = self.solve(t, n_max, tol)
        levels = solution.joint.shape[1]
        met = np.zeros(len(times) * (levels + 1), int)
        for level in self._customers.levels(times, paths, draws):
            np.add.at(met, np.minimum(level, levels) + np.arange(len(times)) * (levels + 1), 1)
        expected, band = banded(
            met.reshape(len(times), -1, 1)[back, :levels], paths, solution.joint, len(times)
        )
        return Check("simulation", solution, expected, band + tol, 0.0)

    @property
    def _customers(self) -> Customers:
        return Customers(self.rate, self.case.law, self.case.servers, self.case.capacity, self.start)

    def simulate(self, t: ArrayLike, paths: int, rng: Seed) -> Paths:
        given, times, back, paths = read_paths(t, paths)
        check_events(self._customers.events(times[-1]), paths, times[-1])
        level = np.concatenate(list(self._customers.levels(times, paths, generator(rng))))[:, back]
        return Paths(given[()], self.source.phases, level, np.zeros_like(level), Deferred(no_single_workload))

    def first_passage(self, t: ArrayLike, to: int, direction: str | None, tol: float | None) -> Curve:
        case, given, tol = self.case, arguments.times("t", t), tolerance(tol)
        if not case.law._order:
            raise ValueError(f"a passage needs a phase-type law here, not {case.law!r}; give {FIT}")
        to = arguments.whole("to", to, most=MOST_LEVELS)
        arguments.choice("direction", direction, (None, "up", "down"))
        (times, back), n = _ascending(given), np.arange(len(self.start))
        below, above = (n < to) & (direction != "down"), (n > to) & (direction != "up")
        found = np.zeros((2, len(times)))
        found[0] = self.start[~below & ~above].sum()
        for side in (below & (to <= case.capacity), above):
            if len(times) and (mass := self.start @ side):
                counts = Counts(0, (self.start * side / mass)[:, None]).trimmed(0)
                chain, beyond = self._chain(counts, to, float(times[-1]), tol)
                value, error = chain.reached(self.rate, counts, times, to, tol)
                found += mass * np.array([value, error + beyond * (times > 0)])
        return answer(
            given, found[0, back, None], found[1, back, None], tol, f"P(level {to} reached)", (), cause=ADVICE
        )

    def _chain(self, start: Counts, to: int, horizon: float, tol: float) -> tuple[Phased, float]:
        """The case with only the servers that a passage uses, and a bound on the chance that it needs more."""
        if isinstance(self.case, Phased):
            return self.case, 0.0
        law, servers, beyond = self.case.law, to, 0.0
        if start.first > to:  # The newcomers present are never more than a Poisson count of this mean.
            highest = float(self.rate.highest[: self.rate.panel(horizon) + 1].max())
            mean = min(highest * min(law.mean, horizon), MOST_SERVERS)
            chances = poisson(np.array([mean])).on(0, 4 * MOST_SERVERS)[:, 0]
            lost = highest * horizon * (chances[::-1].cumsum()[::-1] + 1e-17 * (mean > 0))
            room = int(np.count_nonzero(lost > max(tol / 10, 2 * lost[-1])))
            servers, beyond = start.end - 1 + room, float(lost[room])
        if law._order > (most := most_phases(servers)):
            cure = f"use at most {most} phases" if most > 1 else f"keep that to at most {MOST_SERVERS}"
            raise ValueError(
                f"a passage must follow {servers:,} busy servers here, past the limit for a law of "
                f"{law._order:,} phases; {cure}, or use simulate"
            )
        return Phased(law, servers, servers), beyond

    def waiting_cdf(self, t: ArrayLike, x: ArrayLike, tol: float | None) -> Curve:
        return tabulated(partial(self.case.waits, self.rate, self.counts), t, x, tol)

    def totals(self, like: Model, between: ArrayLike, within: float | None, tol: float | None) -> Totals:
        """The totals, where `like` is any one queue of the source."""
        edges, within = read_periods(between), read_within(within, like)
        tol = tolerance(tol, [self.case.law] if len(self.case.law._distinct[0]) > 1 else ())
        check_size(len(edges) - 1, self._surely_reached(edges), 1, what="periods")
        sums = period_sums(self.case, self.rate, self.counts, edges, within or 0.0, tol)
        return assembled(like, edges, sums, within, tol, ADVICE)
