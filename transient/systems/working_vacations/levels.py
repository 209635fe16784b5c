"""The levels of one exponential server with renewal arrivals, with or without working vacations.

Let z mark a departure. Away from level 0, one interarrival time acts on the phases as the matrix

    A(z) = A*(K(z)),        K(z) = [[s + η + μ_v (1 - z), -η], [0, s + μ_0 (1 - z)]],

and R = Σ_k R^k A_k is triangular, with the paper's roots r_1 and r_0 on its diagonal and k (r_1 - r_0) in
its corner. The corner is computed from divided differences of A*, so r_1 = r_0 is no special case.

Let x_n be the transform of the rate at which interarrival times begin at level n. The factorisation
z - A(z) = (z - R)(I - H(z)) turns its renewal equation into two stable recursions, for n ≥ 2:

    v_n = start_n + Σ_k v_{n+k} H_k             x_n = x_{n-1} R + v_n.

That interarrival times begin at the total rate 1/(1 - A*(s)) settles x_1. From the top of the start on, the
probabilities are x_n W, where W K(0) - R W diag(μ_v, μ_0) = I - R, and so they fall off geometrically.
Without vacations all of these are scalars.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.model import Law, busy_root, within_disc
from transient.numerics.arithmetic import rounding
from transient.numerics.series import (
    accumulate,
    add_product,
    evaluate,
    jet,
    jet_product,
    padded,
    product,
    recur,
)

_UPWARDS = 1e-2  # a root is divided out from the first term on where its powers stay above this
_GAUSS_POINTS = 5


class Server(NamedTuple):
    """The interarrival law, the service rate in each of one or two phases, and the rate η from the first."""

    law: Law
    rates: tuple[float, ...]
    switch: float = 0

    @property
    def phases(self) -> list[tuple[float, float]]:
        """For each phase, its service rate and the rate of leaving it."""
        return list(zip(self.rates, (self.switch, 0), strict=False))

    @property
    def fastest(self) -> float:
        """A bound on the rate of leaving any state."""
        return self.law._fastest + max(map(sum, self.phases))


class Decay(NamedTuple):
    """A triangular matrix at each node: its diagonal r[phase, node], w = 1 - r, and its corner, if any."""

    r: NDArray
    w: NDArray
    corner: NDArray | None

    def spread(self, x: NDArray, forced: int) -> NDArray:
        """Add x[n-1] times the matrix to x[n], in place. x[forced:] starts as zero, whatever it holds."""
        recur(x[:, 0], self.r[:1], forced)
        if self.corner is not None:
            add_product(x[:, 1], x[:, 0], self.corner[None], forced, 1)
            accumulate(x[:, 1], self.r[1])
        return x

    def total(self, row: NDArray, z: NDArray | int = 1) -> NDArray:
        """Σ_k z^k times row[phase, node] times the k-th power of the matrix."""
        gaps = (1 - z) + z * self.w
        out = row / gaps
        if self.corner is not None:
            out[1] += out[0] * z * self.corner / gaps[1]
        return out


class Levels(NamedTuple):
    """A series with the terms head[n, phase, node], after which each term is the last times `decay`."""

    head: NDArray
    decay: Decay

    def listed(self, count: int) -> NDArray:
        """The first `count` terms."""
        out = np.empty((count, *self.head.shape[1:]), self.head.dtype)
        out[: len(self.head)] = self.head[:count]
        if count > len(self.head):
            self.decay.spread(out[len(self.head) - 1 :], 1)
        return out

    def at(self, z: NDArray) -> NDArray:
        """The generating function, [phase, node]."""
        return evaluate(np.concatenate([self.head[:-1], self.decay.total(self.head[-1], z)[None]]), z)

    def moments(self) -> NDArray:
        """The sums of n and of n(n-1) times the terms, [2, node]."""
        (r, w, corner), last, top = self.decay, self.head[-1], len(self.head) - 1
        geometric = np.array([1 / w, r / w / w, 2 * (r / w) ** 2 / w])
        tail = (geometric * last).sum(axis=1)
        if corner is not None:
            later = np.array([1 + 0 * w[1], *geometric[:2, 1]]) / w[1]  # the jet of z/(1 - r_0 z)
            later[2] *= 2
            tail += last[0] * corner * jet_product(geometric[:, 0], later)
        shifted = jet_product(np.array([1, top, top * (top - 1)], tail.dtype), tail)
        return (jet(self.head[:-1].sum(axis=1)) + shifted)[1:]


@cache
def _gauss() -> tuple[NDArray, NDArray]:
    return np.polynomial.legendre.leggauss(_GAUSS_POINTS)


def _divided_difference(law: Law, a: NDArray, b: NDArray) -> NDArray:
    """(A*(a) - A*(b))/(a - b), as the mean of the derivative where the points are close."""
    middle, gap = (a + b) / 2, a - b
    if a.dtype == object:
        close = np.abs(gap) < np.abs(middle) * rounding(a) ** (1 / 3)
        points, weights = np.array([0]), np.array([2])
    else:
        close = np.abs(gap) <= np.where(middle.real > 0, 0.1 * middle.real, 0.003 * np.abs(middle))
        points, weights = _gauss()
    out = np.empty_like(a)
    if close.any():
        x = middle[close] + gap[close] / 2 * points[:, None]
        out[close] = weights @ law._derivative(x.ravel(), 1).reshape(x.shape) / 2
    if not close.all():
        x = np.array([a[~close], b[~close]])
        complement = x * law._survival_transform(x.ravel()).reshape(x.shape)
        out[~close] = (complement[1] - complement[0]) / gap[~close]
    return out


def roots(server: Server, s: NDArray) -> tuple[NDArray, NDArray]:
    """The roots r[phase, node] and 1 - r, each with its relative accuracy."""
    w = np.array([busy_root(server.law, rate, s + leaving) for rate, leaving in server.phases])
    r = 1 - w
    if (small := np.abs(r) < 0.1).any():
        x = np.array([s + leaving + rate * w[i] for i, (rate, leaving) in enumerate(server.phases)])
        r[small] = server.law._transform(x[small])
    return r, w


def rate_matrix(server: Server, s: NDArray) -> Decay:
    """R."""
    r, w = roots(server, s)
    if len(r) == 1:
        return Decay(r, w, None)
    law, (slow, fast), switch = server
    between = s + fast * w[0]
    crossing = _divided_difference(law, s + switch + slow * w[0], between)
    return Decay(r, w, -switch * crossing / (1 + fast * _divided_difference(law, between, s + fast * w[1])))


def _quotient(series: NDArray, root: NDArray, value: NDArray | int, upwards: NDArray) -> NDArray:
    """(f(z) - f(root))/(z - root), given f(root): from the first term on, or else from the last term down."""
    out = np.zeros_like(series)
    if upwards.any():
        terms = -series[:, upwards]
        terms[0] += np.broadcast_to(value, root.shape)[upwards]
        out[:, upwards] = accumulate(terms / root[upwards], 1 / root[upwards])
    if not upwards.all():
        out[-2::-1, ~upwards] = accumulate(series[:0:-1, ~upwards], root[~upwards])
    return out


def terms_held(server: Server, count: int) -> int:
    """The most terms of A(z) that are computed for `count` terms of H(z)."""
    return int(min(server.law._reach(max(server.rates)), 10 * count)) + 2


def _ladder(server: Server, s: NDArray, decay: Decay, count: int) -> tuple[list[NDArray], NDArray | None]:
    """The diagonal and the corner of H(z), each as [k, node], up to `count` terms or until negligible."""
    law, rates, switch = server
    change = rates[-1] - rates[0]
    # The corner of A(z) is η times the difference of its diagonal, over η - (μ_0 - μ_v)(1 - z).
    zeros = np.array([*decay.r, *([0 * s + (1 - switch / change)] if change else [])])
    sizes = np.abs(zeros).astype(float)
    upwards = sizes > _UPWARDS ** (1 / count)
    decayed = 4 - math.log(rounding(s))
    terms = count + 2 + int(-decayed / math.log(np.nanmax(sizes, where=~upwards, initial=1e-9)))
    if s.dtype != object:
        if within_disc(s, server.fastest).any():  # there the terms of A(z) fall more slowly, or grow
            terms = 10 * count + 64
        elif (reach := law._reach(max(rates))) < terms:
            upwards, terms = sizes > 1, int(reach) + 2
    counts = [law._counts(s + leaving, rate, terms) for rate, leaving in server.phases]
    diagonal = [_quotient(a, r, r, up) for a, r, up in zip(counts, decay.r, upwards, strict=False)]
    if decay.corner is None:
        return [diagonal[0][:count]], None
    corner = counts[1] - counts[0]
    if change:
        corner = _quotient(corner, zeros[2], 0, upwards[2]) * (switch / change)
    corner += decay.corner * diagonal[1]
    corner[0] -= decay.corner
    return [h[:count] for h in diagonal], _quotient(corner, decay.r[0], 0, upwards[0])[:count]


def _descend(server: Server, s: NDArray, decay: Decay, v: NDArray) -> None:
    """Turn the start into v in place. Both are [n, phase, node], from the top level down."""
    diagonal, corner = _ladder(server, s, decay, len(v))
    for i, h in enumerate(diagonal):
        if i and corner is not None and v[:, 0].any():
            v[:, 1] += product(v[:, 0], corner, len(v))
        if v[:, i].any():
            repeat = 1 / (1 - h[0])
            v[:, i] = recur(v[:, i] * repeat, h[1:] * repeat)


def _over_time(server: Server, s: NDArray, decay: Decay, row: NDArray) -> tuple[NDArray, Decay]:
    """row·W, and W^{-1} R W."""
    (_, rates, switch), w = server, decay.w
    stays = np.array([w[i] / (s + leaving + rate * w[i]) for i, (rate, leaving) in enumerate(server.phases)])
    out = row * stays
    if decay.corner is None:
        return out, decay
    corner = (switch * stays[0] - decay.corner * (s / (s + rates[1] * w[1]))) / (s + rates[1] * w[0])
    out[1] += row[0] * corner
    return out, decay._replace(corner=((w[1] - w[0]) * corner + decay.corner * stays[1]) / stays[0])


def _first_phase(decay: Decay) -> NDArray:
    """The row (1, 0), scaled so that with its products with all powers of R it sums to one."""
    row = np.zeros_like(decay.w)
    row[0] = 1
    return row / decay.total(row).sum(axis=0)


def _with_level_zero(head: NDArray, decay: Decay, total: NDArray | int) -> Levels:
    head[0] = 0
    head[0, 0] = total - head[:-1].sum(axis=(0, 1)) - decay.total(head[-1]).sum(axis=0)
    return Levels(head, decay)


def transient_levels(server: Server, s: NDArray, start: NDArray) -> Levels:
    """The transforms of the probabilities."""
    law, decay = server.law, rate_matrix(server, s)
    start = padded(start, max(len(start), 2))
    x = np.empty((*start.shape, len(s)), s.dtype)
    x[:] = start[..., None]
    if len(x) > 2:
        _descend(server, s, decay, x[:1:-1])
    x[1, 0] = 0
    arrivals = law._transform(s) / (s * law._survival_transform(s))
    missing = arrivals + start[1:].sum() - decay.total(x[1:].sum(axis=0)).sum(axis=0)
    x[1] += missing * _first_phase(decay)
    decay.spread(x[1:], len(x) - 1)
    head = np.empty_like(x)
    head[-1], later = _over_time(server, s, decay, x[-1])
    if len(x) > 2:
        # Below the top, interarrival times end at level n as often as new ones begin at n + 1.
        head[1:-1] = x[1:-1] - x[2:] + start[2:, :, None]
        for i, (rate, leaving) in enumerate(server.phases):
            if i:
                head[1:-1, 1] += server.switch * head[1:-1, 0]
            stay = 1 / (s + (rate + leaving))
            head[1:-1, i] *= stay
            accumulate(head[:0:-1, i], rate * stay)
    return _with_level_zero(head, later, 1 / s)


def steady_levels(server: Server, *, at_arrivals: bool) -> Levels:
    """The equilibrium, at one node: just before an arrival, (10)-(13), or at an arbitrary time."""
    zero = np.zeros(1, complex)
    decay = rate_matrix(server, zero)
    if not (decay.w.real > 0).all():
        raise ValueError("the load is too close to 1 for a steady state in double precision; lower it")
    empty = _first_phase(decay)
    if at_arrivals:
        return Levels(empty[None], decay)
    first, later = _over_time(server, zero, decay, empty / server.law.mean)
    return _with_level_zero(np.array([first, first]), later, 1)
