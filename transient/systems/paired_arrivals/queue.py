"""The queue with single and paired arrivals, where one of each pair is held back (Brill and Hlynka).

The level falls one step at a time, so all follows from the matrix G of the transforms of one step down. Its
eigenvalues are the Rouché zeros z_1 = μ/(s + λ + μ) and z_2, the inner zero of the cubic
z (s + λ + μ - λ_1 z - λ_2 z²) - μ. The phase after an arrival does not depend on the phase before, and so,
with the row c = (λ_1, λ_2)/μ,

    G = z_1 (I + z_2² (1, z_2)ᵀ c).

Ramaswami's recursion gives the generating function of the levels, with y_n = Σ_{j≥n} start_j G^{j-n+1}/μ:

    P(z) = (P_0 + Σ_{n≥1} y_n z^n) M(z)^{-1}            P_0 (I - G) = y_0,

where I - M(z) has the rows z·cG and z·cG² + z²·cG. The determinant of M(z) is (1 - uz)(1 - vz), and 1/u and
1/v are the cubic's outer zeros.

The paper's equations:

    (10)          P_{0,j}, the empty system: `_steady`
    (11), (12)    F_j, and the cycles and busy periods: `steady_workload`, `cycle_means`
    (13)          the density of the workload: `workload.steady_workload`
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.files.pickles import stored
from transient.model import Equilibrium, Rules, Traffic, arguments, cycle_bandwidth, newton, within_disc
from transient.model.start import Initial, read_start
from transient.numerics.counts import poisson_reach
from transient.numerics.series import evaluate, jet, jet_quotient, padded, recur
from transient.queue import Queue
from transient.results.workload import Workload
from transient.systems.descent import descend
from transient.systems.paired_arrivals.workload import steady_workload, transient_workload


@stored
class CycleMeans(NamedTuple):
    """Mean durations in equilibrium. The first two are arrays over the phases."""

    cycle: NDArray[np.float64]
    busy_time: NDArray[np.float64]
    busy_period: float


class _Fraction(NamedTuple):
    """P(z) as numerator[n, phase, node] over 1 - Σ_k weights[k] z^{k+1}, which is `at_one` at z = 1."""

    numerator: NDArray
    weights: NDArray
    at_one: NDArray

    @property
    def ratios(self) -> NDArray:
        """u and v, as [2, node]."""
        total, product = self.weights
        root = (total * total + 4 * product) ** 0.5
        return np.array([total + root, total - root]) / 2

    def listed(self, count: int) -> NDArray:
        out, (u, v) = padded(self.numerator, count), self.ratios
        return recur(recur(out, v[None], len(self.numerator)), u[None])

    def moments(self) -> NDArray:
        first, second = self.weights
        divisor = np.array([self.at_one, -first - 2 * second, -2 * second])
        return jet_quotient(jet(self.numerator.sum(axis=1)), divisor)[1:]


@dataclass(frozen=True, kw_only=True)
class PairedArrivalQueue(Queue):
    """One exponential server, fed by singles and by pairs. One of each pair is held until the next arrival.

    The phases are "clear" and "held". The level leaves the held customer out.

    Parameters
    ----------
    single_rate, pair_rate : float
        Singles and pairs per unit of time, each a Poisson stream.
    service_rate : float
        Customers served per unit of time.

    Examples
    --------
    >>> queue = PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7)
    >>> queue.steady_state().joint[0].round(6)
    array([0.067568, 0.040541])
    """

    single_rate: float
    pair_rate: float
    service_rate: float

    phases = ("clear", "held")
    _exact = True

    def __post_init__(self) -> None:
        self._set(
            single_rate=arguments.number("single_rate", self.single_rate),
            pair_rate=arguments.number("pair_rate", self.pair_rate),
            service_rate=arguments.number("service_rate", self.service_rate, positive=True),
        )

    @property
    def load(self) -> float:
        """The rate of arriving customers, two to a pair, over the service rate."""
        return (self.single_rate + 2 * self.pair_rate) / self.service_rate

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(self.single_rate + 2 * self.pair_rate)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(self.phases, self._moves, repeats_from=1)

    def _moves(self, n: int, phase: str) -> Iterator[tuple[int, str, float]]:
        if n:
            yield n - 1, phase, self.service_rate
        joining = 1 if phase == "clear" else 2
        yield n + joining, "clear", self.single_rate
        yield n + joining, "held", self.pair_rate

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        # A backlog of n is worked off once only, and passes each level within about t/√n.
        return cycle_bandwidth(t, max(len(start) ** 0.5, 3), self._fastest)

    @property
    def _fastest(self) -> float:
        return self.service_rate + self.single_rate + self.pair_rate

    @property
    def _arrivals(self) -> NDArray:
        """c. From here on, the unit of time is the mean service time."""
        return np.array([self.single_rate, self.pair_rate]) / self.service_rate

    def _inner_zero(self, s: NDArray) -> tuple[NDArray, NDArray]:
        """z_2 and 1 - z_2, by Newton's method on z = 1/(1 + x), where x = s + λ - λ_1 z - λ_2 z²."""
        single, pair = self._arrivals

        def exponent(w: NDArray, s: NDArray) -> NDArray:
            return s + w * (single + pair * (2 - w))

        def step(w: NDArray, s: NDArray) -> NDArray:
            x = exponent(w, s)
            z = 1 / (1 + x)
            return (w - x * z) / (1 - (single + 2 * pair * (1 - w)) * z * z)

        w = np.ones_like(s)
        if s.dtype != object and (left := within_disc(s, 1 + single + pair)).any():
            companion = np.tile(
                np.array([[0, -single, -pair], [1, 0, 0], [0, 1, 0]], complex), (left.sum(), 1, 1)
            )
            companion[:, 0, 0] = s[left] + (1 + single + pair)
            inverses = np.linalg.eigvals(companion)
            w[left] = 1 - 1 / np.take_along_axis(inverses, np.abs(inverses).argmax(axis=1)[:, None], 1)[:, 0]
        w = newton(step, w, s, floor=0.0 if s.all() else 1e-30)
        return 1 / (1 + exponent(w, s)), w

    def _step_down(self, s: NDArray, z: NDArray) -> NDArray:
        """G, as [phase, phase, node]."""
        c = self._arrivals
        matrix = np.array([z * z, z * z * z])[:, None] * c[:, None]
        matrix[0, 0] += 1
        matrix[1, 1] += 1
        return matrix / (s + (1 + c.sum()))

    def _fraction(self, sources: NDArray, down: NDArray, z: NDArray, at_one: NDArray) -> _Fraction:
        """Multiply the sources P_0, y_1, y_2, … by the adjugate of M(z)."""
        single, pair = self._arrivals
        once = single * down[0] + pair * down[1]
        twice = once[0] * down[0] + once[1] * down[1]
        clear, held = sources[:, 0], sources[:, 1]
        numerator = padded(sources, len(sources) + 2)
        numerator[1:-1, 0] += held * twice[0] - clear * twice[1]
        numerator[1:-1, 1] += (crossed := clear * once[1] - held * once[0])
        numerator[2:, 0] -= crossed
        return _Fraction(numerator, np.array([(single + pair * z) * z, pair * z]), at_one)

    def _transient(self, s: NDArray, start: NDArray, count: int) -> _Fraction:
        """P(z), right in its first `count` terms."""
        s, c = s / self.service_rate, self._arrivals
        z, w = self._inner_zero(s)
        down = self._step_down(s, z)
        sources = descend(start / self.service_rate, down, min(count, len(start)))
        first, stay = sources[0], 1 / (s + c.sum())
        returns = (first[0] + first[1] * z) * z * z / w
        sources[0] = first * (1 + stay) + returns * stay * c[:, None]
        return self._fraction(sources, down, z, s * z / w)

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        return self._transient(s, start, n_max + 1).listed(n_max + 1)

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        numerator, (first, second), at_one = self._transient(s, start, len(start))
        return evaluate(numerator, z) / (at_one + (1 - z) * (first + second * (1 + z)))

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        return self._transient(s, start, len(start)).moments()

    def _roots(self, s: NDArray) -> NDArray:
        s = s / self.service_rate
        return np.array([1 / (s + (1 + self._arrivals.sum())), self._inner_zero(s)[0]])

    def _steady(self) -> _Fraction:
        """The limit of s·P(z), in which the empty system has the phases of (10)."""
        self._require_stable()
        c, idle, one = self._arrivals, 1 - self.load, np.ones(1)
        shares = c / c.sum() if c.any() else np.array([1.0, 0.0])
        return self._fraction(idle * shares[None, :, None], self._step_down(0 * one, one), one, idle * one)

    def _equilibrium(self, n_max: int) -> Equilibrium:
        steady = self._steady()
        mean, second = steady.moments()[:, 0]
        return steady.listed(n_max + 1)[..., 0], mean, second + mean - mean**2

    def _highest_level(self, start: NDArray, t: float) -> float:
        """A level that is all but never exceeded at any one time up to t."""
        rise = 2 * poisson_reach((self.single_rate + self.pair_rate) * t)
        if self._stable:
            u = float(self._steady().ratios[0, 0])
            rise = min(rise, 40 / max(1 - u, 1e-16))
        return len(start) + rise + 2

    def _busy_period(self, empty: NDArray) -> list[int]:
        if not empty[0, 0]:
            raise ValueError(
                "phase must be 'clear', as a held customer counts as present; "
                "for the time until the server runs out of work, use first_passage with to=0"
            )
        return [0]

    def workload(
        self,
        t: ArrayLike,
        x: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        tol: float | None = None,
    ) -> Workload:
        """The distribution of the work in the system at the times t, without that of a held customer.

        Parameters
        ----------
        t, initial, phase
            As for `solve`.
        x : float or 1-D sequence
            Amounts of work, in units of time. A scalar drops that axis from the result.
        tol : float, optional
            The absolute error allowed in a probability, and in the density over `service_rate`.
            The default is 1e-9.

        Returns
        -------
        Workload
            Where its `converged` is false, one `AccuracyWarning` says why.

        Examples
        --------
        >>> queue = PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7)
        >>> queue.workload(t=[0.5, 5], x=1).atom.round(6)
        array([0.542215, 0.206514])
        """
        start = read_start(self._rules, initial, phase)
        return transient_workload(
            self, self.service_rate, partial(self._highest_level, start), t, x, start, tol
        )

    def steady_workload(self, x: ArrayLike) -> Workload:
        """The distribution of the work in the system in the long run: the paper's subject, (10)-(13).

        Parameters
        ----------
        x : float or 1-D sequence
            Amounts of work, in units of time. A scalar drops that axis from the result.

        Raises
        ------
        UnstableError
            If there is no steady state.

        Examples
        --------
        >>> queue = PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7)
        >>> queue.steady_workload([0, 1]).density.round(6)
        array([0.259459, 0.206419])
        """
        steady = self._steady()
        return steady_workload(self, self.service_rate, x, steady.listed(3)[..., 0], *steady.ratios[:, 0])

    def cycle_means(self) -> CycleMeans:
        """The mean lengths of the cycles and busy periods in the long run.

        Returns
        -------
        named tuple
            `cycle` [phase] is the time between entries to level 0 in that phase, and `busy_time` [phase] the
            part of it in which the server works. Both are infinite for a phase that never occurs.
            `busy_period` lasts from an arrival to an empty system until nobody is present or held.

        Raises
        ------
        UnstableError
            If there is no steady state.

        Examples
        --------
        >>> queue = PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7)
        >>> round(queue.cycle_means().busy_period, 9)
        5.75
        """
        self._require_stable()
        single, pair, load = self.single_rate, self.pair_rate, self.load
        if not single + pair:
            raise ValueError("there are no cycles without arrivals; raise single_rate or pair_rate above 0")
        cycle = np.array([1 / (1 - load) / rate if rate else math.inf for rate in (single, pair)])
        occupied = (pair + load * single) / (single + pair)  # 1 - P_00
        return CycleMeans(cycle, load * cycle, float(occupied * cycle[0]))
