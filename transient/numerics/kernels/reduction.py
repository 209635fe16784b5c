"""Cyclic reduction in NumPy, the twins of `halve` and `occupation`. Matrices are stacked as [node, row, column]."""

import numpy as np
from numpy.typing import NDArray

MOST_HALVINGS = 1100  # each doubles the distance covered, which is finite in floating point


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
    out = np.empty_like(rates, first.dtype)
    out[:, b, b] = second = sojourn(
        rates[:, b, b] + times(rates[:, b, a], across), loss[:, b] + times(back, loss[:, a, None])[..., 0]
    )
    out[:, a, b] = corner = times(across, second)
    out[:, b, a] = times(second, back)
    out[:, a, a] = first + times(corner, back)
    return out


def halve(rates: NDArray, losses: int, s: NDArray, small: NDArray) -> NDArray:
    """What the blocks above add to the rates of block 0, where every block has the rates[state, column].

    The columns are three square matrices (within the block, up and down), `losses` ways out of which the last has
    the rate s, and perhaps the six of `_merge`, of which three are returned. The result is [node, state, column],
    with one square matrix. A node is done when its rates up sum to `small`[node, state]; if never, it gives NaN.
    """
    size, sums = len(rates), rates.shape[1] > 3 * len(rates) + losses
    local, up, down = (
        np.broadcast_to(x, (len(s), size, size)) for x in np.split(rates[:, : 3 * size], 3, axis=1)
    )
    carried, kept = np.tile(rates[:, 3 * size :], (len(s), 1, 1)).astype(s.dtype), losses + 3 * sums
    carried[..., losses - 1] = s[:, None]
    found = np.full((len(s), size, size + kept), np.nan, s.dtype)
    gained, active = np.zeros_like(found), np.arange(len(s))
    for _ in range(MOST_HALVINGS):
        if not len(active):
            break
        stay = sojourn(local, (up + down).sum(axis=2) + carried[..., :losses].sum(axis=2))
        outcome = times(stay, np.concatenate([up, down, carried], axis=2))
        above, below = times(up, outcome), times(down, outcome)
        gained += above[..., size : 2 * size + kept]
        up, down = above[..., :size], below[..., size : 2 * size]
        local = local + above[..., size : 2 * size] + below[..., :size]
        carried = _merge(below[..., 2 * size :], carried, above[..., 2 * size :], losses)
        small = small / 4 if sums else small
        moving = (np.abs(up).sum(axis=2) > small).any(axis=1)
        if not moving.all():
            found[active[~moving]] = gained[~moving]
            parts = (active, gained, up, local, down, carried, small)
            active, gained, up, local, down, carried, small = (x[moving] for x in parts)
    return found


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


def occupation(up: NDArray, down: NDArray, loss: NDArray, start: NDArray) -> NDArray:
    """The time spent at each level of a birth-and-death chain before the loss, by censoring every other level.

    Arrays are [level, node], or [level, 1] but for the loss. The rates down[0] and up[-1] must be zero.
    """
    if len(loss) == 1:
        return start / loss
    odd, inner = len(loss) // 2, (len(loss) - 1) // 2
    stay = 1 / (up[1::2] + down[1::2] + loss[1::2])
    from_below, from_above = up[:-1:2] * stay, down[2::2] * stay[:inner]
    started = start[1::2] * stay
    ups, downs, losses, starts = np.zeros((4, inner + 1, loss.shape[1]), loss.dtype)
    ups[:odd], downs[1:] = from_below * up[1::2], from_above * down[1:-1:2]
    losses[:], starts[:] = loss[::2], start[::2]
    losses[:odd] += from_below * loss[1::2]
    losses[1:] += from_above * loss[1:-1:2]
    starts[:odd] += started * down[1::2]
    starts[1:] += started[:inner] * up[1:-1:2]
    x = np.empty_like(loss)
    x[::2] = even = occupation(ups, downs, losses, starts)
    started += even[:odd] * from_below
    started[:inner] += even[1:] * from_above
    x[1::2] = started
    return x
