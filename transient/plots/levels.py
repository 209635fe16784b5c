"""Probabilities of levels and phases: curves over time, and the distribution at one time."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from transient.numerics import arguments
from transient.plots import style
from transient.plots.text import shown

VISIBLE = 1e-3  # a smaller probability is thinner than a line


class Levels(NamedTuple):
    """joint[time, n, phase], tail[time] and missed[time] at ascending times, and the row that each came from."""

    t: NDArray
    joint: NDArray
    tail: NDArray
    missed: NDArray
    phases: tuple[Hashable, ...]
    rows: NDArray

    @classmethod
    def in_order(cls, t: Any, joint: NDArray, tail: Any, converged: Any, phases: tuple) -> "Levels":
        """From arrays in any order of time, or with no time axis."""
        t, rows = style.ascending(t)
        joint = style.floats(joint).reshape(-1, *joint.shape[-2:])
        joint = joint if len(rows) == len(joint) and (np.diff(rows) == 1).all() else joint[rows]
        return cls(
            t, joint, style.floats(tail).reshape(-1)[rows], ~np.reshape(converged, -1)[rows], phases, rows
        )


def telling_levels(p: NDArray) -> list[int]:
    """The first four levels if the probability is there; otherwise four that it passes through."""
    share = np.cumsum(np.nan_to_num(p).mean(axis=0))
    if len(share) <= 4 or share[3] >= 0.4 * share[-1]:
        return list(range(min(4, len(share))))
    chosen = set(share.searchsorted(share[-1] * np.array([0.125, 0.375, 0.625, 0.875])).tolist())
    return sorted(chosen | ({0} if p[-1, 0] >= 0.02 else set()))


def _read_levels(levels: Any, n_max: int) -> list[int]:
    given = (
        list(levels) if isinstance(levels, Iterable) and getattr(levels, "shape", None) != () else [levels]
    )
    chosen = [arguments.whole("levels", level) for level in given]
    if not chosen:
        raise ValueError("levels must hold at least one level")
    if max(chosen) > n_max:
        raise ValueError(
            f"levels holds {max(chosen)}, past the last level solved, {n_max}; solve with a higher n_max"
        )
    return chosen


def _read_phases(phases: Any, names: tuple[Hashable, ...]) -> list[int]:
    one = isinstance(phases, str) or not isinstance(phases, Iterable)
    given = [phases] if one or (isinstance(phases, tuple) and phases in names) else list(phases)
    if not given:
        raise ValueError("phases must hold at least one phase")
    return [arguments.choice("phases", phase, names) for phase in given]


def _series(levels: list[int] | None, phases: list[int] | None, names: tuple) -> dict[str, tuple[Any, Any]]:
    """Each curve's label, and the part of [n, phase] that it sums."""
    every = slice(None)
    if phases is None:
        return {f"$p_{{{n}}}(t)$": (slice(n, n + 1), every) for n in levels or ()}
    columns = {shown(names[i]): slice(i, i + 1) for i in phases}
    if levels is None:
        return {name: (every, column) for name, column in columns.items()}
    return {
        f"$p_{{{n}}}(t)$, {name}": (slice(n, n + 1), column)
        for n in levels
        for name, column in columns.items()
    }


def plot_levels(
    curves: Levels,
    limit: Callable[[int | None], Any] | None,
    ax: Axes | None,
    levels: Any,
    phases: Any,
    label: str | None,
    log_time: bool | None,
) -> Axes:
    """Carry out `Solution.plot`. ``limit(n_max)`` gives the `joint` and `tail` of the steady state, or None."""
    t, joint, tail, missed, names, _ = curves
    levels = None if levels is None else _read_levels(levels, joint.shape[1] - 1)
    phases = None if phases is None else _read_phases(phases, names)
    ax = style.axes(ax)
    suffix = style.suffix(label)
    if levels is None and phases is None:
        if len(t) == 1:
            p = joint[0].sum(axis=1)
            name = f"$t$ = {t[0]:g}{suffix}" + (", not converged" if missed[0] else "")
            end = limit(len(p) - 1) if limit else None
            return plot_distribution(ax, p, tail[0], name, end and end.joint.sum(axis=1))
        levels = telling_levels(joint.sum(axis=2))
    end = limit(None if levels is None else max(levels)) if limit else None
    if end is not None and levels is None and end.tail > VISIBLE:
        end = None
    style.time_axis(ax, t, log_time)
    for name, (rows, columns) in _series(levels, phases, names).items():
        y = joint[:, rows, columns].sum(axis=(1, 2))
        colour = style.curve(ax, t, y, name + suffix).get_color()
        if levels is None and (tail > VISIBLE).any():
            unknown = f"tail above level {joint.shape[1] - 1}, phase unknown"
            ax.fill_between(t, y, y + tail, label=unknown, **style.shade(colour))
        if end is not None:
            style.steady_line(ax, end.joint[rows, columns].sum(), colour)
        style.mark_misses(ax, t, y, missed)
    ax.set_ylabel("probability")
    style.legend(ax)
    return ax


def plot_distribution(ax: Axes, p: NDArray, tail: float, label: str, end: NDArray | None = None) -> Axes:
    """Draw p[n] as a histogram over the levels where it shows, with the steady state `end` behind it."""
    seen = np.flatnonzero(~(p < VISIBLE * np.nan_to_num(p).max()))
    first, last = (0 if seen[0] < 0.2 * seen[-1] else seen[0]), seen[-1]
    edges = np.arange(first, last + 2) - 0.5
    heights, label = p[first : last + 1], shown("" if label is None else label)
    if tail > VISIBLE:
        label += f" ({tail:.2g} lies above level {len(p) - 1})"
    outline = style.curve(ax, np.repeat(edges, 2), np.pad(np.repeat(heights, 2), 1), label)
    outline.set_marker("")
    ax.stairs(heights, edges, fill=True, **style.shade(outline.get_color()))
    if end is not None:
        steps = np.repeat(end[first : last + 1], 2)
        ax.plot(np.repeat(edges, 2)[1:-1], steps, "-", color=style.GREY, linewidth=0.5, label="_steady state")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.set(xlabel="level $n$", ylabel="probability $p_n$")
    style.legend(ax)
    return ax
