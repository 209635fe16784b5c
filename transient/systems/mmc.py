"""Poisson arrivals at rate λ to c exponential servers of rate μ, with room for K or for everyone.

The level is a birth-and-death chain with death rates μ_n = min(n, c)·μ + (n - c)⁺·θ, where each one who waits
gives up at rate θ; see `numerics.birth_death`. Without a capacity or abandonment, from level c on the transforms
follow from the root z = 1 - w of λz² - (s + λ + cμ)z + cμ in the unit disc:

    p_n = (λ p_{n-1} + Σ_{j≥n} start_j z^{j-n}) · z/(cμ).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.model import Equilibrium, Exponential, Rules, Station, arguments, busy_root, cycle_bandwidth
from transient.model.limits import MOST_LEVELS, read_capacity
from transient.model.stability import ManyLimitsError, UnstableError
from transient.numerics.arithmetic import rounding
from transient.numerics.birth_death import escape, occupation
from transient.numerics.series import accumulate, evaluate, jet, padded, powers, recur
from transient.queue import Queue

_ROOM = 2**20  # levels × nodes, in one sum over the levels
_UNSEEN = 1e-30  # of the likeliest level: where the sums of a steady state may end


@dataclass(frozen=True, kw_only=True, repr=False)
class MMc(Queue):
    """Poisson arrivals to several exponential servers. The one phase is "open".

    Parameters
    ----------
    arrival_rate : float
        Customers per unit of time.
    service_rate : float
        Customers that one busy server serves per unit of time.
    servers : int or math.inf
        How many can be served at once. It may be 0.
    capacity : int, optional
        The most that the system holds, those in service included. Further arrivals are lost.
    abandonment_rate : float
        One over the mean patience. Each one who waits leaves at this rate; no one leaves a service.

    Examples
    --------
    >>> queue = MMc(arrival_rate=2, service_rate=1, servers=3)
    >>> print(round(9 * queue.steady_state().mean, 9))
    26.0
    """

    arrival_rate: float
    service_rate: float
    servers: int | float
    capacity: int | None = None
    abandonment_rate: float = 0

    phases = ("open",)
    _exact = True

    def __repr__(self) -> str:
        return self._shown(abandonment_rate=0)

    def __post_init__(self) -> None:
        unlimited = isinstance(self.servers, float) and self.servers == math.inf
        self._set(
            arrival_rate=arguments.number("arrival_rate", self.arrival_rate),
            service_rate=arguments.number("service_rate", self.service_rate, positive=True),
            servers=math.inf if unlimited else arguments.whole("servers", self.servers, most=MOST_LEVELS),
            abandonment_rate=arguments.number("abandonment_rate", self.abandonment_rate),
        )
        self._set(capacity=read_capacity(self.capacity, self.servers))

    @property
    def load(self) -> float:
        """The arrival rate over the rate of all the servers together; 0 for infinitely many."""
        if not self.servers:
            return math.inf if self.arrival_rate else 0.0
        return self.arrival_rate / (self.servers * self.service_rate)

    @property
    def _obstacle(self) -> type[UnstableError] | None:
        if self.abandonment_rate:
            return None
        return super()._obstacle if self.servers or self.arrival_rate else ManyLimitsError

    @property
    def _slack(self) -> float:
        return 1 if self.abandonment_rate else super()._slack

    @cached_property
    def _rules(self) -> Rules:
        repeats = self.servers < math.inf and not self.abandonment_rate
        edge = int(self.capacity or self.servers) if repeats else None
        return Rules(
            self.phases, self._moves, edge, capacity=self.capacity, vectorised=True, drains_excess=True
        )

    def _moves(self, n: Any, phase: str) -> Iterator[tuple[Any, str, Any]]:
        yield n + 1, phase, self.arrival_rate * (n < (self.capacity or math.inf))
        yield n - (n > 0), phase, self._deaths(n)

    def _deaths(self, levels: NDArray) -> NDArray:
        busy = np.minimum(levels, min(self.servers, 2**62))
        served = busy * self.service_rate
        return served + (levels - busy) * self.abandonment_rate if self.abandonment_rate else served

    @cached_property
    def _station(self) -> Station:
        return Station(self.arrival_rate, Exponential(self.service_rate), self.servers, self.abandonment_rate)

    def _busy_by(self, t: float) -> float:
        unhindered = -self.arrival_rate * math.expm1(-self.service_rate * t) / self.service_rate
        return min(unhindered, self.servers, self.capacity or math.inf)

    @property
    def _geometric(self) -> bool:
        """Whether the levels repeat for ever, from `servers` on."""
        return self.capacity is None and 0 < self.servers < math.inf and not self.abandonment_rate

    @property
    def _fastest(self) -> float:
        if self.abandonment_rate or not (self.servers or self.arrival_rate):
            return math.inf  # a schedule can leave a backlog above any capacity
        return self.arrival_rate + self.servers * self.service_rate

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        # The eigenvalues are real. Only the humps of the start can pass a level at a regular pace, until they
        # have drained or merged. A single hump has no hidden peak in its spectrum, which is about its speed
        # over its width.
        p, n = start[:, 0], np.arange(len(start))
        bound = cycle_bandwidth(t, len(start) + 1, self.arrival_rate + float(self._deaths(n[-1] + 1)))
        if self.servers and not self.abandonment_rate:
            drained = 20 + 2 * len(start) / (self.servers * max(abs(1 - self.load), 0.1))
            bound = np.where(t < drained / self.service_rate, bound, 0)
        if np.abs(np.diff(p, prepend=0, append=0)).sum() > 2 * p.max() + 1e-10:
            return bound
        speed = np.abs(p) @ np.abs(self.arrival_rate - self._deaths(n))
        return np.minimum(bound, 18 * speed * p.max())

    def _escape(self, s: NDArray, level: int) -> NDArray:
        """The chance w of being lost, at rate s, before going down from `level`."""
        if self._geometric:
            death = self.servers * self.service_rate
            unit = death if s.dtype == object else 1  # a law would round an mpmath rate to a float
            end, last = (
                self.servers,
                busy_root(Exponential(float(death / unit)), self.arrival_rate / unit, s / unit),
            )
        else:
            end, last = math.inf if self.capacity is None else self.capacity + 1, 0 * s
        return escape(s, self.arrival_rate, self._deaths, level, end, last)

    def _levels(self, s: NDArray, start: NDArray, count: int) -> tuple[NDArray, NDArray]:
        """p[n, node] for at least `count` levels or up to the capacity, and w at the level after them."""
        birth, given = self.arrival_rate, start[:, 0]
        count = max(count if self.capacity is None else min(count, self.capacity + 1), len(given))
        lower = int(min(count, self.servers)) if self._geometric else count
        w = self._escape(s, lower)
        up, loss = np.full((lower, 1), birth), np.tile(s, (lower, 1))
        up[min(lower - 1, self.capacity or lower) :] = 0  # a schedule can leave a backlog above the capacity
        loss[-1] += birth * w
        down, sources = self._deaths(np.arange(lower))[:, None], padded(given, lower)[:, None]
        if lower == count:
            return occupation(up, down, loss, sources), w
        death, started = self.servers * self.service_rate, max(len(given), lower + 1)
        stay, p = 1 / (death + s + birth * w), np.empty((count, len(s)), s.dtype)
        higher = p[lower:started]
        higher[:] = padded(given, started)[lower:, None]
        accumulate(higher[::-1], death * stay)
        higher *= stay
        if len(given) > lower:
            sources = sources + 0 * s
            sources[-1] += death * higher[0]
        p[:lower] = occupation(up, down, loss, sources)
        recur(p[lower - 1 :], (birth * stay)[None], started - lower + 1)
        return p, w

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        p = self._levels(s, start, n_max + 1)[0]
        return (p[: n_max + 1] if len(p) > n_max else padded(p, n_max + 1))[:, None]

    def _summed(
        self, s: NDArray, start: NDArray, z: NDArray, total: Callable[..., NDArray], count: int = 0
    ) -> NDArray:
        """total(p, z, r, 1 - r) over so many levels that the rest is geometric with ratio r, or nothing."""
        end = self.servers if self._geometric else math.inf if self.capacity is None else self.capacity + 1
        count = max(int(min(max(count, len(start) + 127), end)), len(start))
        if len(s) > 1 and count * len(s) > _ROOM:
            halves = slice(len(s) // 2), slice(len(s) // 2, None)
            return np.concatenate([self._summed(s[k], start, z[k], total, count) for k in halves], axis=-1)
        p, w = self._levels(s, start, count)
        if count >= end and self._geometric:
            loss = s + self.arrival_rate * w
            return total(p, z, self.arrival_rate / (self.servers * self.service_rate + loss), s / loss)
        value = total(p, z, 0 * s, 0 * s + 1)
        rest = np.abs(p[-1] * powers(z, count)[-1] * (1 + self.arrival_rate * w / s)) * count**2
        short = (count < end) & (rest > rounding(s) * np.abs(value).min(axis=0))
        if short.any():
            more = count < 4 * MOST_LEVELS
            value[:, short] = self._summed(s[short], start, z[short], total, 3 * count) if more else np.nan
        return value

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        return self._summed(s, start, z, _generating_function) if len(s) else s[None]

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        if 0 < self.servers < math.inf or self.capacity is not None:
            return self._summed(s, start, 0 * s + 1, _factorial_moments)
        _, first, second = jet(start[:, 0])
        leaving = self.service_rate if self.servers else self.abandonment_rate  # everyone, independently
        mean = (first + self.arrival_rate / s) / (s + leaving)
        return np.array([mean, (second + 2 * self.arrival_rate * mean) / (s + 2 * leaving)])

    def _roots(self, s: NDArray) -> NDArray:
        if not self._geometric:
            return np.zeros((0, len(s)), complex)
        death = self.servers * self.service_rate
        return (death / (death + s + self.arrival_rate * self._escape(s, int(self.servers))))[None]

    def _equilibrium(self, n_max: int) -> Equilibrium:
        offered = self.arrival_rate / self.service_rate
        if self.servers == math.inf and self.capacity is None:
            from scipy.stats import poisson

            return poisson.pmf(np.arange(n_max + 1), offered)[:, None], offered, offered
        p = self._weights(int(self.capacity or self.servers))
        while self.abandonment_rate and not self.capacity and (p[-1] > _UNSEEN or len(p) <= n_max):
            if len(p) > 8 * MOST_LEVELS:
                raise ValueError(
                    f"this steady state reaches far past the limit of {MOST_LEVELS:,} levels; raise "
                    "abandonment_rate, or give a capacity"
                )
            p = self._weights(2 * len(p) + 64)
        n, ratio = np.arange(len(p)), self.load if self._geometric else 0.0
        beyond, spread = p[-1] * ratio / (1 - ratio), ratio / (1 - ratio) ** 2
        mass, far = p.sum() + beyond, n[-1] + 1 / (1 - ratio)
        mean = (p @ n + beyond * far) / mass
        variance = (p @ (n - mean) ** 2 + beyond * (spread + (far - mean) ** 2)) / mass
        p = np.append(p, p[-1] * ratio ** np.arange(1, n_max - n[-1] + 1))
        return p[: n_max + 1, None] / mass, mean, variance

    def _weights(self, top: int) -> NDArray:
        """The steady levels up to `top`, over the likeliest. The products run outwards from it, so none overflows."""
        birth, deaths = self.arrival_rate, self._deaths(np.arange(1, top + 1))
        mode = np.count_nonzero(deaths < birth)
        return np.concatenate(
            [np.cumprod(deaths[:mode][::-1] / birth)[::-1], [1], np.cumprod(birth / deaths[mode:])]
        )


def _generating_function(p: NDArray, z: NDArray, ratio: NDArray, gap: NDArray) -> NDArray:
    p = p.copy()
    p[-1] /= gap + ratio * (1 - z)
    return evaluate(p, z)[None]


def _factorial_moments(p: NDArray, z: NDArray, ratio: NDArray, gap: NDArray) -> NDArray:
    n, beyond, further = len(p), p[-1] * ratio / gap, ratio / gap
    return jet(p)[1:] + beyond * np.array([n + further, n * (n - 1) + 2 * further * (n + further)])


@dataclass(frozen=True, kw_only=True, repr=False)
class MM1(MMc):
    """Poisson arrivals to one exponential server: `MMc` with ``servers=1``.

    Parameters
    ----------
    arrival_rate : float
        Customers per unit of time.
    service_rate : float
        Customers served per unit of time while the server is busy.
    capacity : int, optional
        The most that the system holds, the one in service included. Further arrivals are lost.
    abandonment_rate : float
        One over the mean patience. Each one who waits leaves at this rate.

    Examples
    --------
    >>> print(MM1(arrival_rate=1, service_rate=2).solve(1.0).p[:3].round(6))
    [0.633795 0.257282 0.082401]
    """

    servers: int | float = field(default=1, init=False, repr=False)
