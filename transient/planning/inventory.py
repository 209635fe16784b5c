"""Production to stock under an (M, R) policy: §5 of Borthakur and Gohain, on top of `StartupQueue`.

The stock is M minus the queue's level, and the threshold is N = M - R. In the long run, (19) and (20),

    C(M, R) = C_0 + h·E(M - level)⁺ + p·E(level - M)⁺ + k·λ(1 - ρ)/(N + a),        a = λ/ν.

The level is that of M/G/1, X, plus an independent idle server's. With G(y) = h·E(y - X)⁺ + p·E(X - y)⁺
and θ = a/(1 + a), the cost is therefore a ratio whose numerator parts into a function of M and one of R:

    C - C_0 = [kλ(1 - ρ) + Σ_{R<y≤M} G(y) + Σ_{j≥1} θ^j G(R + 1 - j)] / (M - R + a).

Dinkelbach's iteration minimises such a ratio exactly over a window of policies. No policy outside the window
is better once it holds every M ≤ EX + a + c/h and every R + 1 ≥ min(0, EX + a - c/p), where c is the best
C - C_0 found: by Jensen's inequality, past those bounds a step towards the window lowers the cost.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.inversion.curves import invert_measures
from transient.engines.inversion.moments import lasting_levels
from transient.files.pickles import stored
from transient.laws import Law
from transient.laws.convert import as_law
from transient.model.limits import MOST_LEVELS
from transient.model.start import read_start
from transient.model.tolerance import advice, tolerance
from transient.numerics import arguments
from transient.numerics.accuracy import warn, warn_of_misses
from transient.results.curve import Curve
from transient.systems.startup.mg1 import MG1
from transient.systems.startup.queue import StartupQueue

Value = TypeVar("Value")

_LABELS = ("mean stock", "mean backlog", "set-ups per unit of time", "cost per unit of time")


@stored
class Policy(NamedTuple, Generic[Value]):
    """A policy (M, R) and how it performs: numbers for the long run, or curves over time."""

    max_stock: int
    restart_stock: int
    stock: Value
    backlog: Value
    setup_rate: Value
    cost: Value


@stored
@dataclass(frozen=True, kw_only=True)
class ProductionInventory:
    """A machine that makes items one at a time for stock, against Poisson demand that waits if it must.

    Production stops when the stock reaches `max_stock` (M), and a set-up begins when it has fallen to
    `restart_stock` (R). A negative stock is a backlog. Each method returns a named tuple with the fields
    `max_stock`, `restart_stock`, `stock`, `backlog`, `setup_rate` and `cost`.

    Parameters
    ----------
    demand_rate : float
        Items demanded per unit of time.
    production_time : Law or frozen continuous scipy.stats law
        The law of the time to make one item.
    holding_cost, backlog_cost : float
        Per unit of time, for each item in stock and for each item owed.
    setup_cost : float
        For each set-up.
    startup_rate : float
        One over the mean of the exponential set-up time. By default it takes no time.
    fixed_cost : float
        Per unit of time, whatever the policy.

    Examples
    --------
    >>> from transient.laws import Exponential
    >>> plant = ProductionInventory(
    ...     demand_rate=0.7, production_time=Exponential(1), startup_rate=0.45,
    ...     holding_cost=1.3, backlog_cost=4, setup_cost=2.5,
    ... )
    >>> round(plant.long_run(max_stock=6, restart_stock=2).cost, 9)
    6.748450203
    >>> best = plant.best_policy()
    >>> best.max_stock, best.restart_stock
    (6, 4)
    """

    demand_rate: float
    production_time: Law | Any
    holding_cost: float
    backlog_cost: float
    setup_cost: float
    startup_rate: float = math.inf
    fixed_cost: float = 0.0

    def __post_init__(self) -> None:
        costs = ("holding_cost", "backlog_cost", "setup_cost", "fixed_cost")
        checked = {
            "demand_rate": arguments.number("demand_rate", self.demand_rate, positive=True),
            "production_time": as_law("production_time", self.production_time),
            "startup_rate": arguments.number("startup_rate", self.startup_rate, positive=True, infinite=True),
            **{name: arguments.number(name, getattr(self, name)) for name in costs},
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _queue(self, max_stock: int, restart_stock: int) -> tuple[int, int, StartupQueue]:
        """The checked M and R, and the queue of items to be made."""
        top = arguments.whole("max_stock", max_stock, most=MOST_LEVELS)
        restart = arguments.whole("restart_stock", restart_stock, least=top - MOST_LEVELS)
        if restart >= top:
            raise ValueError(f"restart_stock must be below max_stock, {top}, not {restart}")
        queue = StartupQueue(
            arrival_rate=self.demand_rate,
            service=self.production_time,
            threshold=top - restart,
            startup_rate=self.startup_rate,
        )
        return top, restart, queue

    def long_run(self, max_stock: int, restart_stock: int) -> Policy[float]:
        """The mean stock and backlog, the set-ups per unit of time and the cost per unit of time, C(M, R).

        Parameters
        ----------
        max_stock : int
            M, 0 or more.
        restart_stock : int
            R, below M. If it is negative, a set-up waits for a backlog of -R.

        Raises
        ------
        UnstableError
            If production cannot keep up with demand.
        """
        top, restart, queue = self._queue(max_stock, restart_stock)
        steady = queue.steady_state(top)
        stock = float(steady.p @ np.arange(top, -1, -1))
        backlog = max(steady.mean - top + stock, 0.0)
        setups = (
            self.demand_rate * (1 - queue.load) / (queue.threshold + self.demand_rate / self.startup_rate)
        )
        shortage = self.backlog_cost and self.backlog_cost * backlog
        cost = self.fixed_cost + self.holding_cost * stock + shortage + self.setup_cost * setups
        if (error := 1e-14 * top * self.backlog_cost / (1 - queue.load)) > 1e-6 * cost:
            warn(
                f"the cost {cost:g} may be off by {error:.1e}, because backlog_cost is large enough to "
                "magnify the rounding in a tiny backlog. Try a lower backlog_cost."
            )
        return Policy(top, restart, stock, backlog, setups, cost)

    def best_policy(self) -> Policy[float]:
        """The policy with the least long-run cost among all M ≥ 0 and R < M, as `long_run` gives it.

        Raises
        ------
        UnstableError
            If production cannot keep up with demand.
        """
        for name, limit in (("holding_cost", "stock"), ("backlog_cost", "backlog")):
            if not getattr(self, name):
                raise ValueError(f"{name} must be above 0 for a best policy, or nothing limits the {limit}")
        plain = MG1(arrival_rate=self.demand_rate, service=self.production_time)
        mean = plain.steady_state(0).mean + self.demand_rate / self.startup_rate
        if mean == math.inf:
            raise ValueError(
                "production_time has an infinite variance, so every policy has an infinite backlog and cost; "
                "use over_time for a finite horizon"
            )
        above = below = 64
        while True:
            top, restart, cost = self._best_within(plain, above, below)
            needed = mean + cost / self.holding_cost, cost / self.backlog_cost - mean + 1
            if needed[0] <= above and needed[1] <= below:
                return self.long_run(top, restart)
            if above + below >= MOST_LEVELS:
                raise ValueError(
                    f"the best policy may span more than the limit of {MOST_LEVELS:,} items; "
                    "count demand and stock in larger lots"
                )
            above, below = (
                max(size, math.ceil(min(want, 4 * size)))
                for size, want in zip((above, below), needed, strict=True)
            )
            above, below = (min(size, size * (MOST_LEVELS + 1) // (above + below)) for size in (above, below))

    def _best_within(self, plain: MG1, above: int, below: int) -> tuple[int, int, float]:
        """The best M ≤ above and R ≥ -below, and their C - C_0."""
        from scipy.signal import lfilter

        steady, extra = plain.steady_state(above), self.demand_rate / self.startup_rate
        y, theta = np.arange(-below, above + 1), extra / (1 + extra)
        stock = np.append(np.zeros(below + 1), steady.p[:-1].cumsum().cumsum())
        g = self.holding_cost * stock + self.backlog_cost * np.maximum(steady.mean - y + stock, 0)
        # Below the window G is linear, so the sum over j starts from a closed form.
        before = extra * (g[0] + self.backlog_cost * (1 + extra))
        starting = lfilter([theta], [1, -theta], g, zi=[theta * before])[0]
        setups = self.setup_cost * self.demand_rate * (1 - plain.load)

        def ratio(top: int, restart: int) -> float:
            return float(setups + g[restart + 1 : top + 1].sum() + starting[restart]) / (
                top - restart + extra
            )

        least = below + int(g[below:].argmin())
        best = least, least - 1
        while True:
            # Summing outwards from the least G keeps the large values of G out of the sums that matter.
            excess = g - ratio(*best)
            sums = np.concatenate([-excess[least:0:-1].cumsum()[::-1], [0], excess[least + 1 :].cumsum()])
            lower = starting - sums
            top = below + int((sums[below:] + np.minimum.accumulate(lower)[below - 1 : -1]).argmin())
            trial = top, int(lower[:top].argmin())
            if not ratio(*trial) < ratio(*best):
                return best[0] - below, best[1] - below, ratio(*best)
            best = trial

    def over_time(
        self,
        t: ArrayLike,
        max_stock: int,
        restart_stock: int,
        initial_stock: int | None = None,
        *,
        producing: bool = False,
        tol: float | None = None,
    ) -> Policy[Curve]:
        """The measures of `long_run` at given times, each as a `Curve`. Demand may exceed production.

        A set-up is counted, and paid for, when it begins; one that is under way at t = 0 is not.

        Parameters
        ----------
        t : float or 1-D sequence
            Times from 0 on, in any order.
        max_stock, restart_stock : int
            M and R.
        initial_stock : int, optional
            The stock at t = 0, negative for a backlog. By default M.
        producing : bool
            Whether an item is begun at t = 0, if the stock is below M.
        tol : float, optional
            The error allowed, relative to the value or to one item, whichever is larger. For the set-up rate
            one item means `demand_rate`, and for the cost, what one item adds to all three terms. The default
            is as in `Queue.solve`.
        """
        given = arguments.times("t", t)
        top, restart, queue = self._queue(max_stock, restart_stock)
        held = top if initial_stock is None else initial_stock
        held = arguments.whole("initial_stock", held, least=top - MOST_LEVELS)
        if held > top:
            raise ValueError(f"initial_stock must be at most max_stock, {top}, not {held}")
        start = read_start(queue._rules, top - held, "busy" if producing else "idle")
        tol, times = tolerance(tol, [queue.service]), given.reshape(-1)
        value, error = _measures(queue, top, times, start, tol)
        prices = np.array([self.holding_cost, self.backlog_cost, self.setup_cost * self.demand_rate])
        units = np.array([1, 1, self.demand_rate, prices.sum()])
        value, error = (
            np.column_stack([x * units[:3], x[:, prices > 0] @ prices[prices > 0]]) for x in (value, error)
        )
        value[:, 3] += self.fixed_cost
        relative = error / np.maximum(value, units).clip(1e-300)
        what = "the stock, backlog or cost, relative to its size,"
        warn_of_misses(times, relative.max(axis=1), tol, advice(tol, [queue.service]), what)
        rows = 0 if given.ndim == 0 else slice(None)
        curves = [
            Curve(given[()], value[rows, i], error[rows, i], relative[rows, i] <= tol, label)
            for i, label in enumerate(_LABELS)
        ]
        return Policy(top, restart, *curves)


def _measures(
    queue: StartupQueue, top: int, t: NDArray, start: NDArray, tol: float
) -> tuple[NDArray, NDArray]:
    """[time, 3]: stock, backlog, and the probability that a demand would begin a set-up; and their errors."""

    def measure(joint: NDArray) -> NDArray:
        net, p = top - np.arange(len(joint)), joint.sum(axis=1)
        last = joint[queue.threshold - 1 : queue.threshold, 0].sum(axis=0)
        return np.array([np.maximum(net, 0) @ p, np.maximum(-net, 0) @ p, last])

    def transform(s: NDArray, levels: int, whole: bool) -> NDArray:
        values = measure(queue._transform(s, start, levels))
        if not whole:
            values[1] = queue._moments(s, start)[0] - top / s + values[0]
        return values

    def invert(t: NDArray, levels: int, whole: bool) -> tuple[NDArray, NDArray]:
        measures = partial(transform, levels=levels, whole=whole)
        value, error = invert_measures(
            queue, start, levels, measures, measure(start), t, tol / 4, relative=True
        )
        return np.maximum(value, 0), error

    levels = max(top, queue.threshold)
    value, error = invert(t, levels, whole=False)
    # The mean level's formula cancels at long times. A stable queue has few enough levels to sum instead.
    rows = np.flatnonzero((error > tol / 2 * np.maximum(value, 1)).any(axis=1))
    if len(rows) and (lasting := lasting_levels(queue, start)):
        other, other_error = invert(t[rows], max(levels, lasting), whole=True)
        better = other_error < error[rows]
        value[rows], error[rows] = np.where(better, other, value[rows]), np.minimum(other_error, error[rows])
    return value, error
