"""The queue whose source of batches switches off and on (Madan).

The paper's generating functions (12), (13) are ratios whose denominator D(z) has two zeros in the unit disc.
With G the matrix that has them as eigenvalues, dividing them out leaves Ramaswami's recursion,

    (p_n, q_n) = y_n + Σ_{k=1..n} p_{n-k} R_k           n ≥ 1,

    R_k = (λ/μ) Σ_{j≥k} c_j (1, 0) G^{j-k+1}            y_n = (1/μ) Σ_{j≥n} start_j G^{j-n+1},

in which every term is positive for real s. That the numerators vanish at both zeros, (18) and (19), is the
2×2 system (p_0, q_0)(I - G) = y_0.

The paper's equations:

    (1)-(4)       the forward equations: `_moves`
    (12), (13)    p(z, s) and q(z, s): `_pgf`, and term by term `_levels`; the zeros of D are in `roots`
    (14)-(17)     the chance that the source is on: `_pgf` at z = 1
    (18), (19)    p_0(s) and q_0(s): `_sources`
    (24), (25)    `load`, and the empty system in `_equilibrium`
    (29), (31)    p_0 and the mean in equilibrium: `_equilibrium`, there for batches too
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.model import Equilibrium, Rules, Traffic, arguments, cycle_bandwidth, front_bandwidth
from transient.model.batch import batch_probabilities, read_batch
from transient.numerics.series import (
    accumulate,
    add_product,
    evaluate,
    jet,
    jet_product,
    jet_quotient,
    padded,
    recur,
)
from transient.queue import Queue
from transient.systems.descent import descend
from transient.systems.interrupted_arrivals.roots import Passage, Rates, passage

_SHORT = 5  # up to this batch, the sum for q_n is quicker than its own recursion


@dataclass(frozen=True, kw_only=True)
class InterruptedArrivalQueue(Queue):
    """One exponential server, fed in batches by a source that switches off and on.

    The phases are "on" and "off". The server works in both.

    Parameters
    ----------
    arrival_rate : float
        Batches per unit of time while the source is on.
    service_rate : float
        Customers served per unit of time.
    off_rate, on_rate : float
        The rates at which the source switches off and on. With ``off_rate=0`` it stays on.
    batch : int, mapping or frozen discrete scipy.stats law
        The size of a batch, or the probability of each size.

    Examples
    --------
    >>> queue = InterruptedArrivalQueue(arrival_rate=1.2, service_rate=1.5, off_rate=0.7, on_rate=0.4)
    >>> print(round(queue.steady_state().mean, 9))
    0.579303034
    """

    arrival_rate: float
    service_rate: float
    off_rate: float
    on_rate: float
    batch: int | Mapping[int, float] | Any = 1

    phases = ("on", "off")
    _exact = True

    def __post_init__(self) -> None:
        self._set(
            arrival_rate=arguments.number("arrival_rate", self.arrival_rate),
            service_rate=arguments.number("service_rate", self.service_rate, positive=True),
            off_rate=arguments.number("off_rate", self.off_rate),
            on_rate=arguments.number("on_rate", self.on_rate),
            batch=read_batch(self.batch),
        )

    @cached_property
    def _arrivals(self) -> NDArray:
        """λ c_k, the rate of batches of each size k."""
        return batch_probabilities(self.batch) * self.arrival_rate  # type: ignore[arg-type]

    @property
    def _share_on(self) -> float:
        return self.on_rate / (self.off_rate + self.on_rate) if self.off_rate else 1.0

    @cached_property
    def load(self) -> float:
        """The long-run rate of arriving customers, over the service rate."""
        return float(self._arrivals @ np.arange(len(self._arrivals)) * self._share_on / self.service_rate)

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic((float(self._arrivals @ np.arange(len(self._arrivals))), 0.0))

    @cached_property
    def _rules(self) -> Rules:
        return Rules(self.phases, self._moves, repeats_from=1)

    def _moves(self, n: int, phase: str) -> Iterator[tuple[int, str, float]]:
        if n > 0:
            yield n - 1, phase, self.service_rate
        if phase == "off":
            yield n, "on", self.on_rate
        else:
            yield n, "off", self.off_rate
            yield from ((n + size, "on", rate) for size, rate in enumerate(self._arrivals.tolist()))

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        # Only services, working off a batch or the backlog, can follow one another at a regular pace.
        rate = self.service_rate + self.arrival_rate
        cycles = cycle_bandwidth(t, len(self._arrivals) + 1, rate)
        return (
            np.maximum(cycles, front_bandwidth(t, len(start), rate, self.load)) if len(start) > 8 else cycles
        )

    @property
    def _fastest(self) -> float:
        return self.service_rate + max(self.arrival_rate + self.off_rate, self.on_rate)

    def _footprint(self, start: NDArray, n_max: int) -> int:
        return 2 * max(len(start), n_max + 1, len(self._arrivals))

    def _passage(self, s: NDArray) -> Passage:
        mu = self.service_rate
        return passage(Rates(self._arrivals / mu, 1, self.off_rate / mu, self.on_rate / mu), s / mu)

    def _returns(self, down: Passage) -> NDArray:
        """R_1, R_2, … as [k, phase, node]."""
        weights = np.zeros((len(self._arrivals) - 1, 2), self._arrivals.dtype)
        weights[:, 0] = self._arrivals[1:] / self.service_rate
        return descend(weights, down.matrix, len(weights))

    def _sources(self, down: Passage, start: NDArray, count: int) -> NDArray:
        """(p_0, q_0), y_1, y_2, … as [n, phase, node], for n < count. Those past the start are not set."""
        sources = descend(start / self.service_rate, down.matrix, count)
        on, off = sources[0, :, None] * down.adjugate
        np.divide(on + off, down.gap, out=sources[0])
        return sources

    def _levels(self, s: NDArray, start: NDArray, out: NDArray, returns: NDArray) -> NDArray:
        """Turn the sources into the levels, in place."""
        p, q, count = out[:, 0], out[:, 1], len(out)
        recur(p, returns[:, 0], len(start))
        if len(returns) <= _SHORT or count < 3:
            add_product(q, p, returns[:, 1], len(start), 1)
            return out
        # Between level 0 and the last, the forward equation of q_n is a shorter recursion, and stable downwards.
        add_product(q[-1:], p, returns[:, 1], int(len(start) >= count), 2 - count)
        inverse = 1 / (s + (self.service_rate + self.on_rate))
        add_product(q[1:-1], p[1:-1], (self.off_rate * inverse)[None], 0)
        if (off := start[1 : count - 1, 1]).any():
            q[1 : len(off) + 1] += off[:, None] * inverse
        accumulate(q[:0:-1], self.service_rate * inverse)
        return out

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        down = self._passage(s)
        return self._levels(s, start, self._sources(down, start, n_max + 1), self._returns(down))

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        down = self._passage(s)
        sources, returns = evaluate(self._sources(down, start, len(start)), z), self._returns(down)
        tails = np.cumsum(returns[::-1, 0], axis=0)[::-1]
        p = sources[0] / (self._divisor_at_one(s, down) + (1 - z) * evaluate(tails, z))
        return np.array([p, sources[1] + p * z * evaluate(returns[:, 1], z)])

    def _divisor_at_one(self, s: NDArray, down: Passage) -> NDArray:
        """1 - Σ_k R_k[on], from D(1) = s(s + ξ + η), because in overload the sum is nearly one."""
        mu = self.service_rate
        stretch = (s + (self.off_rate + self.on_rate)) / (s + (mu + self.on_rate))
        return s / mu / down.gap * down.matrix[0, 0] * stretch

    def _jets(self, sources: NDArray, returns: NDArray, divisor: NDArray) -> NDArray:
        """The value and two derivatives of p(z) + q(z) at z = 1."""
        source, back = jet(sources), jet(np.concatenate([0 * returns[:1], returns]))
        p = jet_quotient(source[:, 0], np.array([divisor, -back[1, 0], -back[2, 0]]))
        return p + source[:, 1] + jet_product(p, back[:, 1])

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        down = self._passage(s)
        sources = self._sources(down, start, len(start))
        return self._jets(sources, self._returns(down), self._divisor_at_one(s, down))[1:]

    def _roots(self, s: NDArray) -> NDArray:
        return self._passage(s).roots()

    def _equilibrium(self, n_max: int) -> Equilibrium:
        zero = np.zeros(1)
        down = self._passage(zero)
        # The empty system's phases are stationary for G, and have probability 1 - load together, (24).
        shares = (
            np.array([down.matrix[1, 0], down.matrix[0, 1]]) if self.off_rate else np.array([[1.0], [0.0]])
        )
        empty, returns = (1 - self.load) * shares[None] / shares.sum(), self._returns(down)
        divisor = empty[0, 0] / self._share_on if self._share_on else np.ones(1)
        _, mean, second = self._jets(empty, returns, divisor)[:, 0]
        joint = self._levels(zero, np.zeros((1, 2)), padded(empty, n_max + 1), returns)[..., 0]
        return joint, mean, second + mean - mean**2
