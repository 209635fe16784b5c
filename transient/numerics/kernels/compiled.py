"""The calls of `portable`, on the loops of `core.c`. Those trust their arrays, so their layout is settled here."""

from collections.abc import Callable
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from transient.numerics.counts import DECAYED
from transient.numerics.kernels import portable, reduction

core = import_module("transient.numerics.kernels.core")
if not hasattr(core, "transform"):
    raise ImportError("the core was built from an older core.c")

_WIDEST_BLOCK = 24  # past so many states, BLAS multiplies blocks faster than `halve` does
_dense = np.ascontiguousarray
_COMPLEX = np.dtype(complex)
_NOTHING = np.empty((0, 0))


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
    out = np.empty((1 + sums, len(means), len(start)))
    reals = _dense(chance, float), _dense(stay, float), _dense(start, float), _dense(means, float)
    arrays = _dense(source, np.int64), _dense(target, np.int64), *reals, out[0], out[1] if sums else _NOTHING
    steps, dropped = core.uniformise(arrays, cutoff, floor, allowed, tick)
    return None if steps < 0 else (out, dropped)


def _by_node(x: NDArray) -> NDArray:
    """The same values as complex numbers, with the nodes side by side."""
    return x if x.dtype is _COMPLEX and x.strides[3] == 16 else _dense(x, complex)


def convolve(out: NDArray, x: NDArray | None, weights: NDArray, shift: int, given: int) -> None:
    if out.dtype.hasobject:
        return portable.convolve(out, x, weights, shift, given)
    if weights.shape[3] != out.shape[3]:
        weights = np.broadcast_to(weights, (*weights.shape[:3], out.shape[3]))
    work = _by_node(out)
    core.convolve((work, work if x is None else _by_node(x), _by_node(weights)), shift, given)
    if work is not out:
        out[...] = work if out.dtype.kind == "c" else work.real
    return None


def integrate(out: NDArray, x: NDArray, cells: portable.Cells, split: NDArray, alive: NDArray) -> None:
    ends, first, begins, near, far = cells
    whole, reals = (
        (_dense(a, np.int64) for a in (first, begins, split, alive)),
        (_dense(a, float) for a in (ends, near, far)),
    )
    core.integrate((work := _dense(out, complex), _dense(x, complex), *whole, *reals))
    if work is not out:
        out[...] = work


def transform(x: NDArray, octaves: portable.Octaves, pieces: portable.Pieces, stop: int) -> NDArray:
    out = np.zeros((2, len(pieces.near), len(x)), complex)
    whole, reals = (
        (_dense(a, np.int64) for a in octaves[:2]),
        (_dense(a, float) for a in (*octaves[2:], *pieces[:3])),
    )
    core.transform((out, _dense(x, complex), *whole, *reals), stop, pieces.wide, DECAYED)
    return out


def eliminate(
    plan: portable.Plan, values: NDArray, s: NDArray, start: NDArray, keep: int, top: int
) -> NDArray:
    x = np.empty((keep, len(s)), complex)
    whole = [_dense(part, np.int64) for part in plan[:5]]
    arrays = (
        *whole,
        _dense(plan.factor, float),
        _dense(values, complex),
        _dense(s, complex),
        _dense(start, float),
        x,
    )
    core.eliminate(arrays, top, *plan.shape)
    return x if s.dtype.kind == "c" else x.real


def halve(rates: NDArray, losses: int, s: NDArray, small: NDArray) -> NDArray:
    size = len(rates)
    if size > _WIDEST_BLOCK or s.dtype not in (float, complex):
        return reduction.halve(rates, losses, s, small)
    found = np.full((size, size + min(rates.shape[1] - 3 * size, losses + 3), len(s)), np.nan, complex)
    arrays = _dense(rates, float), _dense(s, complex), _dense(small.T, float), found
    core.halve(arrays, losses, reduction.MOST_HALVINGS)
    return (found if s.dtype.kind == "c" else found.real).transpose(2, 0, 1)


def occupation(up: NDArray, down: NDArray, loss: NDArray, start: NDArray) -> NDArray:
    if loss.dtype not in (float, complex):
        return reduction.occupation(up, down, loss, start)
    arrays = (np.asarray(x, complex if x.dtype.kind == "c" else float) for x in (up, down, loss, start))
    core.occupation(*arrays, x := np.empty(loss.shape, complex))
    return x if loss.dtype.kind == "c" else x.real


def walk(
    table: portable.Jumps, draws: NDArray, state: tuple[int, int, float], ring: float, until: float
) -> tuple[NDArray, NDArray, NDArray, float]:
    (level, phase), time = np.empty((2, draws.shape[1] + 1), np.int64), np.empty(draws.shape[1] + 1)
    level[0], phase[0], time[0] = state
    kinds = np.int64, np.int64, float, float, np.int64, np.int64
    arrays = *(_dense(part, kind) for part, kind in zip(table, kinds, strict=False)), _dense(draws, float)
    count, ring = core.walk((*arrays, level, phase, time), table.edge, ring, until)
    return level[: count + 1], phase[: count + 1], time[: count + 1], ring
