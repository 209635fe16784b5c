"""From a function of time that returns a model, to steps that are constant or smooth.

A few numbers, its marks, stand for each model. A stretch of time becomes one step if polynomials through the marks at
its nodes match every other sample in it. Otherwise it is cut: at a jump or a kink, which a search by differences finds
to the last digit, or else in the middle. A function can only be sampled, so what falls between samples goes unseen.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.flow import NODES, interpolation
from transient.engines.stepping.step import Step
from transient.engines.stepping.varying import Varying
from transient.model.base import Model
from transient.numerics.progress import Progress

MOST_PIECES = 5_000  # of one function

_SCANS = 4096, 2048  # evenly spread samples of a whole schedule: of a plain station, and of any other model
_NOISE = 2e-13  # a relative misfit that is only the rounding of the user's arithmetic
_FAINT, _FEW_FAINT = 1e-4, 8  # with more relative jumps so small, they are noise, and count in the error
_HARMLESS = 1e-14  # a misfit of a rate, times how long it lasts
_LEVELS = 64, 2000  # that the marks cover: if the rules never repeat, and at most
_SHAPE = 3  # the last marks are whole numbers


def _plain(model: Model) -> bool:
    return not model._rules.clocks and len(model._rules.phases) == 1 and model._station is not None


def _edge_of(model: Model) -> int | None:
    """The level up to which the rules must be read to know them all."""
    return model._rules.capacity or model._rules.repeats_from


def _marks(model: Model) -> NDArray:
    """Sums of the rates with scattered weights, which change if any rate does; then the shape of the model."""
    rules, traffic = model._rules, model._traffic
    servers = 0 if traffic is None else min(traffic.servers, 2**40)
    shape = [rules.capacity or 0, servers, rules.repeats_from or 0]
    if _plain(model) and (station := model._station):
        return np.array([station.arrival_rate, 1 / station.service.mean, station.abandonment_rate, *shape])
    levels = min((_edge_of(model) or _LEVELS[0]) + 1, _LEVELS[1])
    moves = model._chain.transitions(levels)
    source, target = moves.ends(model._chain.width)
    kind = np.sign(moves.to_level - moves.level) + 1
    weights = 1 + np.sin(np.outer([12.9898, 4.1414], source) + np.outer([78.233, 27.182], target)) / 2
    sums = [np.bincount(kind, row * moves.rate, 3) for row in weights]
    return np.concatenate([*sums, [0 if traffic is None else np.sum(traffic.rate)], shape])


def _unchanged(models: list[Model]) -> bool:
    """Whether models with the same marks are sure to have the same rules."""
    edge = _edge_of(models[0])
    return _plain(models[0]) or (edge is not None and edge < _LEVELS[1]) or len(set(map(id, models))) == 1


def fitted(read: Callable[[float], Model], begin: float, end: float, share: float) -> Iterator[Step]:
    """The steps of ``read(t)`` from `begin` to `end`, which is this `share` of the whole schedule."""
    margin = 8 * math.ulp(end)  # what happens so close to an end belongs to the neighbour
    if end - begin <= 4 * margin:
        yield Step(end - begin, read(begin))
        return

    def sample(t: NDArray, units: NDArray | float = 1.0) -> NDArray:
        progress.advance(len(t))
        return np.array([_marks(read(time)) for time in t.tolist()]) / units

    count = max(round(_SCANS[not _plain(read(begin + margin))] * share), 8)
    with Progress("reading the rates", "times") as progress:
        scan = begin + (end - begin) * (np.arange(count) + 0.5) / count
        scanned = sample(scan)
        if not np.array_equal(sample(scan[:8]), scanned[:8]):
            raise ValueError(
                "a step's function must give the same queue for the same t, but this one gives two near "
                f"t = {begin:g}; draw anything random once, outside it"
            )
        faint, noise = 0, 0.0
        scale, stack, pieces = np.abs(scanned).max(axis=0), [(begin, end, scan, scanned)], 0
        while stack:
            a, b, t, marks = stack.pop()
            nodes, ends = a + (b - a) * NODES, np.array([a + margin, b - margin]).clip(a, b)
            models = [read(time) for time in nodes.tolist()]
            values, inside = np.array([_marks(model) for model in models]), (t > ends[0]) & (t < ends[1])
            t, marks = np.append(t[inside], ends), np.vstack([marks[inside], sample(ends)])
            scale = np.maximum(scale, np.abs(np.vstack([values, marks])).max(axis=0))
            swing = np.ptp(np.vstack([values, marks]), axis=0)
            gaps = np.abs(interpolation((t - a) / (b - a)) @ values - marks).max(axis=0)
            rough = gaps > _NOISE * scale + 4 * margin * swing / (b - a)
            misfit = float(gaps[rough].max(initial=0))
            if b - a <= 8 * margin or (not swing.any() and _unchanged(models)):
                yield Step(b - a, models[len(models) // 2])
            elif (misfit * (b - a) <= _HARMLESS or (gaps <= noise * scale).all()) and not swing[
                -_SHAPE:
            ].any():
                yield Varying(b - a, models, misfit)
            elif (pieces := pieces + 1) < MOST_PIECES:
                inside, units = (scan > a) & (scan < b), np.where(rough, scale, np.inf)
                units[-_SHAPE:] = 1
                cut, jump = _break(partial(sample, units=units), ends, scan[inside], scanned[inside] / units)
                faint += jump and (gaps <= _FAINT * scale).all()
                noise = _FAINT if faint > _FEW_FAINT else 0.0
                t, marks = np.append(t, nodes), np.vstack([marks, values])
                stack += [(cut, b, t, marks), (a, cut, t, marks)]
            else:
                raise ValueError(
                    f"a step's function is past the limit of {MOST_PIECES:,} smooth pieces by t = {a:g}; round "
                    "nothing in it, give it as several steps, or use repeat=True"
                )


def _break(
    sample: Callable[[NDArray], NDArray], ends: NDArray, t: NDArray, marks: NDArray
) -> tuple[float, bool]:
    """Where to cut between the `ends`, given evenly spread samples, and whether that is at a jump.

    Each round closes in fourfold on the largest fourth difference. That falls 256-fold if the function is smooth,
    less at a kink, and not at all at a jump.
    """
    low, high = ends.tolist()
    if len(t) < 17:
        marks = sample(t := np.linspace(low, high, 17))
    sizes: list[float] = []
    where = middle = (low + high) / 2
    inner = False  # what always lies at an end is beyond it, as the branch point of a root is
    while t[1] - t[0] > math.ulp(high):
        bends = np.abs(np.diff(marks, 4, axis=0)).max(axis=1)
        if bends[i := int(bends.argmax())] < _NOISE:
            break
        sizes.append(bends[i])
        where, inner = float(t[i + 2]), inner or 0 < i < len(bends) - 1
        if len(sizes) > 2 and sizes[-1] > 0.3 * sizes[-3]:
            return _jump(sample, float(t[i]), float(t[i + 4])), True
        marks = sample(t := np.linspace(t[i], t[i + 4], 17))
    kink = inner and len(sizes) > 1 and sizes[-1] > sizes[0] / 128 ** (len(sizes) - 1)
    return where if kink and min(where - low, high - where) > 1e-9 * (high - low) else middle, False


def _jump(sample: Callable[[NDArray], NDArray], low: float, high: float) -> float:
    """The first time after the largest change between these two."""
    before, after = sample(np.array([low, high]))
    least = math.ulp(high) / 4
    while low < (middle := (low + high) / 2) < high and high - low > least:
        marks = sample(np.array([middle]))[0]
        if np.abs(marks - before).max() > np.abs(after - marks).max():
            high, after = middle, marks
        else:
            low, before = middle, marks
    return high
