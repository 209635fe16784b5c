"""Fit a phase-type law of mean 1 to a survival function.

Every acyclic law can be written as a chain of phases with ascending rates μ_j, which is entered at phase i with the
chance α_i and left at its end (Cumani, 1982). With u_j = μ_j/(μ_j + s), its transform is d(s) = Σ_i α_i Π_{j>=i} u_j.
The poles lie on the negative axis, so one trapezoidal rule along a ray into the left half-plane turns 1 - d(s) and its
derivatives into the survival function and its own, at all points, by one matrix product.

Levenberg and Marquardt's method lowers the sum of three things: the errors of the survival function, with more weight
on the large ones and in the tail; the error of the second moment; and a price on fast phases. Phases are added one by
one, each fit starting from the last. A fit replaces the best so far only if its true gap is no larger, so the fit with
n phases passes through those with fewer and is never worse.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

from transient.numerics.densities.absorption import Absorption
from transient.numerics.densities.gap import Survival, largest_gap, quantiles
from transient.numerics.progress import Progress

_SECOND = 0.7  # the weight of a relative error in the second moment
_TAIL = 0.3  # the weight of an error at y, over y, where that gives more than 1
_PRICE, _SURCHARGE = 2e-6, 0.15  # of a fast rate: times the rate; times its logarithm and the typical error
_STEP = 0.125  # of the trapezoidal rule, in log |s|
_FEW, _EXACT, _ENOUGH = 8, 1e-8, 5e-5  # the gaps at which to stop, with few phases and with more
_ONE_AT_A_TIME = threading.Lock()


class Chain(NamedTuple):
    """The chance of entering at each phase, and the rate of moving on from it."""

    initial: NDArray
    rates: NDArray

    def scaled(self) -> "Chain":
        """With chances that sum to 1, and the mean 1."""
        initial = self.initial / self.initial.sum()
        return Chain(initial, self.rates * (initial @ self.remaining))

    @property
    def generator(self) -> NDArray:
        return np.diag(self.rates[:-1], 1) - np.diag(self.rates)

    @property
    def remaining(self) -> NDArray:
        """The mean time from each phase to the end."""
        return (1 / self.rates)[::-1].cumsum()[::-1]

    @property
    def second(self) -> float:
        """The second moment."""
        return 2 * (self.initial.cumsum() / self.rates) @ self.remaining

    def ascending(self) -> "Chain":
        """The same law with its rates in order. A slow phase is a fast one, at times preceded by itself."""
        initial, rates = self.initial.copy(), self.rates.copy()
        while (falls := np.flatnonzero(rates[:-1] > rates[1:])).size:
            i = falls[0]
            kept = initial[i + 1] * (rates[i + 1] / rates[i])
            initial[i : i + 2] = initial[i] + (initial[i + 1] - kept), kept
            rates[i : i + 2] = rates[i + 1], rates[i]
        return Chain(initial, rates)

    def pruned(self) -> "Chain":
        """Without the entries that add next to nothing to the law or its second moment."""
        initial = np.where(self.initial * (1 + self.remaining**2) > 1e-9, self.initial, 0)
        first = initial.nonzero()[0][0]
        return Chain(initial[first:], self.rates[first:]).scaled()

    def extended(self, order: int, second: float) -> Iterator["Chain"]:
        """Starts with up to `order` phases: more at the end, one at the front, more all along, and Erlang's."""
        (initial, rates), n = self, len(self.rates)
        more = np.arange(order - n)
        yield Chain(np.r_[initial, 0 * more], np.r_[rates, rates[-1] * (3 + more)])
        yield Chain(np.r_[0, initial], np.r_[0.6 * rates[0], rates])
        lacking = max(second - self.second, 0) if second < math.inf else 0
        slow = max(10 / rates[0], 5 * lacking)  # the mean of a rare phase that makes up the second moment
        yield Chain(np.r_[lacking / slow / slow / 2, initial], np.r_[1 / slow, rates])
        entered = np.interp(np.linspace(0, n, order + 1), range(n + 1), np.r_[0, initial.cumsum()])
        logs = np.interp(np.linspace(0, n - 1, order), range(n), np.log(rates))
        yield Chain(np.diff(entered), np.exp(logs + np.linspace(-0.02, 0.02, order)))
        yield Chain(np.eye(order)[0], np.geomspace(1, 1.1, order))


class _Misfit:
    """How far a chain of up to `order` phases is from the target, at the points y.

    Errors count for more if they are above those typical of the `last` fit, and `hardness` times above the `wall`.
    """

    def __init__(
        self,
        survival: Survival,
        second: float,
        y: NDArray,
        last: Chain,
        order: float,
        wall: float = math.inf,
        hardness: float = 0,
    ) -> None:
        self._second, self._wall, self._hardness = second, wall, hardness
        self._weights, self._free_rate = np.maximum(1, _TAIL * y), min(10 + 2 * order, 1e12)
        before, after = survival(y * (1 - 1e-12)), survival(y * (1 + 1e-12))
        self._middle, self._half_jump = (before + after) / 2, (before - after) / 2
        self._s = np.exp(np.arange(-25, math.log(60 / y.min()), _STEP) + 2j * np.pi / 3)
        # Times the real and imaginary parts of 1 - d(s), this gives Im Σ exp(sy) (1 - d(s)) step/π.
        self._kernel = (np.exp(np.outer(y, self._s)).conj() * (1j * _STEP / np.pi)).view(float)
        self._kernel[np.abs(self._kernel) < 1e-30] = 0
        self._typical = math.sqrt(np.mean((self._errors(last)[0] * self._weights) ** 2)) + 1e-12

    def _errors(self, chain: Chain) -> tuple[NDArray, NDArray, NDArray]:
        """The errors [point], and u_j and its products to the end of the chain as [phase, node]."""
        u = chain.rates[:, None] / (chain.rates[:, None] + self._s)
        onward = u[::-1].cumprod(axis=0)[::-1]
        return self._kernel @ (1 - chain.initial @ onward).view(float) - self._middle, u, onward

    def _penalties(self, errors: NDArray) -> tuple[NDArray, NDArray]:
        """The residuals for these errors, whose squares grow as cubes, and their slopes."""
        ratio = (errors * self._weights / self._typical) ** 2
        factor = self._weights * (1 + ratio) ** 0.25 / math.sqrt(len(errors))
        over = np.maximum(np.abs(errors) + self._half_jump - self._wall, 0)
        slopes = factor * (1 + 0.5 * ratio / (1 + ratio)) + self._hardness * (over > 0)
        return factor * errors + self._hardness * over * np.sign(errors), slopes

    def _prices(self, rates: NDArray) -> tuple[NDArray, NDArray]:
        """The residuals for rates above what the order plainly needs, and their slopes in log μ."""
        free, surcharge = self._free_rate, _SURCHARGE * self._typical
        fast = np.maximum(rates, free)
        return _PRICE * (fast - free) + surcharge * np.log(fast / free), (_PRICE * fast + surcharge) * (
            fast > free
        )

    def _residuals(self, chain: Chain) -> NDArray:
        moment = _SECOND * np.log(chain.second / self._second) if self._second < math.inf else 0
        return np.concatenate(
            [self._penalties(self._errors(chain)[0])[0], self._prices(chain.rates)[0], [moment]]
        )

    def _jacobian(self, chain: Chain) -> NDArray:
        """[residual, 2·phase]: by α and by log μ, allowing for the scaling that follows a step."""
        (initial, rates), remaining, n = chain, chain.remaining, len(chain.rates)
        errors, u, onward = self._errors(chain)
        spent = initial.cumsum() / rates  # the mean time in each phase
        nodes = np.vstack([1 - onward, (u - 1) * (initial[:, None] * onward).cumsum(axis=0)])
        moment = np.r_[(remaining / rates)[::-1].cumsum()[::-1], -spent * remaining - spent.cumsum() / rates]
        rows = np.vstack(
            [
                self._kernel @ nodes.view(float).T * self._penalties(errors)[1][:, None],
                np.eye(n, 2 * n, n) * self._prices(rates)[1][:, None],
                moment * (_SECOND / (spent @ remaining) if self._second < math.inf else 0),
            ]
        )
        rows += np.outer(rows[:, n:].sum(axis=1), np.r_[remaining, -spent])
        rows[:, :n] -= (rows[:, :n] @ initial)[:, None]
        return rows

    def __call__(self, chain: Chain) -> float:
        return float(np.linalg.norm(self._residuals(chain)))

    def _step(self, chain: Chain, damping: float, free: int) -> Chain:
        """Solve the damped linear problem for the first `free` unknowns. No α falls below 0, and no log μ by over 1."""
        n = len(chain.rates)
        rows: Any = np.linalg.qr(
            np.column_stack([self._jacobian(chain)[:, :free], self._residuals(chain)]), "r"
        )
        system = np.vstack([rows[:, :-1], damping * np.eye(free)])
        x = np.r_[chain.initial, np.ones(n)]
        with suppress(RuntimeError, ValueError):  # too nearly singular, so the step gains nothing
            x[:free] = nnls(system, system @ x[:free] - np.r_[rows[:, -1], np.zeros(free)], maxiter=20 * n)[0]
        return Chain(x[:n], chain.rates * np.exp(np.minimum(x[n:] - 1, 2))).scaled()

    def lowered(self, chain: Chain, steps: int) -> Chain:
        """A better chain. The chances are solved for again after each step, or it would creep along curved valleys."""
        chain, n = chain.scaled(), len(chain.rates)
        misfit = self(chain)
        damping = 0.3 * misfit
        for _ in range(steps):
            trial = self._step(self._step(chain, damping, 2 * n), damping, n)
            if (after := self(trial)) < misfit:
                chain, damping, before, misfit = trial, damping / 2, misfit, after
                if after > 0.9999 * before:
                    break
            else:
                damping *= 3
        return chain.ascending().pruned()


def _points(survival: Survival) -> tuple[NDArray, NDArray]:
    """Where to fit: at quantiles, and evenly in log y while the tail adds to the mean. And where to seek the gap."""
    levels = np.r_[
        1 - np.geomspace(1e-4, 0.005, 6), np.linspace(0.99, 0.01, 70), np.geomspace(0.005, 1e-13, 24)
    ]
    y = quantiles(survival, levels)
    low = np.clip(y[y > 0].min(initial=1), 1e-5, 0.1)
    high = np.clip(3 * y[(y * levels > 1e-5) | (levels > 0.005)].max(), 4, 1e6)
    dense = np.r_[0, y, np.geomspace(1e-9, 1e15, 800), quantiles(survival, np.arange(1, 1000) / 1000)]
    return np.unique(np.r_[y[(low <= y) & (y <= high)], np.geomspace(low, high, 70)]), np.unique(dense)


def fit_chain(survival: Survival, second: float, phases: int) -> tuple[Chain, float]:
    """A chain of at most so many phases, and its gap to a law of mean 1 with this second moment, which may be inf."""
    # Threads would be slower on matrices so small, and would round differently, which the search amplifies.
    with _ONE_AT_A_TIME, threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        return _grown(survival, second, phases)


def _grown(survival: Survival, second: float, phases: int) -> tuple[Chain, float]:
    y, dense = _points(survival)

    def measure(chain: Chain) -> tuple[float, float]:
        return largest_gap(survival, Absorption(chain.initial, chain.generator).survival, dense)

    best = chain = Chain(np.ones(1), np.ones(1))
    least = measure(best)[0]
    with Progress("fitting", "phases", phases - 1) as progress:
        for order in range(2, phases + 1):
            if least < (_EXACT if order <= _FEW else _ENOUGH):
                break
            last, misfit = chain, _Misfit(survival, second, y, chain, order)
            if (
                second < 1 + 0.25 / order
            ):  # Erlang's law has the least variance, 1/order (Aldous and Shepp, 1987).
                found = chain = Chain(np.eye(order)[0], np.full(order, float(order)))
            else:
                chain = min((misfit.lowered(start, 8) for start in last.extended(order, second)), key=misfit)
                found = chain = misfit.lowered(chain, 30)
            if order <= _FEW and misfit(chain) < 2e-3:  # It may be exact, but for the price on its rates.
                exact = _Misfit(survival, second, y, chain, math.inf).lowered(chain, 50)
                if (gap := measure(exact)[0]) < _EXACT:
                    return exact, gap
            for hardness in 10, 50, 250, 0:
                if not misfit(found) < 0.99 * misfit(best):  # not worth a phase
                    break
                gap, place = measure(found)
                if gap <= least:
                    best, least = found, gap
                    break
                if hardness:  # It is better on the whole but worse at one place, as at a large jump.
                    y = np.union1d(y, np.clip(place, y[0], y[-1]))
                    found = _Misfit(survival, second, y, last, order, 0.998 * least, hardness).lowered(
                        found, 20
                    )
            progress.advance()
    return best, least
