"""The loss system fed by a renewal stream and a Poisson stream together (Ryba).

Between renewal arrivals the level moves as in M/M/n/n, with generator Q; an arrival applies U, which raises
the level by one, capped at n. With G = g*(sI - Q), interarrival times begin at the rates x, where

    x = p(0) + x G U            P(s) = x (I - G)(sI - Q)^{-1}.

Both factors are singular at s = 0. Taking Q's limit Π = 1π out of G = g*(s) Π + G̃ leaves

    x (I - G̃U) = p(0) + πU g*(s)/(1 - g*(s))            P(s) = π/s + x S̃,

which is well conditioned for all s. Here S̃ is G̃ with the survival function in place of the density;
`interval` computes both. A phase-type law of a few `stages` makes a banded system instead.

The paper's equations:

    (7), (8)      p*, which a renewal arrival sees: `_steady`
    Theorem 2     p, at an arbitrary time: `_steady`
    (3), (9)      their closed forms for one server, which the tests compare with
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.model import Clock, Equilibrium, Law, Rules, Traffic, arguments, as_law, within_disc
from transient.numerics.arithmetic import solve
from transient.numerics.series import evaluate, jet, padded
from transient.systems.merged_loss.interval import (
    ErlangLoss,
    Powers,
    continued_interval,
    interval_weights,
    powers_of,
    steady_interval,
)
from transient.systems.merged_loss.reduced_basis import fewer, solve_all, times
from transient.systems.merged_loss.stages import MOST_STAGES, Stages
from transient.systems.renewal import RenewalQueue

MOST_SERVERS = 500


@stored
class LossProbabilities(NamedTuple):
    """The long-run shares of customers who find every server busy."""

    renewal: float
    poisson: float
    overall: float


def _raised(rows: NDArray) -> NDArray:
    """rows·U."""
    out = np.empty_like(rows)
    out[..., 0], out[..., 1:] = 0, rows[..., :-1]
    out[..., -1] += rows[..., -1]
    return out


def _stationary(matrix: NDArray) -> NDArray:
    """The stationary row of a stochastic matrix, with no subtraction (Grassmann, Taksar, Heyman, 1985)."""
    for k in range(len(matrix) - 1, 0, -1):
        matrix[:k, k] /= matrix[k, :k].sum()
        matrix[:k, :k] += matrix[:k, k, None] * matrix[k, :k]
    row = np.ones(len(matrix))
    for k in range(1, len(row)):
        row[k] = row[:k] @ matrix[:k, k]
        row[: k + 1] /= row[: k + 1].sum()
    return row


def _summary(p: NDArray, n_max: int) -> Equilibrium:
    n = np.arange(len(p))
    mean = float(p @ n)
    return padded(p[:, None], n_max + 1), mean, float(p @ (n - mean) ** 2)


@dataclass(frozen=True, kw_only=True)
class MergedLossSystem(RenewalQueue):
    """Exponential servers with no waiting room, fed by a renewal stream and a Poisson stream.

    Whoever finds every server busy is lost, so ``solve(t).p[..., -1]`` is the blocking probability over time.
    There is one phase, and there are no Rouché roots.

    Parameters
    ----------
    interarrival : Law or frozen continuous scipy.stats law
        The law of the time between renewal arrivals. The first is one whole such time after t = 0.
    poisson_rate : float
        Customers of the Poisson stream per unit of time. It may be 0.
    service_rate : float
        Customers that one server serves per unit of time.
    servers : int
        The number of servers, from 1 to 500.

    Examples
    --------
    >>> from transient.laws import Erlang
    >>> law = Erlang(2, mean=1.25)
    >>> system = MergedLossSystem(interarrival=law, poisson_rate=0.5, service_rate=1.1, servers=1)
    >>> print(system.steady_state().p[0].round(9))
    0.4296875
    """

    interarrival: Law | Any
    poisson_rate: float
    service_rate: float
    servers: int

    phases = ("open",)
    _exact = True

    def __post_init__(self) -> None:
        self._set(
            interarrival=as_law("interarrival", self.interarrival),
            poisson_rate=arguments.number("poisson_rate", self.poisson_rate),
            service_rate=arguments.number("service_rate", self.service_rate, positive=True),
            servers=arguments.whole("servers", self.servers, least=1, most=MOST_SERVERS),
        )

    @property
    def load(self) -> float:
        """The rate of both streams together, over that of all the servers."""
        return (1 / self.interarrival.mean + self.poisson_rate) / (self.servers * self.service_rate)

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(self.poisson_rate, self.servers, renewal=self.interarrival)

    @cached_property
    def _rules(self) -> Rules:
        clock = Clock(self.interarrival, self.phases, lambda n, phase: [(min(n + 1, self.servers), phase, 1)])
        return Rules(self.phases, self._moves, None, (clock,), capacity=self.servers)

    def _moves(self, n: int, phase: str) -> Iterator[tuple[int, str, float]]:
        if n:
            yield n - 1, phase, n * self.service_rate
        if n < self.servers:
            yield n + 1, phase, self.poisson_rate

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        # Only the clock can ring. On its way to level n, the mass passes a level within about t/√n.
        return 8 * self.servers**0.5 / t

    @property
    def _fastest(self) -> float:
        return self.interarrival._fastest + self._between.pace

    def _footprint(self, start: NDArray, n_max: int) -> int:
        return max(n_max + 1, self.servers + 1)

    @property
    def _between(self) -> ErlangLoss:
        return ErlangLoss(self.poisson_rate, self.service_rate, self.servers)

    @cached_property
    def _powers(self) -> Powers:
        return powers_of(self._between, self.interarrival)

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self._between, *self.interarrival._phase_type)  # type: ignore[misc]

    def _levels(self, s: NDArray, start: NDArray) -> NDArray:
        """P(s), as [n, node]."""
        first = padded(start[:, 0], self.servers + 1)
        out = np.empty((len(first), len(s)), s.dtype)
        continued = np.ones(len(s), bool) if s.dtype == object else within_disc(s, self._fastest)
        for node in np.flatnonzero(continued):
            out[:, node] = self._continued(s[node], first)
        if not continued.all():
            solver = self._stages.levels if 0 < self.interarrival._order <= MOST_STAGES else self._by_series
            out[:, ~continued] = solver(s[~continued], first)
        return out

    def _continued(self, s: complex, first: NDArray) -> NDArray:
        identity = np.eye(len(first), dtype=int)
        shifted = identity * s - self._between.generator()
        interval = continued_interval(self.interarrival, shifted)
        if interval.dtype != object and not np.isfinite(interval).all():
            return np.full(len(first), np.nan)
        begun = solve((identity - _raised(interval)).T, first[:, None])
        return solve(shifted.T, begun - interval.T @ begun)[:, 0]

    def _by_series(self, s: NDArray, first: NDArray) -> NDArray:
        law, limit = self.interarrival, self._between.limit()
        ends, survivals = interval_weights(law, s, self._between.pace, self._powers.weights)
        arrivals = law._transform(s) / (s * law._survival_transform(s))
        ends, matrices = fewer(ends, self._powers.basis)
        begun = solve_all(ends, _raised(matrices), first[:, None] + _raised(limit)[:, None] * arrivals)
        return limit[:, None] / s + times(begun, *fewer(survivals, self._powers.basis))

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        return padded(self._levels(s, start), n_max + 1)[:, None]

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        return evaluate(self._levels(s, start), z)[None]

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        return jet(self._levels(s, start))[1:]

    def _roots(self, s: NDArray) -> NDArray:
        return np.empty((0, len(s)), complex)

    @cached_property
    def _steady(self) -> tuple[NDArray, NDArray]:
        """p* by (7) and (8), and p by Theorem 2."""
        with np.errstate(under="ignore"):
            interval = steady_interval(self._between, self.interarrival)
            seen = _stationary(interval[np.minimum(np.arange(self.servers + 1) + 1, self.servers)])
            p = np.zeros_like(seen)
            for k, entering in enumerate(seen[:-1] / self.interarrival.mean):
                p[k + 1] = (self.poisson_rate * p[k] + entering) / ((k + 1) * self.service_rate)
            return seen, p + max(1 - p.sum(), 0) * self._between.limit()

    def _equilibrium(self, n_max: int) -> Equilibrium:
        return _summary(self._steady[1], n_max)

    def _arrival_equilibrium(self, n_max: int) -> Equilibrium:
        return _summary(self._steady[0], n_max)

    def loss_probabilities(self) -> LossProbabilities:
        """The long-run share of each stream's customers that is lost.

        Returns
        -------
        named tuple
            `renewal` is the paper's p*_n, and `poisson` its p_n, the share of time in which every server is
            busy. `overall` weighs the two by the rates of their streams.

        Examples
        --------
        >>> from transient.laws import Erlang
        >>> law = Erlang(2, mean=1.25)
        >>> system = MergedLossSystem(interarrival=law, poisson_rate=0.5, service_rate=1.1, servers=1)
        >>> [round(share, 6) for share in system.loss_probabilities()]
        [0.484375, 0.570312, 0.517428]
        """
        renewal, poisson = (float(p[-1]) for p in self._steady)
        weight = 1 / (1 + self.poisson_rate * self.interarrival.mean) if self.poisson_rate else 1
        return LossProbabilities(renewal, poisson, weight * renewal + (1 - weight) * poisson)
