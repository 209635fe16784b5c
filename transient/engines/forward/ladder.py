"""A chain that moves one level at a time through wide levels, and its linear equations x(sI - Q) = b.

With U, L and D the rates up from, within and down from a level, the time spent there before going down is

    N_n = (sI - L_n - U_n N_{n+1} D_{n+1})⁻¹.

Where the levels repeat for ever, cyclic reduction finds the fixed point (Bini and Meini, 1996). Each diagonal is the
sum of the rates out of its state, s included, so that a small s is not lost in a difference.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.generator import Generator
from transient.model.base import Equilibrium
from transient.model.transitions import Transitions, joined
from transient.numerics.progress import Progress
from transient.numerics.series import padded

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_HELD = 100_000_000  # entries of all the N_n: 800 MB

_MOST_HALVINGS = 64  # each doubles the levels that are accounted for
_SHORT = 8  # levels that are quicker one by one than by the square of a matrix


class TooWideError(ValueError):
    """The N_n need too much memory."""


class Rung:
    """The transitions out of a level of `size` states, stated as from level 0. Those upwards have the total rate 1."""

    def __init__(self, moves: Transitions, size: int) -> None:
        self.moves, self.size = moves, size
        self.falling = np.bincount(moves.state, moves.rate * (moves.to_level < 0), size)
        self.fastest = float(np.bincount(moves.state, moves.rate * (moves.to_level <= 0), 1).max())
        self._blocks: dict[int, csr_array] = {}

    def block(self, jump: int, size: int) -> "csr_array":
        """The rates of the jump -1, 0 or 1, as [to_state, state], into a level of this size."""
        from scipy.sparse import csr_array

        if jump not in self._blocks:
            moves = self.moves.where(self.moves.to_level == jump)
            self._blocks[jump] = csr_array((moves.rate, (moves.to_state, moves.state)), (size, self.size))
        return self._blocks[jump]


@dataclass(frozen=True, eq=False)
class Ladder:
    """The `rungs` of the first levels, the last of which repeats, with rises at `rate` below the `capacity`.

    The upper levels fall at the mean rate `drain`, with the variance `noise` in a unit of time, which only guides
    the choice of levels. The chain stops at the level `floor`, and at the level `ceiling`.
    """

    rungs: Sequence[Rung]
    rate: float
    drain: float
    noise: float
    capacity: float = math.inf
    floor: int = -1
    ceiling: float = math.inf

    @property
    def width(self) -> int:
        return self.rungs[-1].size

    @property
    def top(self) -> float:
        return min(self.capacity, self.ceiling)

    @property
    def edge(self) -> int:
        """From this level to the one below the top, all are alike."""
        return max(len(self.rungs) - 1, self.floor + 1)

    def rung(self, n: int) -> Rung:
        return self.rungs[min(n, len(self.rungs) - 1)]

    def rising(self, n: int) -> float:
        return self.rate * (self.floor < n < self.top)

    def moving(self, n: int) -> bool:
        return self.floor < n < self.ceiling

    def window(self, first: int, size: int, span: float, margin: float) -> tuple[int, int]:
        """The levels, from and to below, that probability on so many from `first` is unlikely to leave in `span`."""
        drift, variance = self.rate - self.drain, self.rate + self.noise
        scatter = math.sqrt(80 * variance * span)  # nine standard deviations
        rise = max(drift, 0) * span + min(scatter, 1.5 * (math.hypot(size / 2, scatter) - size / 2) + 20)
        rise += min(max(self.edge - first - size, 0), self.rate * span)
        if drift < 0:
            steady = self.edge + 20 * variance / -drift
            rise = min(rise, max(steady - first - size, 0) + 4 * variance / -drift)
        fall = min(scatter, 20 * variance / drift) if drift > 0 else scatter - drift * span
        low = max(first - margin * (fall + 16) - len(self.rungs), self.floor, 0)
        return int(low), int(min(first + size + margin * (rise + 16) * (self.rate > 0), self.top + 1))

    def stretches(self, low: int, high: int) -> Iterator[range]:
        """The levels from `low` to below `high`, in runs of those that are alike."""
        while low < high:
            end = int(max(min(high, self.top), low + 1)) if low >= self.edge else low + 1
            yield range(low, end)
            low = end

    def generator(self, low: int, high: int) -> Generator:
        """The generator on those levels. Whatever leaves them, at either end, has escaped."""
        parts = []
        for levels in self.stretches(low, high):
            if self.moving(levels[0]):
                moves, n = self.rung(levels[0]).moves, np.array(levels)[:, None] - low
                moves = moves._replace(
                    rate=moves.rate * np.where(moves.to_level > 0, self.rising(levels[0]), 1)
                )
                moves = moves.where(moves.rate > 0)
                parts.append((n, moves.state, (n + moves.to_level) % (high - low + 1), *moves[3:]))
        return Generator(joined(parts), high - low, self.width)

    def blocks(self, n: int) -> tuple["csr_array", "csr_array", "csr_array"]:
        """The transposes of D_n, L_n and U_n, as if the chain never stopped and rose at the rate 1."""
        down, local, up = (self.rung(n).block(k, self.rung(max(n + k, 0)).size) for k in (-1, 0, 1))
        return down, local, up


def _stay(rates: NDArray, leaving: NDArray) -> NDArray:
    """The time spent in each state, with these `rates` among them and those of `leaving` them all."""
    matrix = -rates
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, leaving - matrix.sum(axis=1))
    stay = np.linalg.inv(matrix)
    return stay * (stay > 1e-100 * stay.max())  # products of smaller ones would be subnormal, and slow


def _repeating(ladder: Ladder, s: float, progress: Progress) -> tuple[NDArray, NDArray]:
    """N of the repeating levels, and the rate at which s ends a stay there or an excursion above."""
    down, local, up = (block.T.toarray() for block in ladder.blocks(len(ladder.rungs)))
    up, loss = up * ladder.rate, np.full(len(up), s)
    first, first_loss = local, loss
    for _ in range(_MOST_HALVINGS):
        if not up.sum(axis=1).max() > 1e-17 * ladder.rate:
            break
        stay = _stay(local, loss + up.sum(axis=1) + down.sum(axis=1))
        above, below = up @ stay, down @ stay
        returns, lost = above @ down, above @ loss
        first, first_loss = first + returns, first_loss + lost
        local, loss, up, down = (
            local + returns + below @ up,
            loss + lost + below @ loss,
            above @ up,
            below @ down,
        )
        up, down = (rates * (rates > 1e-100 * ladder.rate) for rates in (up, down))
        progress.advance()
    return _stay(first, first_loss + ladder.rungs[-1].falling), first_loss


def _scan(x: NDArray, powers: list[NDArray], depth: int = 0) -> None:
    """In place, x[j] += x[j-1]·powers[depth] for j = 1, 2, … The list gains the squares that this takes."""
    step = powers[depth]
    if len(x) <= _SHORT:
        for j in range(1, len(x)):
            x[j] += x[j - 1] @ step
        return
    if len(powers) == depth + 1:
        square = step @ step
        powers.append(square * (square > 1e-100))
    odd, even = x[1::2], x[2::2]
    odd += x[: 2 * len(odd) : 2] @ step
    _scan(odd, powers, depth + 1)
    even += odd[: len(even)] @ step


class _Stays(NamedTuple):
    """The levels from `low` to below `high` share this N, and the powers of N·D and U·N that have been needed."""

    low: int
    high: float
    stay: NDArray
    falls: list[NDArray]
    rises: list[NDArray]


class Resolvent:
    """The N_n at one s ≥ 0, from the top down if `closed`, and otherwise as if there were no top."""

    def __init__(self, ladder: Ladder, s: float, *, closed: bool) -> None:
        self.ladder, self.s, self.closed = ladder, s, closed
        self._parts: list[_Stays] = []
        with Progress("factorising", "blocks") as progress, np.errstate(under="ignore"):
            n, stay, loss, held = int(ladder.top if closed else ladder.edge - 1), None, np.zeros(0), 0
            if not closed:
                stay, loss = _repeating(ladder, s, progress)
                self._parts.append(_Stays(n + 1, math.inf, stay, [], []))
            while n >= max(ladder.floor, 0):
                (_, local, up), size, before = ladder.blocks(n), ladder.rung(n).size, (stay, loss)
                rates, lost = local.T.toarray() * ladder.moving(n), np.full(size, s)
                if ladder.rising(n) and stay is not None:
                    above = ladder.rate * (up.T @ stay)
                    rates += (ladder.blocks(n + 1)[0] @ above.T).T * ladder.moving(n + 1)
                    lost += above @ loss
                leaving = lost + ladder.rung(n).falling * ladder.moving(n)
                stay, loss = _stay(rates, leaving if s or n else np.ones(1)), lost
                alike = ladder.edge < n < ladder.top - 1 and all(
                    np.abs(old - new).max() <= 4e-16 * new.max()
                    for old, new in zip(before, (stay, loss), strict=True)
                )
                self._parts.append(_Stays(ladder.edge if alike else n, n + 1, stay, [], []))
                n, held = self._parts[-1].low - 1, held + size**2
                if held > MOST_HELD:
                    raise TooWideError(
                        f"{ladder.top:,} levels of {ladder.width:,} states need more than the limit of "
                        f"{MOST_HELD:,} matrix entries; lower the capacity or leave it out, or use fewer phases"
                    )
                progress.advance()

    def solve(self, first: int, b: NDArray) -> NDArray:
        """x[level, state] on the levels of b, which begin at `first`. What falls below them is lost."""
        ladder, x = self.ladder, b.copy()
        parts = [
            (part, max(part.low, first), int(min(part.high, first + len(b))))
            for part in self._parts
            if part.low < first + len(b) and part.high > first
        ]
        for part, low, high in parts:
            down, own = ladder.blocks(low)[0], x[low - first : high - first, : len(part.stay)]
            if len(own) > 1:
                if not part.falls:
                    part.falls.append((down @ part.stay.T).T.copy())
                    part.rises.append(ladder.rate * (ladder.blocks(low)[2].T @ part.stay))
                backwards = own[::-1].copy()
                _scan(backwards, part.falls)
                own[:] = backwards[::-1]
            own[:] = own @ part.stay
            if low > first and ladder.moving(low):
                x[low - first - 1, : down.shape[0]] += down @ own[0]
        for part, low, high in reversed(parts):
            own = x[low - first : high - first, : len(part.stay)]
            if low > first and ladder.rising(low - 1):
                up = ladder.blocks(low - 1)[2]
                own[0] += ladder.rate * (up @ x[low - first - 1, : up.shape[1]]) @ part.stay
            if len(own) > 1:
                _scan(own, part.rises)
        return x

    def climb(self) -> Iterator[tuple[NDArray, float]]:
        """At s = 0, the stationary shares of the states of each level, and its probability over that of the last."""
        shares = np.ones(1)
        yield shares, 1.0
        for part in reversed(self._parts[:-1]):
            n = part.low
            while n < part.high:
                shares = self.ladder.blocks(n - 1)[2] @ shares @ part.stay
                total = float(shares.sum())
                shares, n = shares / total, n + 1
                yield shares, self.ladder.rate * total

    @property
    def rise(self) -> NDArray:
        """R = U·N of the repeating levels."""
        return self.ladder.rate * (self.ladder.blocks(self.ladder.edge)[2].T @ self._parts[0].stay)


class Stationary:
    """The steady state of the levels of a stable ladder, whose level 0 has one state."""

    def __init__(self, ladder: Ladder, *, closed: bool) -> None:
        resolvent = Resolvent(ladder, 0.0, closed=closed)
        self._climb, ratios, fallen = resolvent.climb(), list[float](), 1.0
        while len(ratios) <= (ladder.top if closed else ladder.edge):
            shares, ratio = next(self._climb)
            ratios.append(ratio)
            if (fallen := min(fallen * ratio, 1)) < 1e-305 and closed and ladder.rate < ladder.drain:
                break
        # The products run outwards from the likeliest level, so that none overflows.
        steps = np.array(ratios)
        mode = int(np.log(steps.clip(1e-300)).cumsum().argmax())
        p = np.r_[np.cumprod(1 / steps[mode:0:-1])[::-1], 1, np.cumprod(steps[mode + 1 :])]
        n, sums = np.arange(len(p)) - mode, np.zeros(3)
        if not closed:
            rise = resolvent.rise
            further = np.linalg.solve(np.eye(len(rise)) - rise, rise)
            once = p[-1] * shares @ further
            twice = once @ further
            sums = np.array([once.sum(), twice.sum(), twice.sum() + 2 * (twice @ further).sum()])
        mass, far = p.sum() + sums[0], n[-1] + 1.0
        mean = (p @ n + far * sums[0] + sums[1]) / mass
        variance = (
            p @ (n - mean) ** 2 + (far - mean) ** 2 * sums[0] + 2 * (far - mean) * sums[1] + sums[2]
        ) / mass
        self._p, self._moments, self._ended = (p / mass).tolist(), (mean + mode, variance), closed

    def __call__(self, n_max: int) -> Equilibrium:
        p = self._p
        while len(p) <= n_max and not self._ended and p[-1] > 1e-300:
            p.append(p[-1] * next(self._climb)[1])
        return padded(np.array(p)[:, None], n_max + 1), *self._moments
