"""A `Ladder` whose rate of rising is a polynomial in time, by uniformisation.

With the generator Q + Σ_{j>0} λ_j u^j·U, the function e^{Λu} p(u) has the Taylor coefficients

    (k + 1) d_{k+1} = d_k (Q + ΛI) + Σ_{j>0} λ_j d_{k-j} U.

The first term is not negative. A step is so short that the others can enlarge a rounding error only a few times.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import Legendre, legendre
from numpy.typing import NDArray

from transient.engines.forward.krylov import NEGLECT, Leg, Spread, check_states
from transient.engines.forward.ladder import Ladder

_LONGEST, _SHORTEST = 300, 12  # steps, in units of 1/Λ
_ROOM = 2**24  # of all the d_k
_FURTHER = 250  # terms, at most, that the high powers of a rate call for
_SLIGHT = 1e-17  # rises in a step, below which the highest powers are left out
_MOST_TIMES = 64  # in one step


class Drift:
    """The way of a distribution on a ladder, whose own rate is left unused."""

    def __init__(self, ladder: Ladder, *, integrals: bool = False) -> None:
        self._ladder, self._integrals, self._margin = ladder, integrals, 1.0
        self._levels = 0, 0
        self._parts = None, None  # on those levels, the transposes of Q without its rises, and of U

    def legs(self, rate: Legendre, at: Spread, now: float, t: NDArray) -> Iterator[Leg]:
        """Go from `now` through the ascending later times t, all within the domain of `rate`."""
        ladder, begin, half = self._ladder, rate.domain[0], np.ptp(rate.domain) / 2
        orders = np.arange(len(rate.coef))
        slopes = [legendre.legder(rate.coef, j) / math.factorial(j) for j in range(len(rate.coef))]
        while len(t := t[t > now]):
            at = at.trimmed()
            terms = np.array([legendre.legval((now - begin) / half - 1, slope) for slope in slopes])
            fastest = abs(terms[0]) + ladder.rungs[-1].fastest
            steps = np.clip(_ROOM / (2 * (len(at.states) + 60) * ladder.width), _SHORTEST, _LONGEST)
            span = min(steps / fastest, t[:_MOST_TIMES][-1] - now)
            while (swing := np.abs(scaled := terms * (span / half) ** orders)[1:].sum()) * span > 1:
                span *= 0.8
            scaled = scaled[: max(np.count_nonzero(np.abs(scaled[::-1]).cumsum() * span > _SLIGHT), 2)]
            stop = max(now + span, np.nextafter(now, math.inf))
            times = (
                t[:_MOST_TIMES] if stop >= t[:_MOST_TIMES][-1] * (1 - 1e-15) else np.append(t[t < stop], stop)
            )
            self._cover(at, span, (max(terms[0] - swing, 0), terms[0] + swing))
            if (leg := self._step(at, now, times, scaled)) is None:
                self._margin *= 2
                continue
            yield leg
            at, now = leg.end, float(times[-1])

    def _cover(self, at: Spread, span: float, rates: tuple[float, float]) -> None:
        """Hold the matrices of levels that serve at either rate."""
        ladder = self._ladder
        (low, _), (_, high) = (
            replace(ladder, rate=rate).window(at.first, len(at.states), span, self._margin) for rate in rates
        )
        if not low - 24 <= self._levels[0] <= low or not high <= self._levels[1] <= high + 24:
            check_states(high - low, ladder.width)
            self._levels = max(low - 8, 0), int(min(high + 8, ladder.top + 1))
            still, rising = (
                replace(ladder, rate=rate).generator(*self._levels).matrix().T.tocsr()
                for rate in (0, ladder.drain)
            )
            self._parts = still, (rising - still) / ladder.drain

    def _step(self, at: Spread, now: float, t: NDArray, rate: NDArray) -> Leg | None:
        """One series, with `rate` in powers of the share of the step. None if probability escapes the levels."""
        from scipy.sparse import identity

        (low, high), span, (still, rises) = self._levels, t[-1] - now, self._parts
        assert still is not None
        matrix = (still + rate[0] * rises) * span
        mean = -matrix.diagonal().min()
        matrix, degree = matrix + mean * identity(matrix.shape[0], format="csr"), len(rate) - 1
        count, lags = int(mean + 8 * math.sqrt(mean) + 12), span * rate[:0:-1]
        d = np.zeros((degree + count + _FURTHER, matrix.shape[0]))
        d[degree, :-1] = at.on(low, high).ravel()
        with np.errstate(under="ignore"):
            for k in range(1, count + _FURTHER):
                d[degree + k] = (matrix @ d[degree + k - 1] + rises @ (lags @ d[k - 1 : degree + k - 1])) / k
                if (
                    k >= count
                    and (left_out := math.exp(-mean) * np.abs(d[k : degree + k + 1]).sum()) < NEGLECT
                ):
                    break
            d, count = d[: degree + k + 1], k + 1

            def weights(share: NDArray) -> NDArray:
                return np.exp(-mean * share[..., None]) * share[..., None] ** np.arange(count)

            shares = (t - now) / span
            values, sums = weights(shares) @ d[degree:], []
            if self._integrals:
                (nodes, masses), halves = (
                    legendre.leggauss(int(20 + 3 * math.sqrt(mean))),
                    np.diff(shares, prepend=0) / 2,
                )
                points = (shares - halves)[:, None] + halves[:, None] * nodes
                for factor in (1, np.polyval(rate[::-1], points)):
                    each = np.einsum("tn,tnk->tk", span * halves[:, None] * masses * factor, weights(points))
                    sums.append((each @ d[degree:])[:, :-1])
        if (escaped := np.abs(values[:, -1])).max() > 20 * NEGLECT:
            return None
        error = at.error + escaped + 4 * left_out + 1e-15 * count + abs(values[-1].sum() - at.states.sum())
        states, *sums = (x.reshape(len(t), high - low, -1) for x in (values[:, :-1], *sums))
        return Leg(t, low, states, error, *sums)
