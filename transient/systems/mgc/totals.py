"""What each case adds up over periods.

With phases, the forward equations give their own integrals. The other two are integrated by a pair of Gauss rules,
whose difference is the error, on panels between the kinks. A fixed time D has those at the same places in every
stretch of that length, so one set of walks serves as the nodes of them all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from transient.engines.stepping.march import AT_A_CHANGE
from transient.model.limits import check_size
from transient.numerics.progress import Progress
from transient.numerics.series import padded
from transient.questions.totals.sums import Sums
from transient.results.solution import PROMISED
from transient.systems.mgc.counts import Counts, gathered, poisson, reach
from transient.systems.mgc.fixed import FEW_STEPS, Fixed, check_work
from transient.systems.mgc.fixed_steady import line_at_rest
from transient.systems.mgc.infinite import Infinite, survival
from transient.systems.mgc.phased import Phased
from transient.systems.mgc.piecewise import Piecewise

_MOST_KINKS = 20_000  # that get a panel each. More than that are each too slight to need one
_MANY_PANELS = 500  # on which a low order is tried first
_MOVE = 2  # standard deviations that the level may move within a panel


@dataclass
class _Ledger:
    """Integrals over the periods, as [..., rule, period]. The first rule is the better one."""

    edges: NDArray
    time: NDArray = field(init=False)  # [level, rule, period]
    answered: NDArray = field(init=False)
    waited: NDArray = field(init=False)
    error: NDArray = field(init=False)  # [period]
    cancelled: NDArray | float = 0.0  # the size of the terms of which `waited` is a difference

    def __post_init__(self) -> None:
        periods = len(self.edges) - 1
        self.time, self.error = np.zeros((1, 2, periods)), np.zeros(periods)
        self.answered, self.waited = np.zeros((2, 2, periods))

    def periods(self, t: NDArray) -> Iterator[tuple[int, NDArray]]:
        """Each period that holds any of the times, its end included, and which those are."""
        index = self.edges.searchsorted(t) - 1
        for period in np.unique(index[(index >= 0) & (index < len(self.error))]).tolist():
            yield period, index == period

    def add(self, t: NDArray, counts: Counts, weights: NDArray, error: NDArray) -> None:
        """Take the distributions at the times t, with their weights[rule, time]."""
        for period, own in self.periods(t):
            if counts.end > len(self.time):
                check_size(len(self.error), counts.end, 1, what="periods")
                self.time = padded(self.time, counts.end + min(counts.end // 8, 10_000))
            self.time[counts.first : counts.end, :, period] += counts.p[:, own] @ weights[:, own].T
            self.error[period] = max(self.error[period], error[own].max())

    def sums(self, rate: Piecewise, servers: float, blocked: NDArray | float = 0.0) -> list[Sums]:
        """The sums. The gap between the rules, and any time unaccounted for, add to the error."""
        time, lengths, n = self.time[:, 0], np.diff(self.edges), np.arange(len(self.time))
        arrived = rate.integral(self.edges[1:], lengths)
        unsure = np.diff(np.interp(self.edges, rate.edges.clip(0, 1e300), np.append(0, rate.misfit.cumsum())))
        arrived *= arrived > unsure  # fewer cannot be told from none
        per_arrival, blocked = (arrived > 0) / np.maximum(arrived, 1e-300), blocked * (arrived > 0)
        shares = np.array([self.answered[0], blocked]) * per_arrival
        gaps = [
            2 * unsure * per_arrival * np.abs(shares * (1 - shares)).max(axis=0),
            np.abs(self.time[:, 1] - time).max(axis=0) / lengths,
            np.abs(time.sum(axis=0) / lengths - 1),
            np.ptp(n @ self.time.swapaxes(0, 1), axis=0) / np.maximum(n @ time, lengths) / PROMISED,
            np.ptp(self.answered, axis=0) * per_arrival,
            (np.ptp(self.waited, axis=0) + self.cancelled * (self.error + 1e-15))
            * (arrived > 0)
            / (np.maximum(self.waited[0], arrived) + 1e-300)
            / PROMISED,
        ]
        columns = {
            "level": n @ time,
            "busy": np.minimum(n, servers) @ time,
            "on_duty": servers * lengths,
            "arrived": arrived,
            "blocked": blocked,
            "answered": self.answered[0] if servers < math.inf else arrived - blocked,
            "waited": self.waited[0],
            "error": self.error + np.max(gaps, axis=0),
        }
        return [Sums(row, **{name: x[i] for name, x in columns.items()}) for i, row in enumerate(time.T)]


def period_sums(
    case: Infinite | Fixed | Phased, rate: Piecewise, start: Counts, edges: NDArray, within: float, tol: float
) -> list[Sums]:
    """The sums of the periods between these edges."""
    changes = rate.edges[rate.edges.searchsorted(edges * (1 - AT_A_CHANGE)).clip(0, len(rate.edges) - 1)]
    edges = np.where(np.abs(changes - edges) <= AT_A_CHANGE * edges, changes, edges)
    if isinstance(case, Phased):
        return _with_phases(case, rate, start, edges, within, tol)
    if isinstance(case, Fixed):
        tries = (_Rounds(case, rate, edges, within, tol, effort).through(start) for effort in (1, 2, 4))
    else:
        tries = _unlimited(case, rate, start, edges, tol)  # type: ignore[assignment]
    for ledger in tries:
        sums = ledger.sums(rate, case.servers)
        if all(one.error <= max(tol / 2, 2 * own) for one, own in zip(sums, ledger.error, strict=True)):
            break
    return sums


def _with_phases(
    case: Phased, rate: Piecewise, start: Counts, edges: NDArray, within: float, tol: float
) -> list[Sums]:
    ledger, blocked = _Ledger(edges), np.zeros(len(edges) - 1)

    def found() -> Iterator[tuple[NDArray, int, NDArray]]:
        """The states that arrivals find, summed over the part of a period that each leg holds."""
        for leg in case.legs(rate, start, edges, tol, integrals=True):
            own = leg.t > edges[0]
            if leg.spent is not None and leg.seen is not None and own.any():
                spent = Counts(leg.first, leg.spent.sum(axis=2).T)
                ledger.add(leg.t, spent, np.ones((2, len(leg.t))), leg.error)
                periods, seen = edges.searchsorted(leg.t[own]) - 1, leg.seen[own]
                room = int(min(case.capacity - leg.first, seen.shape[1]))
                blocked[periods] += seen[:, room:].sum(axis=(1, 2))
                ledger.waited[:, periods] += np.tensordot(seen[:, :room], case.mean_waits(leg.first, room))
                yield periods, leg.first, seen

    answered, rounding = case.begun(found(), len(blocked), np.array([within]))
    ledger.answered[:], ledger.error = answered[:, 0], ledger.error + rounding
    return ledger.sums(rate, case.servers, blocked)


@cache
def _rules(order: int) -> tuple[NDArray, NDArray]:
    """The ascending nodes in (0, 1) of two Gauss rules, the lesser of this order, and weights[rule, node]."""
    (x, fine), (y, rough) = map(np.polynomial.legendre.leggauss, (order + max(order // 2, 1), order))
    nodes, weights = np.append(x, y), np.array([np.append(fine, 0 * y), np.append(0 * x, rough)])
    return (1 + np.sort(nodes)) / 2, weights[:, np.argsort(nodes)] / 2


def _unlimited(
    case: Infinite, rate: Piecewise, start: Counts, edges: NDArray, tol: float
) -> Iterator[_Ledger]:
    """Ledgers by rules of rising order."""
    lasting, n = survival(case.law, float(edges[-1])), start.end - 1
    kinks, new = np.r_[0, case.law._kinks, case.law._distinct[0]], partial(case.newcomers, rate, lasting)

    def with_cuts(*cuts: NDArray) -> NDArray:
        return np.unique(np.concatenate([edges, *cuts]).clip(edges[0], edges[-1]))

    sharp = kinks if len(kinks) * len(rate.corners) <= _MOST_KINKS else kinks[:1]
    cuts = with_cuts(rate.edges, np.add.outer(rate.corners, sharp).ravel())
    lengths = np.diff(edges)[edges.searchsorted(cuts[:-1], "right") - 1]
    mean = Piecewise.fit(new, cuts, 1e-3 * tol * lengths)
    case.check_present(float(mean.highest.max()))
    cuts, shares = with_cuts(mean.edges, lasting.edges if n else edges), np.linspace(1e-9, 1 - 1e-9, 7)
    while True:
        t = cuts[:-1, None] + np.diff(cuts)[:, None] * shares
        means, left = mean(t), case.left(lasting, t)
        spread = np.sqrt(1 + (means + n * left * (1 - left)).min(axis=1).clip(0))
        fast = np.ptp(means, axis=1) + n * np.ptp(left, axis=1) > _MOVE * spread
        check_size(len(edges) - 1, float((means + start.first * left).max()), 1, what="periods")
        if len(more := with_cuts(cuts, t[fast, 3])) == len(cuts):
            break
        cuts = more
    for order in (2, 6, 12)[len(cuts) < _MANY_PANELS :]:
        (nodes, weights), widths, ledger = _rules(order), np.diff(cuts)[:, None], _Ledger(edges)
        t, weights = (cuts[:-1, None] + widths * nodes).ravel(), (widths * weights[:, None]).reshape(2, -1)
        ends = np.repeat(cuts[1:], len(nodes))
        with Progress("integrating", "times", len(t)) as progress:
            for rows, counts, error in case.at(rate, lasting, start, t):
                ledger.add(ends[rows], counts, weights[:, rows], error)
                progress.advance(len(rows))
        yield ledger


class _Rounds:
    """The totals for a fixed time D, from a walk for each node in (0, D).

    Those who arrive from a to b wait for ∫_a^b Q(t) dt + R(b) - R(a) in all, where R(e) is what those present at e
    have yet to wait. With the arrivals stopped at e, the level falls by c every D, so R(e) = ∫_0^D Σ_{k>0}
    max(N(e + u) - kc, 0) du.
    """

    def __init__(
        self, case: Fixed, rate: Piecewise, edges: NDArray, within: float, tol: float, effort: int
    ) -> None:
        self._case, self._rate, self._tol, self._ledger = case, rate, tol, _Ledger(edges)
        whole, rest = case.split(np.array([within]), "within")
        self._first, self._last = case.split(edges[[0, -1]], "between")[0].tolist()
        self._served, self._lag, self._ahead = (
            (whole[0] + 1.0) * case.servers,
            rest[0],
            np.zeros((2, len(edges))),
        )
        panels, duration = int(rate.panel(edges[-1])) + 1, case.duration
        widths, smooth = np.diff(rate.edges)[:panels], ~rate.flat[:panels]
        spans = np.sort(widths[smooth])
        usual = spans[spans.cumsum().searchsorted(spans.sum() / 2)] if len(spans) else math.inf
        # The nodes follow a panel of the usual width. One that is much narrower gets its own.
        narrow = np.flatnonzero(smooth & (widths < min(usual, duration) / 4))
        kinks = np.r_[
            edges, rate.corners[rate.corners < edges[-1]], rate.edges[narrow], rate.edges[narrow + 1]
        ]
        cuts = np.unique(np.r_[0, kinks % duration, (kinks + self._lag) % duration, duration])
        cuts = cuts[np.append(np.diff(cuts) > 1e-15 * edges[-1], True)]
        cuts[0], self._most = 0, float(rate.highest[:panels].max())
        pace = self._most + 8 / usual
        nodes, weights = [], []
        for low, width in zip(cuts.tolist(), np.diff(cuts).tolist(), strict=False):
            order = effort * (3 + int(3 * math.sqrt(pace * width)))
            parts, (own, shares) = -(-order // 40), _rules(min(order, 40))
            nodes.append((low + width / parts * (np.arange(parts)[:, None] + own)).ravel())
            weights.append(np.tile(shares * width / parts, parts))
        self._nodes, self._weights = np.concatenate(nodes), np.hstack(weights)

    def _quiet(self, k: int) -> int:
        """For how many rounds from the k-th on the rate is constant, and no period ends."""
        rate, edges, duration = self._rate, self._ledger.edges, self._case.duration
        panel, later = rate.panel((k - 1) * duration), edges[edges > (k - 1.001) * duration]
        return (
            int(min(rate.edges[panel + 1], later[0]) / duration) - k
            if k and rate.flat[panel] and len(later)
            else 0
        )

    def through(self, start: Counts) -> _Ledger:
        """The ledger."""
        case, rate, ledger, nodes = self._case, self._rate, self._ledger, self._nodes
        first, last = self._first, self._last
        varying = min(case.single_steps(rate, last) + 3 * len(ledger.edges), last + 2)
        check_work(3 * varying * len(nodes) * (len(start.p) + 2 * reach(self._most * case.duration)))
        line, error, k, steps = start, 0.0, 0, max(first - 1, 0)
        with Progress("integrating", "service times", last + 2) as progress:
            while k + steps < last + 2:
                parts = list(case.walks(rate, line, k, np.full(len(nodes), k + steps), nodes, self._tol))
                line, k = gathered(((own, part) for own, part, _ in parts), len(nodes)), k + steps
                error += max(added.max() for _, _, added in parts)
                progress.advance(steps)
                if (steps := self._quiet(k)) > FEW_STEPS:
                    total, added = self._summed(line, k, steps)
                    self._record(total, np.full(2, (k + 0.5) * case.duration), np.eye(2), error + added)
                else:
                    steps = 1
                    self._record(line, nodes + k * case.duration, self._weights, error)
        ledger.waited[:] = np.tensordot((np.arange(len(ledger.time)) - case.servers).clip(0), ledger.time, 1)
        ledger.waited += np.diff(self._ahead)
        ledger.cancelled = self._ahead[0, :-1]
        ledger.error += rate.doubt(ledger.edges[1:])
        return ledger

    def _summed(self, line: Counts, k: int, steps: int) -> tuple[Counts, float]:
        """The integral of the line over so many quiet rounds, by each rule, and its error. It is linear."""
        case, servers = self._case, self._case.servers
        mean = self._rate.integral(np.array([k * case.duration]), case.duration)
        line, arrivals = Counts(line.first, line.p @ self._weights.T / case.duration), poisson(mean)
        rest, gain = (
            line_at_rest(float(mean[0]), servers) if mean < servers else None,
            float(mean[0] - servers),
        )
        ahead = min(steps, (60 * float(mean[0]) / gain**2 - 2 * line.end / gain) if gain < 0 else math.inf)
        check_work(ahead * (2000 + 4 * reach(float(mean[0]) * ahead) + max(gain, 0) * ahead / 10))
        total, gap = Counts(line.first, 0 * line.p), 0.0
        for step in range(steps):
            if (
                rest is not None
                and step % 8 == 0
                and (far := rest.distance(line).max()) < min(self._tol, 1e-9) / 300
            ):
                line, gap = Counts(line.first, line.p * (steps - step)), 2 * far
            total = gathered([(slice(None), total), (slice(None), line)], 2)
            if gap:
                break
            line = line.plus(arrivals).less(servers).trimmed()
        return Counts(total.first, total.p * case.duration), gap + 1e-15 * step

    def _record(self, line: Counts, t: NDArray, weights: NDArray, error: float) -> None:
        """Take the nodes t of one round, at which `Fixed.step` would turn the `line` into the levels."""
        case, rate, ledger = self._case, self._rate, self._ledger
        edges, duration = ledger.edges, case.duration

        def stopped(own: NDArray, end: NDArray) -> Counts:
            """The level at t[own], of those who came by the times `end`."""
            return line.columns(own).plus(poisson(rate.integral(end, duration - (t[own] - end))))

        if (own := (t > edges[0]) & (t <= edges[-1])).any():
            ledger.add(
                t[own], case.step(rate, line.columns(own), t[own]), weights[:, own], error + 0 * t[own]
            )
        for period, own in ledger.periods(came := t - self._lag):
            found = stopped(own, came[own])
            ledger.answered[:, period] += weights[:, own] @ (
                rate(came[own]) * ((found.levels < self._served) @ found.p)
            )
        for edge in range(*edges.searchsorted([t[0] - duration, t[-1]])):
            if (own := (t > edges[edge]) & (t < edges[edge] + duration)).any():
                found = stopped(own, edges[edge] + 0 * t[own])
                rounds = found.levels // case.servers
                self._ahead[:, edge] += weights[:, own] @ (
                    rounds * (found.levels - case.servers * (rounds + 1) / 2) @ found.p
                )
