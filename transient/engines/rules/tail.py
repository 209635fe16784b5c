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
from transient.model.roots import within_disc
from transient.numerics import kernels
from transient.numerics.kernels.reduction import sojourn, times
from transient.numerics.wiener_hopf import inverse

MOST_BLOCK = 512  # the longest jump of the repeating levels, times phases

_MOST_HALVINGS_LEFT = 50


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
        size, count, left = self.size, self.exits.shape[1], within_disc(s, self.fastest)
        left = s.real < 0 if sums else left
        if self.longest_up and not left.any():
            found = self._reduce(s, sums)
        else:
            found = np.zeros((len(s), size, size + count + 3 * sums), s.dtype)
        own = np.empty_like(found[..., size : size + count])
        own[:], own[..., -1] = self.exits, s[:, None]
        returns, gains = found[..., :size], found[..., size:]
        if self.longest_up and left.any():
            found[~left] = self._reduce(s[~left], sums)
            returns[left], gains[left, :, :count] = self._reduce_left(own[left])
        exits = own + gains[..., :count]
        stay = sojourn(self.local + returns, self.down.sum(axis=1) + exits.sum(axis=2))
        rise, fall = times(self.up, stay), times(stay, self.down)
        if sums and left.any():
            gains[left, :, count:] = self._sums_left(rise[left])
        return Excursions(
            returns, gains[..., :count], gains[..., count:], stay, rise, fall, times(stay, exits)
        )

    def _reduce(self, s: NDArray, sums: bool) -> NDArray:
        """Cyclic reduction. A sum over the levels is carried as a polynomial in the number of the block.

        Outside the disc |s + Λ| ≤ Λ, its terms are at most those at the real node |s + Λ| - Λ.
        """
        columns = [self.local, self.up, self.down, self.exits]
        if sums:
            h, step = np.arange(self.size) // self.width, np.full(self.size, self.levels)
            columns.append(np.array([h**0, h, h * h, step, 2 * h * step, step * step]).T)
        small = np.outer(1e-17 * self.up.sum(axis=1), np.minimum(np.abs(s) / self.fastest, 1)).T
        return kernels.halve(np.concatenate(columns, axis=1), self.exits.shape[1], s, small)

    def _reduce_left(self, exits: NDArray) -> tuple[NDArray, NDArray]:
        """The continuation to |s + Λ| < Λ, where sums over the blocks may diverge and need closed forms."""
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
