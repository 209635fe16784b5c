"""Carrying a distribution of a `Ladder` through time, on the levels where it is, at a cost that hardly grows with t.

Short stretches are uniformised. A long one is solved in the Krylov space V of K = s(sI - Q)⁻¹ (Moret and Novati, 2004;
van den Eshof and Hochbruck, 2006): from K·V = V·H + h·v·e_mᵀ follows p(u) ≈ V·y(u), where y' = s(I - H⁻¹)y.

That misses the forward equations by h·ρ(u)·v(sI - Q), with ρ = e_mᵀH⁻¹y. A Markov chain never enlarges the total
variation of an error, so after an integration by parts the error at t is at most

    h·‖v‖₁·(|ρ(0)| + |ρ(t)| + ∫_0^t |sρ - ρ'| du).

A step goes as far as that bound and the flow past its levels allow. Fast modes must be gone before it can begin.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.ladder import MOST_HELD, Ladder, Resolvent, TooWideError
from transient.engines.forward.uniformisation import Uniformised
from transient.numerics.counts import mean_decay
from transient.numerics.progress import Progress

MOST_STATES = 1_500_000  # on the levels in use: a Krylov space of them takes 600 MB
NEGLECT = 1e-15  # probability that a step may leave out

_MOST_VECTORS = 48
_SPAN = 96  # the longest step, in units of 1/s
_GRID = 192  # points at which the bound is summed
_PACE = 6  # the factor between one s and the next
_STIFF = 3e3  # the norm of an exponent, beyond which its rounding starts to show
_ROOM = 2**22  # probabilities in one run
_SWEEP = 500  # steps of uniformisation, after which the choice of route is made again
_SECONDS = 2e-9  # for one transition in one step of it
_MOST_SECONDS = 2000  # of it, where there is no other route


class Spread(NamedTuple):
    """A distribution states[level, state] on the levels from `first` on, and its error in total variation."""

    first: int
    states: NDArray
    error: float = 0.0

    def on(self, low: int, high: int) -> NDArray:
        """The same on the levels from `low` to below `high`, which take in its own."""
        out = np.zeros((high - low, self.states.shape[1]))
        out[self.first - low : self.first - low + len(self.states)] = self.states
        return out

    def trimmed(self) -> "Spread":
        """Without the levels at either end that hold next to nothing."""
        mass = np.abs(self.states).sum(axis=1)
        low, high = (int(side.cumsum().searchsorted(NEGLECT)) for side in (mass, mass[::-1]))
        lost = mass[:low].sum() + mass[len(mass) - high :].sum()
        return Spread(self.first + low, self.states[low : len(mass) - high], self.error + lost)


class Leg(NamedTuple):
    """The distribution at the times t; if wanted, its integral since the time before, and that of the rate times it."""

    t: NDArray
    first: int
    states: NDArray  # [time, level, state]
    error: NDArray
    spent: NDArray | None = None
    seen: NDArray | None = None

    @property
    def end(self) -> Spread:
        return Spread(self.first, self.states[-1], float(self.error[-1]))


def check_states(levels: float, width: int) -> None:
    """Refuse a distribution that is spread over too many states."""
    if levels * width > MOST_STATES:
        raise ValueError(
            f"the probability spreads over about {levels:,.0f} levels of {width:,} states here, past the limit of "
            f"{MOST_STATES:,} states; lower t or the load, or use fewer phases"
        )


class _Flow:
    """The solutions of y' = s(I - H⁻¹)y, and their `rounding` over the time `span`.

    Where fast modes would drown the slow ones in the exponential of that matrix, the eigenvectors of H keep them apart.
    """

    def __init__(self, hessenberg: NDArray, s: float, span: float) -> None:
        self.inverse = np.linalg.inv(hessenberg)
        self._slope, self._modes = s * (np.eye(len(hessenberg)) - self.inverse), None
        growth = np.abs(self._slope).sum(axis=0).max() * span
        if _STIFF < growth < math.inf:
            values, vectors = np.linalg.eig(hessenberg)
            if (other := np.linalg.cond(vectors) * (10 + s * span)) < growth:
                growth, self._modes = other, (s * (1 - 1 / values + 0j), vectors)
        self.rounding = 2e-16 * growth + 2e-15 * len(hessenberg)

    def path(self, y: NDArray, gaps: NDArray, *, integrals: bool = False) -> NDArray:
        """[kind, time, mode]: y after each of the gaps in turn, and if wanted its integral over each."""
        from scipy.linalg import expm

        size, last = len(y), math.nan
        if self._modes is not None:
            (rates, vectors), times = self._modes, np.append(0, gaps.cumsum())[:, None]
            with np.errstate(under="ignore"):
                terms = np.exp(rates * times) * np.linalg.solve(vectors, y)
                means = [terms[:-1] * mean_decay(-rates * gaps[:, None]) * gaps[:, None]] if integrals else []
            return (np.array([terms[1:], *means]) @ vectors.T).real
        out = np.empty((1 + integrals, len(gaps), size))
        for i, gap in enumerate(gaps.tolist()):
            if gap != last:
                block = self._slope * gap
                if integrals:
                    block = np.pad(np.hstack([block, np.eye(size)]), ((0, size), (0, 0)))
                leap, last = expm(block)[:size], gap
            if integrals:
                out[1, i] = gap * (leap[:, size:] @ y)
            out[0, i] = y = leap[:, :size] @ y
        return out


class Course:
    """The way of a distribution on one ladder. Each step adds about `allowed` to the error, or less."""

    def __init__(self, ladder: Ladder, allowed: float, *, integrals: bool = False) -> None:
        self._ladder, self._allowed, self._integrals = ladder, allowed, integrals
        self._resolvent: Resolvent | None = None
        self._margin = 1.0  # by which windows are widened, once one has proved too narrow
        self._fits = True  # whether a resolvent does, in memory
        self._calm = False  # whether the last step found little left to change

    def _window(self, at: Spread, span: float) -> tuple[int, int]:
        return self._ladder.window(at.first, len(at.states), span, self._margin)

    def legs(self, at: Spread, now: float, t: NDArray) -> Iterator[Leg]:
        """Go from `now` through the ascending later times t. The legs hold other times too."""
        ladder, began, s = self._ladder, now, 0.0
        with Progress("solving", "steps") as progress:
            while len(t := t[t > now]):
                at, left = at.trimmed(), t[-1] - now
                rung, states = (
                    ladder.rung(at.first + len(at.states) + 4),
                    (len(at.states) + 30) * ladder.width,
                )
                fastest = ladder.rate + rung.fastest
                pace = _SECONDS * states * (1 + len(rung.moves.rate) / rung.size) * fastest
                # The time that uniformisation covers at the cost of one step in a Krylov space.
                cheap = max(self._cost(states) / pace, 40 / fastest)
                s = s or (_PACE / (now - began) if now - began >= cheap / 2 else 0.0)
                if s and s * cheap < _SPAN / 2 and left > 2 * cheap:
                    legs, s = self._projected(at, now, t, s)
                else:
                    if not self._fits and left * pace > _MOST_SECONDS:
                        raise TooWideError(
                            f"t reaches {t[-1]:g}, which is too far for {ladder.top:,} levels of {ladder.width:,} "
                            "states; lower t or the capacity, or use fewer phases"
                        )
                    span = min(max((now - began) / 2, _SWEEP / fastest), max(cheap, _SWEEP / fastest))
                    s, legs = 0.0, self._uniformised(at, now, t, left if left < 1.5 * span else span)
                for leg in legs:
                    yield leg if leg.spent is None else leg._replace(seen=ladder.rate * leg.spent)
                    at, now = leg.end, float(leg.t[-1])
                progress.advance()

    def _cost(self, states: int) -> float:
        """About the seconds of one step in a Krylov space."""
        ladder = self._ladder
        near = ladder.top < ladder.edge + 2 * states / ladder.width
        own = max(ladder.top - ladder.edge, 0) if near else 0
        sizes = np.array([rung.size for rung in ladder.rungs], float)
        if not self._fits or sizes @ sizes + min(own, 500) * ladder.width**2 > 2 * MOST_HELD:
            self._fits = False
            return 1e9
        factors = (sizes**3).sum() + (own if near else 60) * ladder.width**3
        solve = (
            3e-5 * (len(sizes) + own + 6)
            + 2e-10 * states * (ladder.width + 100)
            + 1e-9 * own * ladder.width**2
        )
        return 1e-10 * factors + 2e-4 * (len(sizes) + own) + 30 * solve

    def _times(self, now: float, t: NDArray, span: float) -> NDArray:
        """Those of t within `span` from now, and its end unless that is past them all."""
        end = max(now + span, np.nextafter(now, math.inf))
        return t if end >= t[-1] * (1 - 1e-15) else np.append(t[t < end], end)

    def _uniformised(self, at: Spread, now: float, t: NDArray, span: float) -> Iterator[Leg]:
        """One sweep, of up to `span`."""
        width, t = self._ladder.width, self._times(now, t, span)
        while True:
            low, high = self._window(at, t[-1] - now)
            if (high - low) * width > MOST_STATES / 2 and (t[-1] - now) * self._ladder.drain > 10:
                t = self._times(now, t, (t[-1] - now) / 2)
                continue
            check_states(high - low, width)
            t = t[: 1 if self._integrals else max(_ROOM // ((high - low) * width), 1)]
            low, high = self._window(at, t[-1] - now)
            matrix, start = Uniformised(self._ladder.generator(low, high)), np.append(at.on(low, high), 0)
            if sweep := matrix.sweep(start, t - now, NEGLECT, 20 * NEGLECT, integrals=self._integrals):
                break
            self._margin *= 2
        shape = len(t), high - low, width
        spent = None if sweep.integrals is None else sweep.integrals[:, :-1].reshape(shape)
        error = at.error + sweep.error + np.abs(sweep.values[:, -1])
        yield Leg(t, low, sweep.values[:, :-1].reshape(shape), error, spent)

    def _factorised(self, s: float, high: int) -> Resolvent | None:
        """A resolvent for the levels below `high`, if there is room for one."""
        closed, known = self._ladder.top < max(high, self._ladder.edge + 8), self._resolvent
        if known is None or known.s != s or closed > known.closed:
            self._resolvent = known = None  # so that two are never held
            try:
                self._resolvent = Resolvent(self._ladder, s, closed=closed)
            except TooWideError:
                self._fits = False
        return self._resolvent

    def _spill(self, low: int, high: int) -> NDArray:
        """For each state of these levels, the rate at which cutting off the others spoils its probability."""
        ladder, flow = self._ladder, np.zeros((high - low, self._ladder.width))
        flow[0, : ladder.rung(low).size] = ladder.rung(low).falling * ladder.moving(low)
        flow[-1] += 2 * ladder.rising(high - 1)  # the resolvent brings it back at once
        return flow.ravel()

    def _settled(self, at: Spread, now: float, t: NDArray) -> Iterator[Leg] | None:
        """The rest of the way, if nothing changes any more: p·K·Q = s(p·K - p), with 1/s the time left."""
        ladder, s, margin, self._calm = self._ladder, 1 / (t[-1] - now), len(at.states) // 2 + 16, False
        low = max(at.first - margin, ladder.floor, 0)
        high = int(min(at.first + len(at.states) + margin, ladder.top + 1))
        if (known := self._factorised(s, high)) is None:
            return None
        start = at.on(low, high)
        end = s * known.solve(low, start)
        change = 2 * (np.abs(end - start).sum() + abs(end.sum() - start.sum()))
        if not change <= 2 * at.error + 10 * self._allowed:
            return None
        return self._listed(
            end[None], _Flow(np.ones((1, 1)), s, 0), np.ones(1), low, now, t, at.error + change
        )

    def _projected(self, at: Spread, now: float, t: NDArray, s: float) -> tuple[Iterator[Leg], float]:
        """One step in the Krylov space at s, which may get nowhere, and the s of the next."""
        ladder, span = self._ladder, min(_SPAN / s, t[-1] - now)
        if self._calm and span < t[-1] - now and (legs := self._settled(at, now, t)):
            return legs, s
        low, high = self._window(at, span)
        while (high - low) * ladder.width > min(max(3 * at.states.size, 2**16), MOST_STATES) and span * s > 8:
            span /= 2
            low, high = self._window(at, span)
        check_states(high - low, ladder.width)
        if (known := self._factorised(s, high)) is None:
            return iter(()), 0.0
        spill = self._spill(low, high)
        with np.errstate(all="ignore"):
            basis, flow, start, defect, cut = _space(known, low, at.on(low, high), spill, span, self._allowed)
        reached = int(np.argmin(np.append((defect <= self._allowed) & (cut <= self._allowed), False))) - 1
        self._calm = reached == _GRID and len(basis) <= _MOST_VECTORS / 3
        if reached < _GRID and defect[reached + 1] <= self._allowed:
            self._margin *= 1.5
        elif reached == _GRID and span * s > _SPAN / 4:
            s /= _PACE
        elif reached * span * s < 3 * _GRID:
            s *= _PACE
        if reached <= 0:
            return iter(()), s
        error = at.error + defect[reached] + cut[reached]
        times = self._times(now, t, span * reached / _GRID)
        return self._listed(
            basis.reshape(len(basis), -1, ladder.width), flow, start, low, now, times, error
        ), s

    def _listed(
        self, basis: NDArray, flow: _Flow, y: NDArray, first: int, now: float, t: NDArray, error: float
    ) -> Iterator[Leg]:
        """The legs of y·basis at the times t."""
        masses = basis.sum(axis=(1, 2))
        mass, count = masses @ y, max(_ROOM // basis[0].size, 1)
        for times in np.split(t, range(count, len(t), count)):
            path = flow.path(y, np.diff(times, prepend=now), integrals=self._integrals)
            (states, *spent), y, now = np.tensordot(path, basis, 1), path[0, -1], times[-1]
            yield Leg(times, first, states, error + flow.rounding + np.abs(path[0] @ masses - mass), *spent)


def _space(
    resolvent: Resolvent, first: int, start: NDArray, spill: NDArray, span: float, allowed: float
) -> tuple[NDArray, _Flow, NDArray, NDArray, NDArray]:
    """Arnoldi's V, its flow and y(0); and on a grid over `span`, the bound and the integral of p·`spill`."""
    s, norm = resolvent.s, np.linalg.norm(start)
    basis, hessenberg = (
        np.empty((_MOST_VECTORS + 1, start.size)),
        np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS)),
    )
    basis[0] = start.ravel() / norm
    for m in range(1, _MOST_VECTORS + 1):
        new = s * resolvent.solve(first, basis[m - 1].reshape(start.shape)).ravel()
        for _ in range(2):
            shares = basis[:m] @ new
            new -= shares @ basis[:m]
            hessenberg[:m, m - 1] += shares
        hessenberg[m, m - 1] = rest = np.linalg.norm(new)
        basis[m] = new / (rest or 1)
        if m % 4 and m > 3 and rest > 1e-14:
            continue
        flow, y = _Flow(hessenberg[:m, :m], s, span), norm * np.eye(m)[0]
        path = np.vstack([y, flow.path(y, np.full(_GRID, span / _GRID))[0]])
        rho = path @ flow.inverse[-1]
        # The sum stands for an integral, so it gets a margin.
        summed = 2 * np.abs(np.diff(rho) - s * span / _GRID * (rho[1:] + rho[:-1]) / 2).cumsum()
        defect = np.abs(new).sum() * (abs(rho[0]) + np.abs(rho) + np.append(0, summed))
        if defect.max() <= allowed or not rest:
            break
    cut = np.abs(path @ (basis[:m] @ spill)).cumsum() * (span / _GRID)
    return basis[:m], flow, y, np.maximum.accumulate(defect), cut
