"""Routes to the same numbers that share nothing with `MGc`."""

import math
from itertools import product

import numpy as np
from scipy import integrate, stats

from transient import MGc
from transient.laws import PhaseType

DISGUISED = PhaseType([0.3, 0.7], [[-3, 2], [0.5, -1.5]])  # it ends at the rate 1 from either phase
CYCLIC = PhaseType([0.6, 0.4, 0], [[-3, 1, 1.5], [0.5, -2, 1], [0.2, 0, -1.2]])


def queue(rate, service, servers, capacity=None):
    return MGc(arrival_rate=rate, service=service, servers=servers, capacity=capacity)


class Labelled:
    """The chain in which each server has a phase of its own, or -1 while idle, on the levels up to `top`."""

    def __init__(self, law, servers, top):
        initial, generator = law._phase_type
        phases, exits = range(len(initial)), -generator.sum(axis=1)
        states = [
            (waiting, *each)
            for each in product([-1, *phases], repeat=servers)
            for waiting in range(1 if -1 in each else top - servers + 1)
        ]
        index, self.servers = {state: i for i, state in enumerate(states)}, servers
        self.level = np.array([state[0] + sum(phase >= 0 for phase in state[1:]) for state in states])
        self.serving, self.arriving = np.zeros((2, len(states), len(states)))
        self.fresh = np.array([math.prod(initial[p] for p in state[1:] if p >= 0) for state in states])
        for i, (waiting, *each) in enumerate(states):

            def changed(server, phase, waiting, each=each):
                return index[waiting, *each[:server], phase, *each[server + 1 :]]

            for j in phases if -1 in each else ():
                self.arriving[i, changed(each.index(-1), j, 0)] += initial[j]
            if -1 not in each and self.level[i] < top:
                self.arriving[i, index[waiting + 1, *each]] += 1
            for server, phase in ((k, p) for k, p in enumerate(each) if p >= 0):
                for j in phases:
                    self.serving[i, changed(server, j, waiting)] += generator[phase, j] * (j != phase)
                    if waiting:
                        self.serving[i, changed(server, j, waiting - 1)] += exits[phase] * initial[j]
                if not waiting:
                    self.serving[i, changed(server, -1, 0)] += exits[phase]
        for matrix in self.serving, self.arriving:
            matrix -= np.diag(matrix.sum(axis=1))
        self.by_level = np.eye(top + 1)[self.level]

    def start(self, level):
        shares = self.fresh * (self.level == level)
        return shares / shares.sum()


def unlimited(rate, law, t, initial, levels, breaks=()):
    """Infinitely many servers at the time t, by quadrature, for a rate that is a function and a SciPy law."""
    points = [x for x in (*breaks, *(t - end for end in law.support())) if 0 < x < t]
    new = integrate.quad(lambda u: rate(u) * law.sf(t - u), 0, t, points=points, epsabs=1e-12, limit=200)[0]
    n = np.arange(levels)
    return np.convolve(stats.poisson.pmf(n, new), stats.binom.pmf(n, initial, law.sf(t)))[:levels]


def fixed(arrived, servers, t, initial, levels):
    """Services of length 1, one at a time. ``arrived(t)`` is the mean number of arrivals by then."""
    p, ends = np.eye(1, levels, initial)[0], np.append(0, t % 1 + np.arange(int(t) + 1))
    for k, mean in enumerate(np.diff([arrived(end) for end in ends])):
        line = np.append(p[: servers + 1].sum(), p[servers + 1 :]) if k else p
        n = np.arange(int(mean + 10 * mean**0.5 + 25))
        chances = np.cumprod(np.append(1, mean / n[1:]))
        p = np.convolve(line, chances / chances.sum())[:levels]
    return np.pad(p, (0, levels - len(p)))


def gauss(cuts, order=12):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    low, width = np.array(cuts[:-1])[:, None], np.diff(cuts)[:, None]
    return (low + width * (1 + nodes) / 2).ravel(), (width * weights / 2).ravel()
