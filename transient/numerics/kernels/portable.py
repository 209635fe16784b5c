"""The kernels in NumPy. They define what the compiled ones compute, and stand in where there are none."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inversion.bounded import powers
from transient.numerics.arithmetic import real_product
from transient.numerics.counts import DECAYED, groups
from transient.numerics.kernels.reduction import halve as halve
from transient.numerics.kernels.reduction import occupation as occupation


def _poisson(mean: float, cutoff: float) -> tuple[int, NDArray]:
    """The first count whose chance is above `cutoff` times the largest, and the chances from it to the last."""
    mode, depth = int(mean), -math.log(cutoff)
    reach = int(depth + math.sqrt(2 * mean * depth)) + 2
    rising = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    falling = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / (mean or 1))
    falling = falling[falling >= cutoff]
    weights = np.concatenate([falling[::-1], [1], rising[rising >= cutoff]])
    return mode - len(falling), weights / weights.sum()


@np.errstate(under="ignore")
def uniformise(
    source: NDArray,
    target: NDArray,
    chance: NDArray,
    stay: NDArray,
    start: NDArray,
    means: NDArray,
    cutoff: float,
    floor: float,
    allowed: float,
    tick: Callable[[int], object],
    *,
    sums: bool = False,
) -> tuple[NDArray, float] | None:
    """out[0, j], the mean of x_K, where K is Poisson with the ascending mean means[j].

    Here x_0 = start, and a step keeps the share `stay` of each entry and moves the shares `chance` from `source`
    to `target`. With `sums`, out[1] has the means of x_0 + … + x_{K-1}. Counts whose chance is below `cutoff` times
    the largest are left out, and entries below `floor` may be dropped. `tick` hears of the steps taken.

    Nothing moves out of the last entry. Returns `out` and the mass dropped, or None if that entry passed `allowed`.
    """
    from scipy.sparse import csr_array

    each = np.arange(len(start))
    step = csr_array(
        (np.append(chance, stay), (np.append(target, each), np.append(source, each))), (len(each),) * 2
    )
    laws = [_poisson(mean, cutoff) for mean in means.tolist()]
    steps = max((first + len(weights) for first, weights in laws), default=0)
    x, total, dropped = start.copy(), np.zeros(len(start)), 0.0
    out = np.zeros((1 + sums, len(means), len(start)))
    for low in range(0, steps, 64):
        path = np.empty((2, min(64, steps - low), len(x)))
        for row in path[0]:
            row[:], x = x, step @ x
        if abs(path[0, -1, -1]) > allowed:
            return None
        if sums:
            path[1] = np.cumsum([total, *path[0, :-1]], axis=0)
            total += path[0].sum(axis=0)
        for j, (first, weights) in enumerate(laws):
            if len(part := weights[max(low - first, 0) : max(low + 64 - first, 0)]):
                out[:, j] += part @ path[: 1 + sums, max(first - low, 0) :][:, : len(part)]
        small = np.flatnonzero(np.abs(x[:-1]) < floor)
        dropped += float(np.abs(x[small]).sum())
        x[small] = 0
        tick(path.shape[1])
    return out, dropped


def convolve(out: NDArray, x: NDArray | None, weights: NDArray, shift: int, given: int) -> None:
    """Add Σ_k x[n - shift - k]·weights[k] to out[n], in the order of n. Each is a matrix [row, column, node].

    Terms outside x are left out, and out[given:] starts as zero whatever it holds. If x is None it is `out` itself,
    which makes a recurrence; `shift` is then at least 1.
    """
    out[given:] = 0
    scalar = weights.shape[1:3] == (1, 1)
    if x is not None:
        for k, weight in enumerate(weights):
            low, high = max(shift + k, 0), min(len(x) + shift + k, len(out))
            if low < high:
                terms = x[low - shift - k : high - shift - k]
                out[low:high] += terms * weight if scalar else (terms[:, :, :, None] * weight).sum(axis=2)
    elif len(weights) == shift == 1 and 0 < given < len(out) - 2:  # the rest are powers, by doubling
        convolve(out[:given], None, weights, 1, given)
        rest, done, power = out[given - 1 :], 1, weights
        while done < len(rest):
            convolve(rest[done : 2 * done], rest[:done], power, 0, done)
            done, power = (
                2 * done,
                (power[:, :, :, None] * power[0]).sum(axis=2) if 2 * done < len(rest) else power,
            )
    elif scalar and shift == 1 and out.dtype != object and len(out) > 16 * out[:1].size > 0:
        from scipy.signal import lfilter

        for node, column in enumerate(np.broadcast_to(weights[:, 0, 0], (len(weights), out.shape[3])).T):
            out[..., node] = lfilter([1.0], np.append(1, -column), out[..., node], axis=0)
    elif len(weights):
        backwards = weights[::-1, None]
        for n in range(shift, len(out)):
            terms = out[max(n - shift + 1 - len(weights), 0) : n - shift + 1, :, :, None]
            out[n] += np.add.reduce(terms * backwards[-len(terms) :], axis=(0, 2))


class Cells(NamedTuple):
    """Polynomials on intervals. Those of cell c are the rows begins[c] to begins[c + 1] of `near` and `far`."""

    ends: NDArray  # [cell, 2]
    first: NDArray  # [cell]: the row of the result that its first polynomial adds to
    begins: NDArray
    near: NDArray  # [row, p]: the factors of z^p, which fall like 1/p!
    far: NDArray  # [row, 2n]: those of z^-1 at either end, then of z^-2, and so on. Neither has over 64 columns.


def integrate(out: NDArray, x: NDArray, cells: Cells, split: NDArray, alive: NDArray) -> None:
    """Add to out[row, node] the integrals of e^{-xy} times the polynomials, as series in z = x·(half the cell).

    In cell c the nodes before split[c] take `near` times e^{-xy} at the centre, and the others before alive[c] take
    `far` times e^{-xy} at the ends. Rows beyond `out` are left out, and terms below 1e-20 may be.
    """
    for c, (a, b) in enumerate(cells.ends.tolist()):
        rows = out[cells.first[c] :][: cells.begins[c + 1] - cells.begins[c]]
        own, h = slice(cells.begins[c], cells.begins[c] + len(rows)), (b - a) / 2
        if len(rows) and len(near := x[: split[c]]):
            falling = np.cumprod(np.abs(near).max() * h / np.arange(1, cells.near.shape[1]))
            basis = powers(near * h, 1 + int((falling > 1e-18).sum()), np.exp(near * -(a + h)))
            rows[:, : split[c]] += real_product(cells.near[own, : len(basis)], basis)
        if len(rows) and len(far := x[split[c] : alive[c]]):
            z = 1 / (far * h)
            basis = powers(z, cells.far.shape[1] // 2, z)[:, None] * np.exp(np.outer([-a, -b], far))
            rows[:, split[c] : alive[c]] += real_product(cells.far[own], basis.reshape(-1, len(far)))


class Pieces(NamedTuple):
    """Polynomials between ascending `edges`, with the two series of `Cells` as [row, piece, term]."""

    edges: NDArray
    near: NDArray
    far: NDArray
    wide: float  # the top of an octave times half a piece, from which on `far` is used


class Octaves(NamedTuple):
    """Groups of nodes with top/2 <= |x| < top. Each has one series in x/top in place of the first `merged` pieces."""

    of_node: NDArray
    merged: NDArray
    tops: NDArray
    series: NDArray  # [octave, row, term]


def transform(x: NDArray, octaves: Octaves, pieces: Pieces, stop: int) -> NDArray:
    """[2, row, node]: the sum of each node's series, and the integrals of e^{-xy} over its other pieces before `stop`.

    Those beyond y = DECAYED/Re x may be left out.
    """
    out = np.zeros((2, len(pieces.near), len(x)), complex)
    edges, terms = pieces.edges, pieces.far.shape[2] // 2
    for k, chosen in groups(octaves.of_node, max(16, 2**18 // len(edges))):
        part, top = x[chosen], octaves.tops[k]
        rising = powers(part / top, max(octaves.series.shape[2], pieces.near.shape[2]))
        out[0][:, chosen] = real_product(octaves.series[k], rising[: octaves.series.shape[2]])
        horizon = DECAYED / max(float(part.real.min()), 1e-300)
        rest = np.arange(octaves.merged[k], min(int(edges.searchsorted(horizon)), stop))
        halves = (edges[rest + 1] - edges[rest]) / 2
        wide = halves * top >= pieces.wide
        if len(short := rest[~wide]):
            series = pieces.near[:, short] * powers(halves[~wide] * top, pieces.near.shape[2]).T
            decay = np.exp(np.outer(edges[short] + halves[~wide], -part))
            out[1][:, chosen] += (real_product(series, rising[: series.shape[2]]) * decay).sum(axis=1)
        if len(long := rest[wide]):
            ends, scales = np.union1d(long, long + 1), powers(1 / top / halves[wide], terms + 1)[1:].T
            jumps = np.zeros((len(pieces.far), len(ends), terms))
            for end in (0, 1):
                jumps[:, ends.searchsorted(long + end)] += pieces.far[:, long, end::2] * scales
            sums = real_product(jumps, powers(top / part, terms + 1)[1:])
            out[1][:, chosen] += (sums * np.exp(np.outer(edges[ends], -part))).sum(axis=1)
    return out


class Plan(NamedTuple):
    """How to censor states one by one in a dense front, whose last row is the start and last column the loss.

    State k has the `row` and the `column` there, or -1. Its entries are begins[k] to begins[k + 1]. Each adds
    `factor`, times values[value] unless `value` is -1, to a `slot`: a column out of k, or after those a row into k.
    """

    row: NDArray
    column: NDArray
    begins: NDArray
    slot: NDArray
    value: NDArray
    factor: NDArray
    shape: tuple[int, int]


def censor(plan: Plan, values: NDArray, s: NDArray, start: NDArray, keep: int, top: int) -> NDArray:
    """Remove the states below `top` from the last down. Returns the shares q_ik/d_k as [k < keep, row, node]."""
    height, breadth = plan.shape
    front, both = np.zeros((height, breadth, len(s)), s.dtype), np.empty((breadth + height, len(s)), s.dtype)
    shares, out, into = np.empty((keep + 1, height, len(s)), s.dtype), both[:breadth], both[breadth:]
    fixed, states = (
        np.zeros((len(plan.row), len(both))),
        np.repeat(np.arange(len(plan.row)), np.diff(plan.begins)),
    )
    np.add.at(fixed, (states, plan.slot), plan.factor * (plan.value < 0))
    fixed[: len(start), -1] += start
    varying, rows, columns = set(states[plan.value >= 0].tolist()), plan.row.tolist(), plan.column.tolist()
    for k in range(top - 1, -1, -1):
        r, c, both[:] = rows[k], columns[k], fixed[k, :, None]
        if k in varying:
            entries = plan.begins[k] + np.flatnonzero(plan.value[plan.begins[k] : plan.begins[k + 1]] >= 0)
            np.add.at(both, plan.slot[entries], plan.factor[entries, None] * values[plan.value[entries]])
        if r >= 0 and c >= 0:
            front[r, c] = 0
        if c >= 0:
            into += front[:, c]
            front[:, c] = 0
        if r >= 0:
            out += front[r]
            front[r] = 0
        out[-1] += s
        front += np.divide(into, np.add.reduce(out), out=shares[min(k, keep)])[:, None] * out
    return shares[:keep]


def eliminate(plan: Plan, values: NDArray, s: NDArray, start: NDArray, keep: int, top: int) -> NDArray:
    """x[k < keep, node] for which x(sI - Q) = start, where Q has the rates of the plan among the states below `top`."""
    x, step = np.empty((keep, len(s)), s.dtype), max(2**22 // ((keep + plan.shape[1]) * plan.shape[0]), 1)
    for nodes in (slice(low, low + step) for low in range(0, len(s), step)):
        known = np.zeros((plan.shape[0], len(s[nodes])), s.dtype)
        known[-1] = 1
        shares = censor(plan, values[:, nodes], s[nodes], start, keep, top)
        for share, value, r in zip(shares, x[:, nodes], plan.row.tolist(), strict=False):
            np.add.reduce(share * known, out=value)
            if r >= 0:
                known[r] = value
    return x


class Jumps(NamedTuple):
    """Where a walk goes. A state has two rows of entries: its moves, and then its clock's rings."""

    rows: NDArray  # [level up to `edge`, phase]: the first of them, or -1 if they are not listed
    firsts: NDArray  # [row, and one more]: its first entry
    total: NDArray  # [row]: the rate of all its entries
    ends: NDArray  # [entry]: 2·row + the probability of the row's entries up to this one
    targets: NDArray  # [3, entry]: (a, b, phase) leads to level a·n + b
    running: NDArray  # [phase]: its clock, or -1
    edge: int  # higher levels have the rows of this one


def walk(
    table: Jumps, draws: NDArray, state: tuple[int, int, float], ring: float, until: float
) -> tuple[NDArray, NDArray, NDArray, float]:
    """The levels, phases and times of one path from `state` on, and when its clock will ring (infinite if unset).

    Each event takes a column of `draws`: a standard exponential, a uniform, and a duration for each clock. The path
    ends with the draws, at an unlisted state, or with the first event after `until`, which leaves the clock alone.
    """
    path, (level, phase, now), ends, running = [state], state, table.ends.tolist(), table.running.tolist()
    for wait, draw, *durations in draws.T.tolist():
        if (
            now > until
            or min(level, table.edge) >= len(table.rows)
            or (row := table.rows.item(min(level, table.edge), phase)) < 0
        ):
            break
        if (clock := running[phase]) >= 0 and ring == math.inf:
            ring = now + durations[clock]
        move = now + wait / total if (total := table.total.item(row)) else math.inf
        keeps, shift, phase = table.targets[
            :, bisect.bisect_left(ends, 2.0 * (row + (ring <= move)) + draw)
        ].tolist()
        level, now = keeps * level + shift, min(ring, move)
        if now <= until and (ring <= move or running[phase] != clock):
            ring = math.inf
        path.append((level, phase, now))
    levels, phases, times = map(np.array, zip(*path, strict=True))
    return levels, phases, times, ring
