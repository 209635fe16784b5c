"""The whole distribution over time: its mean inside a band of quantiles, and a heat map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from transient.numerics import arguments
from transient.plots import style
from transient.plots.figure import PrintFigure
from transient.plots.levels import VISIBLE, Levels
from transient.plots.text import shown

_MOST_CELLS = 1500  # along one side of a heat map: more than a printer resolves


def _read_band(band: Any) -> NDArray:
    shares = arguments.real_array("band", band)
    if shares.shape != (2,) or not 0 < shares[0] < shares[1] < 1:
        raise ValueError(
            f"band must be two rising probabilities, such as (0.05, 0.95), or None; not {band!r}"
        )
    return shares


def plot_mean(
    curves: Levels,
    mean: NDArray,
    converged: NDArray,
    steady: float | None,
    ax: Axes | None,
    band: Any,
    label: str | None,
    log_time: bool | None,
) -> Axes:
    """Carry out `Solution.plot_mean`."""
    shares = None if band is None else _read_band(band)
    t, joint, _, missed, _, rows = curves
    mean = style.floats(mean)[rows]
    ax = style.axes(ax)
    style.time_axis(ax, t, log_time)
    name = ("mean" if label is None else shown(label)) + (" (infinite)" if np.isinf(mean).any() else "")
    colour = style.curve(ax, t, mean, name).get_color()
    top = mean[np.isfinite(mean)].max(initial=0)
    if shares is not None:
        top = max(top, _band(ax, t, joint.sum(axis=2), shares, colour, top))
    if steady is not None and steady <= 4 * top:  # a line far above would flatten the curve
        style.steady_line(ax, steady, colour)
    style.mark_misses(ax, t, mean, missed | ~converged[rows])
    ax.set_ylabel("mean level" if shares is None else "level $n$")
    style.legend(ax)
    return ax


def _band(ax: Axes, t: NDArray, p: NDArray, shares: NDArray, colour: Any, top: float) -> float:
    """Shade between two quantiles, and return the highest level shaded.

    A quantile in the tail is known only to lie above the last level, so from there up the band is hatched.
    """
    cdf, n_max = np.cumsum(p, axis=1), p.shape[1] - 1
    low, high = ((cdf < share - 1e-12).sum(axis=1) for share in shares)
    hidden = high > n_max
    if len(t) == 1:
        t = t + np.array([-0.01, 0.01]) * (t[0] or 1)
        low, high, hidden = (np.repeat(values, 2) for values in (low, high, hidden))
    name = f"{100 * shares[0]:g}–{100 * shares[1]:g}% quantiles"
    floor, ceiling = np.minimum(low, n_max), np.minimum(high, n_max)
    ax.fill_between(t, floor, ceiling, step="mid", label=name, **style.shade(colour))
    if hidden.any():
        roof = np.where(hidden, 1.25 * max(top, n_max, 1), n_max)
        hatched: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}
        ax.fill_between(t, n_max, roof, step="mid", label=f"quantile unknown, above {n_max}", **hatched)
    return float(ceiling.max())


def plot_heatmap(curves: Levels, ax: Axes | None, phase: Any, log_time: bool | None) -> Axes:
    """Carry out `Solution.plot_heatmap`."""
    t, joint, tail, missed, phases, _ = curves
    name = "$p_n(t)$"
    if phase is None:
        p = joint.sum(axis=2)
    else:
        p = joint[:, :, arguments.choice("phase", phase, phases)]
        name += f", {shown(phase)}"
    peaks = np.nan_to_num(p).max(axis=1)
    faintest = 10 ** np.floor(np.log10(max(VISIBLE * np.median(peaks), 1e-9)))
    levels = 1 + np.flatnonzero((p >= faintest).any(axis=0)).max(initial=0)
    ax = style.axes(ax)
    style.time_axis(ax, t, log_time)
    cells, t_edges = _pooled(p[:, :levels], _edges(ax, t))
    cells, n_edges = _pooled(cells.T, np.arange(levels + 1) - 0.5)
    norm = LogNorm(faintest, max(peaks.max(), 10 * faintest))
    drawn = np.ma.masked_less(cells, faintest)
    mesh = ax.pcolormesh(t_edges, n_edges, drawn, norm=norm, cmap="magma_r", rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=name, pad=0.03)
    if isinstance(ax.figure, PrintFigure):
        style.dress(bar.ax)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.set_ylabel("level $n$")
    if (tail > VISIBLE).any():
        ax.plot([], [], " ", label=f"up to {np.nanmax(tail):.2g} lies above level {p.shape[1] - 1}")
    style.mark_misses(ax, t, np.full(len(t), np.nan), missed)
    style.legend(ax)
    return ax


def _edges(ax: Axes, t: NDArray) -> NDArray:
    """The borders of the times' cells, halfway between them as the axis measures."""
    if len(t) == 1:
        return t + np.array([-0.5, 0.5]) * (t[0] or 1)
    scale = ax.xaxis.get_transform()
    places = scale.transform(t)
    return np.concatenate([t[:1], scale.inverted().transform((places[1:] + places[:-1]) / 2), t[-1:]])


def _pooled(cells: NDArray, edges: NDArray) -> tuple[NDArray, NDArray]:
    """Merge rows that are too thin to see, keeping the largest value of each group."""
    starts = np.arange(0, len(cells), -(-len(cells) // _MOST_CELLS))
    return np.maximum.reduceat(cells, starts), np.append(edges[starts], edges[-1])
