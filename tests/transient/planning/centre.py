"""A call centre by dense matrices, which shares nothing with the package but the fields of `MMc`.

A state is (waiting, busy). One customer's wait follows the same states without arrivals, until a server is free.
"""

import itertools
import math

import numpy as np
from scipy.linalg import expm

from transient import MMc


def desk(arrival_rate, service_rate, servers, abandonment_rate=0, capacity=None):
    return MMc(
        arrival_rate=arrival_rate,
        service_rate=service_rate,
        servers=servers,
        abandonment_rate=abandonment_rate,
        capacity=capacity,
    )


def steps_of(*rows):
    """Steps from rows of a duration and the arguments of `desk`."""
    return [(duration, desk(*rest)) for duration, *rest in rows]


class Centre:
    """The steps on so many `levels`. The last goes on for ever."""

    def __init__(self, steps, initial=0, shift_end="requeue", levels=40):
        self.queues, self.finish, self.levels = [queue for _, queue in steps], shift_end == "finish", levels
        self.begins = [0, *itertools.accumulate(duration for duration, _ in steps[:-1]), math.inf]
        self.states, most = [], 0
        for queue in self.queues:
            most = max(most * self.finish, queue.servers)
            found = {self._settled(n - b, b, queue) for n in range(levels) for b in range(min(n, most) + 1)}
            self.states.append(sorted(found))
        self._rates = {
            (k, tagged): self._generator(k, tagged) for k in range(len(steps)) for tagged in (0, 1)
        }
        self.start = 1.0 * np.array([s == self._settled(initial, 0, self.queues[0]) for s in self.states[0]])

    def _settled(self, waiting, busy, queue):
        now = max(min(waiting + busy, queue.servers), busy * self.finish)
        return waiting + busy - now, now

    def _matrix(self, k, j, moves):
        """From the states of step k to those of step j."""
        out, place = np.zeros((len(self.states[k]), len(self.states[j]))), self.states[j].index
        for i, state in enumerate(self.states[k]):
            for waiting, busy, rate in moves(*state):
                if rate and waiting + busy < self.levels:
                    out[i, place(self._settled(waiting, busy, self.queues[j]))] += rate
        return out

    def _generator(self, k, tagged):
        q = self.queues[k]

        def moves(waiting, busy):
            yield (
                waiting + 1,
                busy,
                q.arrival_rate * (not tagged and waiting + busy < (q.capacity or math.inf)),
            )
            yield waiting, busy - 1, busy * q.service_rate
            yield waiting - 1, busy, waiting * q.abandonment_rate

        rates = self._matrix(k, k, moves)
        rates -= np.diag(rates.sum(axis=1) + tagged * q.abandonment_rate)
        return rates * (self._waits(k)[:, None] if tagged else 1)

    def _waits(self, k):
        return np.array([busy >= self.queues[k].servers for _, busy in self.states[k]])

    def _level(self, k):
        return np.sum(self.states[k], axis=1)

    def _enter(self, k):
        return self._matrix(k - 1, k, lambda *state: [(*state, 1)])

    def _step(self, t):
        return int(np.searchsorted(self.begins, t, "right")) - 1

    def _at(self, t, stop=None):
        p, last = self.start, self._step(t)
        for k in range(last + 1):
            rates = (
                self._rates[k, 0] if stop is None else self._rates[k, 0] * (self._level(k) != stop)[:, None]
            )
            p = (p @ self._enter(k) if k else p) @ expm(rates * (min(t, self.begins[k + 1]) - self.begins[k]))
        return p

    def p(self, t, stop=None):
        """The levels at the time t; or those of a process that ends at the level `stop`."""
        return np.bincount(self._level(self._step(t)), self._at(t, stop), self.levels)

    def _room(self, k):
        return self._level(k) < (self.queues[k].capacity or math.inf)

    def _follow(self, t, p, x):
        """Of those who find p at the time t: how many are served within x, their wait until then, and who gave up."""
        k, end, found = self._step(t), t + x, np.zeros(3)
        while True:
            waits, span, size = self._waits(k), min(end, self.begins[k + 1]) - t, len(p)
            rates = np.zeros((size + 1, size + 1))
            rates[:size, :size], rates[:size, size] = self._rates[k, 1], waits
            *p, waited = np.append(p, 0) @ expm(rates * span)
            found += p @ (1.0 - waits), waited, waited * self.queues[k].abandonment_rate
            if end < self.begins[k + 1]:
                return found
            k += 1
            t, p = self.begins[k], (p * waits) @ self._enter(k)

    def waiting_cdf(self, t, x):
        p = self._at(t) * self._room(self._step(t))
        return self._follow(t, p / p.sum(), x)[0]

    def totals(self, low, high, within, nodes=14):
        """The figures of one period, by Gauss's rule between the times at which anything changes."""
        changes = np.subtract.outer(self.begins, [0, within]).ravel()
        cuts, time, sums = np.unique(changes.clip(low, high)), np.zeros(self.levels), np.zeros(7)
        for a, b in itertools.pairwise(cuts):
            for node, weight in zip(*np.polynomial.legendre.leggauss(nodes), strict=True):
                k = self._step(t := a + (b - a) * (1 + node) / 2)
                p, queue = self._at(t) * weight * (b - a) / 2, self.queues[k]
                time += np.bincount(self._level(k), p, self.levels)
                entering = queue.arrival_rate * p * self._room(k)
                answered, fates = self._follow(t, entering, within)[0], self._follow(t, entering, 2000)[1:]
                work = (
                    p @ np.array(self.states[k])[:, 1].clip(0),
                    p @ np.array(self.states[k])[:, 1].clip(queue.servers),
                )
                sums += queue.arrival_rate * p.sum(), entering.sum(), answered, *fates, *work
        arrived, entered, answered, waited, abandoned, busy, on_duty = sums
        with np.errstate(invalid="ignore"):
            return {
                "time_at": time,
                "mean": time @ np.arange(self.levels) / (high - low),
                "arrivals": arrived,
                "blocked": 1 - entered / arrived,
                "answered": answered / arrived,
                "abandoned": abandoned / arrived,
                "mean_wait": waited / entered,
                "utilisation": busy / on_duty,
            }


def assert_totals(totals, centre, period=0):
    """The figures of a period are within their stated error of the centre's."""
    assert totals.converged.all()
    for name, expected in centre.totals(*totals.between[period : period + 2], totals.within).items():
        found, allowed = getattr(totals, name)[period], totals.error[period] + 2e-12
        if name == "time_at":
            found, allowed = (
                np.append(found, np.zeros(centre.levels))[: centre.levels],
                allowed * expected.sum(),
            )
        allowed *= 1000 if name in ("mean", "arrivals", "mean_wait") else 1
        np.testing.assert_allclose(found, expected, rtol=0, atol=allowed, err_msg=name)
