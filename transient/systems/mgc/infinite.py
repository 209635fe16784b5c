"""Infinitely many servers, with any law and any arrival rate λ(u).

With S(y) = P(Y > y), the newcomers present at t are a Poisson count of mean ∫_0^t λ(u) S(t - u) du (Eick, Massey and
Whitt, 1993), and each of those present at 0 is still there with the chance S(t).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.flow import NODES, interpolation
from transient.model import Equilibrium, Law
from transient.numerics.counts import poisson as poisson_chances
from transient.systems.mgc.counts import Counts, Part, poisson, reach, thinned
from transient.systems.mgc.piecewise import Piecewise

MOST_PRESENT = 1e9

_ROOM = 2**17  # probabilities at a time, which keeps them in the cache
_MOST_TIMES = 2**13  # at a time, over atoms
_FINEST = 2.0**-56  # of the mean or the horizon: a shorter time adds nothing to an integral
_SURVIVAL_ERROR = 1e-15


def survival(law: Law, horizon: float) -> Piecewise:
    """S up to the horizon at least."""
    if law._has_atoms:
        atoms, chances, _ = law._distinct
        return Piecewise.steps(
            np.r_[0, atoms, math.inf], np.append(chances[::-1].cumsum(dtype=np.longdouble)[::-1], 0)
        )
    horizon = max(horizon, 1e-280)
    scale = min(horizon, law.mean)
    edges = horizon * 2.0 ** -np.arange(math.log2(horizon) - math.log2(scale * _FINEST))
    edges = np.unique(np.r_[0, edges, law._kinks[law._kinks < horizon]])
    scale = float((edges * law._survival(edges)).max())  # the integral is at least this
    return Piecewise.fit(law._survival, edges, scale * 1e-16).merged()


def _over_atoms(rate: Piecewise, atoms: NDArray, chances: NDArray, t: NDArray) -> NDArray:
    """The mean arrivals within one duration before t. Where that is a polynomial, nodes stand for many atoms."""
    if len(atoms) <= 2 * len(NODES) or not len(t):
        return rate.integral(t[:, None], atoms) @ chances
    (low, high), half, out = atoms[[0, -1]], len(atoms) // 2, np.empty(len(t))
    if (smooth := (t <= low) | (t >= high) & (rate.panel(t - low) == rate.panel(t - high))).any():
        weights = chances @ interpolation((atoms - low) / (high - low))
        out[smooth] = _over_atoms(rate, low + (high - low) * NODES, weights, t[smooth])
    out[~smooth] = sum(
        _over_atoms(rate, atoms[k], chances[k], t[~smooth]) for k in (np.s_[:half], np.s_[half:])
    )
    return out


@dataclass(frozen=True)
class Infinite:
    """Everyone is served at once."""

    law: Law

    servers = capacity = math.inf
    method = "formula"

    def levels(self, rate: Piecewise, start: Counts, t: NDArray, tol: float) -> Iterator[Part]:
        """Yield rows of the ascending times t, their distributions and their errors."""
        return self.at(rate, survival(self.law, float(t[-1])), start, t)

    def check_present(self, mean: float) -> None:
        """Refuse a count that spreads too widely."""
        if mean > MOST_PRESENT:
            raise ValueError(
                f"about {mean:.3g} are present here, past the limit of {MOST_PRESENT:,.0f}; lower t or arrival_rate"
            )

    def newcomers(self, rate: Piecewise, lasting: Piecewise, t: NDArray) -> NDArray:
        """The mean of those present who came after 0, given the `survival` of the law."""
        if rate.flat.all() or not self.law._has_atoms:
            return lasting.convolved(rate, t)
        parts = np.split(t, range(_MOST_TIMES, len(t), _MOST_TIMES))
        return np.concatenate([_over_atoms(rate, *self.law._distinct[:2], part) for part in parts]).clip(0)

    def left(self, lasting: Piecewise, t: NDArray) -> NDArray:
        """S(t). Within rounding of an atom is at the atom."""
        return (lasting(t * (1 + 1e-15)) if self.law._has_atoms else self.law._survival(t)).clip(0, 1)

    def at(self, rate: Piecewise, lasting: Piecewise, start: Counts, t: NDArray) -> Iterator[Part]:
        """The same, given the `survival` of the law."""
        new = self.newcomers(rate, lasting, t)
        left = self.left(lasting, t)
        self.check_present(float(new.max()))
        n, highest = start.end - 1, np.maximum.accumulate(rate.highest)[rate.panel(t)]
        # A shift of a count's mean changes a probability by at most that over the count's variance.
        error = (highest * lasting.misfit.cumsum()[lasting.panel(t)] + 1e-15 * new) / np.maximum(new, 1)
        error += _SURVIVAL_ERROR * n / np.maximum(new + start.first * left * (1 - left), 1)
        error = (error + rate.doubt(t) + 1e-14) * (t > 0)
        width = 2 * reach(float(new.max()) + n / 4) + len(start.p)
        blocks = [np.arange(len(t))]
        while blocks:
            rows = blocks.pop()
            apart = np.ptp(new[rows]) + n * np.ptp(left[rows])
            if len(rows) > 1 and (apart > width + 200 or len(rows) * (width + apart) > _ROOM):
                blocks += np.array_split(rows, 2)[::-1]
            else:
                yield rows, thinned(start, left[rows]).plus(poisson(new[rows])), error[rows]

    def waits(
        self, rate: Piecewise, start: Counts, t: NDArray, x: NDArray, tol: float
    ) -> tuple[NDArray, NDArray]:
        """No one waits."""
        return np.ones((len(t), len(x))), np.zeros((len(t), len(x)))

    def equilibrium(self, rate: float, n_max: int) -> Equilibrium:
        mean = rate and rate * self.law.mean
        return poisson_chances(0, n_max + 1, np.array([mean])), mean, mean
