"""The repeating levels of a chain, as a quasi-birth-and-death process with infinitely many blocks.

A block is as many levels as the longest jump, so the chain moves by one block at a time, at the rates `up`
and `down`, or leaves at the rates `exits`: to a fixed level, or lost at rate s. Cyclic reduction (Bini and
Meini, 1996) censors every other block again and again, and so finds what excursions above block 0 add to its
rates. With N the time spent in a block before going below it, R = up·N and G = N·down, the transforms are

    x_j = x_{j-1} R + y_j N,        y_j = start_j + y_{j+1} G,        j ≥ 1.

Every diagonal is rebuilt as a sum of rates out, so that for real s nothing is subtracted, whatever the load.
Matrices are stacked as [node, row, column].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.model.chain import Chain
from transient.numerics.wiener_hopf import inverse

MOST_BLOCK = 512  # the longest jump of the repeating levels, times phases

_MOST_HALVINGS = 1100  # each doubles the distance covered, which is finite in floating point
_MOST_HALVINGS_LEFT = 50


def times(a: NDArray, b: NDArray) -> NDArray:
    """The product of stacked matrices, without a call of BLAS for each where they are tiny."""
    if a.shape[-1] > 2:
        return a @ b
    out = a[..., :1] * b[..., :1, :]
    if a.shape[-1] == 2:
        out += a[..., 1:] * b[..., 1:, :]
    return out


def sojourn(rates: NDArray, loss: NDArray) -> NDArray:
    """The time spent in each state before the loss, which has the rates loss[node, state].

    This inverts a negated generator without reading the diagonal of `rates`.
    """
    size = rates.shape[-1]
    if size == 1:
        return 1 / loss[..., None]
    a, b = slice(size // 2), slice(size // 2, None)
    first = sojourn(rates[:, a, a], loss[:, a] + rates[:, a, b].sum(axis=2))
    across, back = times(first, rates[:, a, b]), times(rates[:, b, a], first)
    out = np.empty(rates.shape, first.dtype)
    out[:, b, b] = second = sojourn(
        rates[:, b, b] + times(rates[:, b, a], across), loss[:, b] + times(back, loss[:, a, None])[..., 0]
    )
    out[:, a, b] = corner = times(across, second)
    out[:, b, a] = times(second, back)
    out[:, a, a] = first + times(corner, back)
    return out


def scan(x: NDArray, step: NDArray) -> None:
    """In place, x[node, j] += x[node, j-1]·step for j = 1, 2, …, in a logarithmic number of passes."""
    if x.shape[1] > 1:
        odd, even = x[:, 1::2], x[:, 2::2]
        odd += times(x[:, : 2 * odd.shape[1] : 2], step)
        if odd.shape[1] > 1:
            scan(odd, times(step, step))
        even += times(odd[:, : even.shape[1]], step)


class Excursions(NamedTuple):
    """What the blocks above block 0 do, at each node."""

    returns: NDArray  # the rates at which block 0 returns to itself through them
    exits: NDArray  # the rates at which it leaves through them, for each fixed target and then the loss
    sums: NDArray  # Σ_{j≥1} R^j h^k for k = 0, 1, 2, where h is the height above the foot of block 1
    stay: NDArray  # N
    rise: NDArray  # R
    fall: NDArray  # G
    leave: NDArray  # the chance of each exit before going down a block


class Tail:
    """The blocks of a chain's repeating levels. A state's index in a block is level·width + state."""

    def __init__(self, chain: Chain) -> None:
        jumps, fixed = chain.repeating
        self.width = width = chain.width
        self.longest_up = int(jumps.to_level.max(initial=0))
        self.longest_down = -int(jumps.to_level.min(initial=0))
        self.levels = max(self.longest_up, self.longest_down, 1)
        if self.levels * width > MOST_BLOCK:
            raise ValueError(
                f"a jump of {self.levels:,} levels with {width:,} phases or stages makes blocks of "
                f"{self.levels * width:,} states, past the limit of {MOST_BLOCK:,}; shorten the longest jump, give a "
                "capacity, or solve with method='ode'"
            )
        self.size = size = self.levels * width
        foot = width * np.arange(self.levels)[:, None]
        rates = np.zeros((size, 3 * size))
        np.add.at(
            rates, (foot + jumps.state, size + foot + jumps.to_level * width + jumps.to_state), jumps.rate
        )
        self.down, self.local, self.up = np.split(rates, 3, axis=1)
        self.targets, which = np.unique(fixed.to_level * width + fixed.to_state, return_inverse=True)
        self.exits = np.zeros((size, len(self.targets) + 1))
        np.add.at(
            self.exits, (foot + fixed.state, which), np.broadcast_to(fixed.rate, (len(foot), len(which)))
        )
        self.fastest = float((rates.sum(axis=1) + self.exits.sum(axis=1)).max())
        # So small an s changes no stable result, and keeps the matrices regular whatever the rules.
        self.almost_zero = 1e-60 * min(np.append(jumps.rate, fixed.rate), default=1.0)

    def excursions(self, s: NDArray, *, sums: bool = False) -> Excursions:
        """Solve the blocks at each node. The `sums` are found on request."""
        own = np.tile(self.exits, (len(s), 1, 1)).astype(s.dtype)
        own[..., -1] = s[:, None]
        count, left = own.shape[2], s.real < 0
        returns = np.zeros((len(s), self.size, self.size), s.dtype)
        gains = np.zeros((len(s), self.size, count + 3 * sums), s.dtype)
        if self.longest_up and not left.all():
            returns[~left], gains[~left] = self._reduce(s[~left], own[~left], sums)
        if self.longest_up and left.any():
            returns[left], gains[left, :, :count] = self._reduce_left(own[left])
        exits = own + gains[..., :count]
        stay = sojourn(self.local + returns, self.down.sum(axis=1) + exits.sum(axis=2))
        rise, fall = times(self.up, stay), times(stay, self.down)
        if sums and left.any():
            gains[left, :, count:] = self._sums_left(rise[left])
        return Excursions(
            returns, gains[..., :count], gains[..., count:], stay, rise, fall, times(stay, exits)
        )

    def _reduce(self, s: NDArray, exits: NDArray, sums: bool) -> tuple[NDArray, NDArray]:
        """Cyclic reduction. A sum over the levels is carried as a polynomial in the number of the block."""
        size, count = self.size, exits.shape[2]
        carried = exits
        if sums:
            h, step = np.arange(size) // self.width, np.full(size, self.levels)
            terms = np.array([h**0, h, h * h, step, 2 * h * step, step * step]).T
            carried = np.concatenate([exits, np.broadcast_to(terms, (len(s), size, 6))], axis=2)
        kept = count + 3 * sums
        found = np.full((len(s), size, size + kept), np.nan, s.dtype)
        gained, active = np.zeros_like(found), np.arange(len(s))
        up, local, down = (np.broadcast_to(x, (len(s), size, size)) for x in (self.up, self.local, self.down))
        small = 1e-17 * np.minimum(np.abs(s) / self.fastest, 1)[:, None] * self.up.sum(axis=1)
        for _ in range(_MOST_HALVINGS):
            stay = sojourn(local, (up + down).sum(axis=2) + carried[..., :count].sum(axis=2))
            outcome = times(stay, np.concatenate([up, down, carried], axis=2))
            above, below = times(up, outcome), times(down, outcome)
            gained += above[..., size : 2 * size + kept]
            up, down = above[..., :size], below[..., size : 2 * size]
            local = local + above[..., size : 2 * size] + below[..., :size]
            carried = _merge(below[..., 2 * size :], carried, above[..., 2 * size :], count)
            small = small / 4 if sums else small
            moving = (np.abs(up).sum(axis=2) > small).any(axis=1)
            if not moving.all():
                found[active[~moving]] = gained[~moving]
                if not moving.any():
                    break
                parts = (active, gained, up, local, down, carried, small)
                active, gained, up, local, down, carried, small = (x[moving] for x in parts)
        return found[..., :size], found[..., size:]

    def _reduce_left(self, exits: NDArray) -> tuple[NDArray, NDArray]:
        """The continuation to Re s < 0, where sums over the blocks diverge and need closed forms."""
        shape, identity = (len(exits), self.size, self.size), np.eye(self.size)
        up, down = (np.broadcast_to(x, shape).astype(complex) for x in (self.up, self.down))
        out = (self.up + self.local + self.down).sum(axis=1) + exits.sum(axis=2)
        first = out[..., None] * identity - self.local
        pivot, returns, active = first.copy(), np.zeros(shape, complex), np.arange(len(exits))
        with np.errstate(all="ignore"):
            for _ in range(_MOST_HALVINGS_LEFT):
                stay = inverse(pivot)
                above, below = times(up, stay), times(down, stay)
                gain = times(above, down)
                returns[active] += gain
                pivot, up, down = pivot - gain - times(below, up), times(above, up), times(below, down)
                rising, falling = (
                    np.abs(x).max(axis=(1, 2), keepdims=True) / self.fastest for x in (up, down)
                )
                balance, moving = np.sqrt(falling / rising), (rising * falling > 1e-40).ravel()
                active, pivot, up, down = (x[moving] for x in (active, pivot, up * balance, down / balance))
                if not len(active):
                    break
            returns[active] = np.nan
            above = inverse(first - returns - self.up)
        return returns, times(self.up, times(above, exits))

    def _sums_left(self, rise: NDArray) -> NDArray:
        """The `sums` from Σ_{j≥1} R^j = S, Σ (j-1) R^j = S² and Σ (j-1)² R^j = S² + 2S³."""
        total, h = times(rise, inverse(np.eye(self.size) - rise)), np.arange(self.size) // self.width
        once = times(total, np.array([h**0, h, h * h]).T)
        twice = self.levels * times(total, once)
        once[..., 1] += twice[..., 0]
        once[..., 2] += 2 * twice[..., 1] + self.levels * (twice + 2 * times(total, twice))[..., 0]
        return once


def _merge(below: NDArray, own: NDArray, above: NDArray, count: int) -> NDArray:
    """The columns of the new block u, from those of the old blocks 2u, 2u + 1 and 2u + 2.

    After `count` constant columns come the coefficients of 1 in h⁰, h¹ and h², of u in h¹ and h², and of u².
    """
    total = below + own + above
    if total.shape[2] > count:
        shifted = own[..., count + 3 :] + 2 * above[..., count + 3 :]
        total[..., count + 1 : count + 3] += shifted[..., :2]
        total[..., count + 2] += own[..., -1] + 4 * above[..., -1]
        total[..., count + 4] += 2 * shifted[..., 2]
        total[..., count + 3 :] *= (2, 2, 4)
    return total
