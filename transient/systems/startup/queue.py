"""The queue whose server waits for a threshold and then takes time to start (Borthakur and Gohain).

While the server is idle the level only rises, (12) and (13). Busy periods begin at the rates S_n, from the
start-ups and from a busy start, and each ends by returning to level 0. So the rate of those returns is
f = S(z*), where z* is the transform of a busy period. S is linear in f, which settles f, and with it
P_{0,0}(s): this is the condition Q(s, z*) = 0 on (15). `service` turns S into the busy levels.

The start-up time enters through its mean σ = 1/ν, so that ν = ∞ is no special case.

The paper's equations:

    (12), (13)    P_{r,0}(s), the idle levels: `_cycles`
    (15)          P̄(s, z): `_pgf` and `busy_pgf_transform`; Q(s, z*) = 0 is `_returns_to_zero`
    (16)-(18)     P̄_{i,1}(s): `service.busy_levels` and `busy_transform`
    equilibrium   `_equilibrium`
    (19), (20)    the cost of a production policy: `planning.inventory`
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.model import (
    Clock,
    Equilibrium,
    Law,
    Passage,
    Rules,
    Station,
    Traffic,
    arguments,
    as_law,
    busy_root,
    cycle_bandwidth,
    front_bandwidth,
)
from transient.model.limits import MOST_LEVELS
from transient.numerics.series import (
    add_product,
    evaluate,
    geometric_sum,
    jet,
    jet_product,
    power,
    powers,
    recur,
)
from transient.queue import Queue
from transient.systems.startup.service import busy_jet, busy_levels, has_jet, steady_busy_levels, terms_held


class _Cycles(NamedTuple):
    """Series [n, node]. Above the start and the threshold, the first two fall by the factor `decay` a level."""

    idle: NDArray
    deflated: NDArray  # Ŝ
    decay: NDArray


def _jet_with_tail(series: NDArray, beyond: NDArray) -> NDArray:
    """The jet of a series that goes on geometrically, with further terms that sum to `beyond` times its last."""
    middle = len(series) + beyond
    return jet(series) + series[-1] * beyond * np.array(
        [middle**0, middle, middle * (middle - 1) + beyond * (1 + beyond)]
    )


@dataclass(frozen=True, kw_only=True)
class StartupQueue(Queue):
    """One server that shuts down when the system empties, and starts up once enough customers wait.

    Arrivals are Poisson. The phases are "idle", which includes the start-up, and "busy".

    Parameters
    ----------
    arrival_rate : float
        Customers per unit of time.
    service : Law or frozen continuous scipy.stats law
        The law of a service time.
    threshold : int
        How many must wait before the start-up begins.
    startup_rate : float
        One over the mean of the exponential start-up time. By default it takes no time.

    Examples
    --------
    >>> from transient.laws import Erlang
    >>> queue = StartupQueue(arrival_rate=0.7, service=Erlang(3, mean=1), threshold=5, startup_rate=0.45)
    >>> print(queue.solve(20).mean.round(6))
    4.80551
    """

    arrival_rate: float
    service: Law | Any
    threshold: int = 1
    startup_rate: float = math.inf

    phases = ("idle", "busy")
    _exact = True

    def __post_init__(self) -> None:
        self._set(
            arrival_rate=arguments.number("arrival_rate", self.arrival_rate),
            service=as_law("service", self.service),
            threshold=arguments.whole("threshold", self.threshold, least=1, most=MOST_LEVELS),
            startup_rate=arguments.number("startup_rate", self.startup_rate, positive=True, infinite=True),
        )

    @property
    def load(self) -> float:
        """The arrival rate times the mean service time."""
        return self.arrival_rate and self.arrival_rate * self.service.mean

    @cached_property
    def _traffic(self) -> Traffic:
        return Traffic(self.arrival_rate, working=(False, True))

    @cached_property
    def _rules(self) -> Rules:
        clock = Clock(self.service, ("busy",), lambda n, _: [(*self._resolve(max(n - 1, 0), "busy"), 1)])
        return Rules(self.phases, self._moves, self.threshold + 1, (clock,), resolve=self._resolve)

    def _resolve(self, n: int, phase: str) -> tuple[int, str]:
        if n == 0:
            return 0, "idle"
        return n, "busy" if n >= self.threshold and self.startup_rate == math.inf else phase

    def _moves(self, n: int, phase: str) -> Iterator[tuple[int, str, float]]:
        yield *self._resolve(n + 1, phase), self.arrival_rate
        if phase == "idle" and n >= self.threshold and self.startup_rate < math.inf:
            yield n, "busy", self.startup_rate

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        filling = cycle_bandwidth(t, self.threshold + 2, self.arrival_rate)
        return np.maximum(filling, front_bandwidth(t, len(start), 1 / self.service.mean, self.load))

    @property
    def _fastest(self) -> float:
        startup = self.startup_rate if self.startup_rate < math.inf else 0
        return self.arrival_rate + max(startup, self.service._fastest)

    def _footprint(self, start: NDArray, n_max: int) -> int:
        levels = max(len(start), self.threshold, n_max) + 1
        return max(2 * levels, terms_held(self.service, self.arrival_rate, n_max))

    def _returns_to_zero(self, s: NDArray, w: NDArray, start: NDArray) -> NDArray:
        """f(s), the transform of the rate at which busy periods end."""
        rate, mean, z = self.arrival_rate, 1 / self.startup_rate, 1 - w
        x = s + rate * w
        # An idle server's next arrival, with the busy period that it will cause, has the transform 1 - miss.
        miss = x / (s + rate)
        step = z * (rate / (s + rate))
        total, filled = geometric_sum(step, self.threshold)
        first = 0 * s
        if (busy := start[:, 1]).any():
            first = evaluate(busy, z) * (1 + mean * x)
        if len(start) == 1:
            first = first + start[0, 0] * filled
        elif len(levels := np.flatnonzero(start[:, 0])):
            needed = np.maximum(self.threshold - levels, 0)
            lowest, fewest = int(levels[0]), int(needed[-1])
            busy_periods = powers(z, len(start) - lowest, power(z, lowest))[levels - lowest]
            arrivals = powers(step, needed[0] - fewest + 1, power(step, fewest))[needed - fewest]
            first = first + start[levels, 0] @ (busy_periods * arrivals)
        return first / (mean * x + miss * total)

    def _cycles(self, s: NDArray, w: NDArray, start: NDArray, idle: NDArray) -> _Cycles:
        """Fill `idle`, which reaches past the threshold, and give as many terms of Ŝ."""
        rate, mean, threshold = self.arrival_rate, 1 / self.startup_rate, self.threshold
        z, start, higher, ended = (
            1 - w,
            start[: len(idle)],
            start[len(idle) :],
            self._returns_to_zero(s, w, start),
        )
        waiting, starting = 1 / (s + rate), 1 / (1 + mean * (s + rate))
        decay, below, above = (rate * mean) * starting, start[:threshold, :1], start[threshold:, :1]
        np.multiply(below, waiting, out=idle[: len(below)])
        idle[0] += ended * waiting
        recur(idle[:threshold], (rate * waiting)[None], len(below))
        # Ŝ_{n-1} is made in place from S_n.
        deflated = np.empty(idle.shape, s.dtype)
        starts = deflated[threshold - 1 : -1]
        starts[0] = 0
        np.multiply(above, starting, out=starts[: len(above)])
        starts[0] += rate * starting * idle[threshold - 1]
        recur(starts, decay[None], len(above))
        add_product(idle[threshold:], starts, np.full((1, len(s)), mean, s.dtype), 0)
        deflated[-1] = starts[-1] * (rate * mean) + evaluate(higher[:, 0], z)
        deflated[-1] = deflated[-1] / (1 + mean * (s + rate * w)) + evaluate(higher[:, 1], z)
        lowest = threshold - 1
        if len(busy := start[1:, 1].nonzero()[0]):
            lowest = min(int(busy[0]), lowest)
            deflated[lowest : threshold - 1] = 0
            deflated[busy] += start[1 + busy, 1:]
        recur(deflated[::-1], z[None], len(deflated) - lowest)
        return _Cycles(idle, deflated, decay)

    def _whole_cycles(self, s: NDArray, w: NDArray, start: NDArray) -> _Cycles:
        """The series up to where they are geometric."""
        return self._cycles(s, w, start, np.empty((max(len(start), self.threshold) + 1, len(s)), s.dtype))

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        w = busy_root(self.service, self.arrival_rate, s)
        out = np.empty((max(n_max, self.threshold) + 1, 2, len(s)), s.dtype)
        deflated = self._cycles(s, w, start, out[:, 0]).deflated
        out[0, 1] = 0
        if n_max:
            busy_levels(self.service, self.arrival_rate, s, w, deflated[:n_max], out[1 : n_max + 1, 1])
        return out[: n_max + 1]

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        rate, law = self.arrival_rate, self.service
        if not law._extends_left and ((s + rate * (1 - z)).real < 0).any():
            raise ValueError(f"z must keep Re(s + λ - λz) at 0 or more with {law!r}; take |z| <= 1")
        w = busy_root(law, rate, s)
        cycles = self._whole_cycles(s, w, start)

        def whole(series: NDArray) -> NDArray:
            series[-1] /= 1 - cycles.decay * z
            return evaluate(series, z)

        x, near = s + rate * (1 - z), z - (1 - w)
        survival = law._survival_transform(x)
        # (z - d(x))/(z - z*) is the mean of 1 + λd' between the two points, which serves where they are close.
        close = np.abs(rate * near) < 1e-3 * np.where(x.real > 0, x.real, np.abs(x))
        divisor = (x * survival - (1 - z)) / np.where(close, 1, near)
        if close.any():
            slopes = [
                law._derivative((x + rate * near * (0.5 + c))[close], 1) for c in (-(12**-0.5), 12**-0.5)
            ]
            divisor[close] = 1 + rate * sum(slopes) / 2
        return np.array([whole(cycles.idle), z * whole(cycles.deflated) * survival / divisor])

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        rate, mean, law = self.arrival_rate, 1 / self.startup_rate, self.service
        w = busy_root(law, rate, s)
        cycles, beyond = self._whole_cycles(s, w, start), rate * mean / (1 + mean * s)
        deflated = _jet_with_tail(cycles.deflated, beyond)
        # (s + λ - λz)·pgf = start(z) + (1 - z)·departures(z), where departures = (z - z*) Ŝ(z) d(x)/(z - d(x)).
        unserved, change = s * law._survival_transform(s), -rate * law._derivative(s, 1)
        served, (value, slope, _) = 1 - unserved, deflated
        departures = w * value * served / unserved
        growth = ((value + w * slope) * served + w * value * change - departures * (1 - change)) / unserved
        _, first, second = jet(start.sum(axis=1))
        level = (first + rate / s - departures) / s
        moments = np.array([level, (second + 2 * (rate * level - growth)) / s])
        # At long times arrivals and departures cancel there, so differentiate the levels' own pgf.
        if s.dtype != object and (slow := has_jet(law, rate, s)).any():
            busy = jet_product(deflated[:, slow], busy_jet(law, rate, s[slow], w[slow]))
            moments[:, slow] = (busy + _jet_with_tail(cycles.idle[:, slow], beyond[slow]))[1:]
        return moments

    def _roots(self, s: NDArray) -> NDArray:
        w = busy_root(self.service, self.arrival_rate, s)
        # 1 - w loses the digits of a small root; d(x) does not.
        return self.service._transform(s + self.arrival_rate * w)[None]

    def _equilibrium(self, n_max: int) -> Equilibrium:
        """The level is that of M/G/1 plus, independently, that of an idle server (Fuhrmann and Cooper, 1985)."""
        rate, load, law = self.arrival_rate, self.load, self.service
        joint = np.zeros((n_max + 1, 2))
        if not rate:
            joint[0, 0] = 1
            return joint, 0.0, 0.0
        threshold, extra = self.threshold, rate / self.startup_rate
        n = np.arange(n_max + 1)
        joint[:, 0] = (
            (1 - load) / (threshold + extra) * (extra / (1 + extra)) ** np.maximum(n - threshold + 1, 0)
        )
        if n_max:
            joint[1:, 1] = steady_busy_levels(law, rate, joint[:, 0])
        below = threshold * (threshold - 1) / 2
        idle_mean = (below + extra * (threshold + extra)) / (threshold + extra)
        idle_square = below * (2 * threshold - 1) / 3 + extra * (
            (threshold + extra) ** 2 + extra * (1 + extra)
        )
        waiting = rate**2 * law._moment(2) / (2 * (1 - load))
        variance = (
            rate**3 * law._moment(3) / (3 * (1 - load))
            + waiting * (waiting + 3 - 2 * load)
            + load * (1 - load)
        )
        return joint, idle_mean + load + waiting, variance + idle_square / (threshold + extra) - idle_mean**2

    @property
    def _station(self) -> Station | None:
        at_once = self.threshold == 1 and self.startup_rate == math.inf
        return Station(self.arrival_rate, self.service, 1) if at_once else None

    def _busy_period(self, empty: NDArray) -> Passage | None:
        """The time in phase "busy": N customers and those who come during the start-up give z*^N·ν/(ν + λw)."""
        law, rate = self.service, self.arrival_rate

        def whole(w: NDArray) -> NDArray:
            return geometric_sum(1 - w, self.threshold)[1] / (1 + rate * w / self.startup_rate)

        bandwidth = partial(cycle_bandwidth, steps=self.threshold + 1, rate=1 / law.mean)
        at_zero = float(whole(law._survival(np.zeros(1)))[0])
        return Passage(lambda s: whole(busy_root(law, rate, s)), bandwidth, 1, at_zero) if rate else None

    def busy_pgf_transform(self, s: ArrayLike, z: ArrayLike) -> NDArray[np.complex128]:
        """The paper's P̄(s, z), (15): the sum over i of z**i times `busy_transform`, from an empty start.

        Parameters
        ----------
        s, z : complex or array
            They broadcast against each other.
        """
        z = arguments.complex_array("z", z)
        tiny = np.where(np.abs(z) < 1e-100, 1e-100, z)  # the level's pgf has the factor z
        return (self.pgf_transform(s, tiny)[..., 1] / tiny)[()]

    def busy_transform(self, s: ArrayLike, i: int | ArrayLike) -> NDArray[np.complex128]:
        """The paper's P̄_{i,1}(s): the transform of P(busy, with i waiting), from an empty start.

        Parameters
        ----------
        s : complex or array
            The nodes. Their axes come first in the result.
        i : int or array of int
            How many wait; the level is i + 1.
        """
        levels = np.reshape([arguments.whole("i", k) + 1 for k in np.ravel(np.array(i, object))], np.shape(i))
        return self.transform(s, int(levels.max(initial=0)))[..., 1].take(levels.astype(int), axis=-1)
