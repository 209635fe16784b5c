"""Figures that hold for whole periods, drawn as stairs: totals, and a plan for staff."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from transient.plots import style
from transient.plots.text import shown

_PLAN_HEIGHT = 4.2  # inches


def _read_edges(edges: Any) -> NDArray:
    edges = style.floats(edges)
    if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all() or (np.diff(edges) < 0).any():
        raise ValueError("edges must be two or more finite times in rising order")
    return edges


def _read_values(name: str, values: Any, edges: NDArray) -> NDArray:
    values = style.floats(values)
    if values.shape != (len(edges) - 1,):
        raise ValueError(
            f"{name} must hold one value for each of the {len(edges) - 1} periods, not the shape {values.shape}"
        )
    return values


def _stairs(ax: Axes, edges: NDArray, values: NDArray, name: str) -> None:
    """A period with no value leaves a gap, and takes nothing from its neighbours."""
    style.curve(ax, np.repeat(edges, 2)[1:-1], np.repeat(values, 2), name).set_marker("")
    ax.set_xmargin(0)
    ax.update_datalim([(edges[0], 0), (edges[-1], 0)], updatey=False)
    ax.autoscale_view()


def plot_periods(
    edges: Any, series: Mapping[Hashable, Any], ylabel: str, missed: Any, ax: Axes | None, label: str | None
) -> Axes:
    """Draw each of `series`, a name with an array [period], and cross out the periods that `missed`."""
    edges = _read_edges(edges)
    if not series:
        raise ValueError("there is nothing to plot, because series is empty")
    columns = {name: _read_values(str(name), values, edges) for name, values in series.items()}
    missed = False if missed is None else _read_values("missed", missed, edges) != 0
    ax = style.axes(ax)
    style.time_axis(ax, edges, log=False)
    for name, values in columns.items():
        _stairs(ax, edges, values, shown(name) + style.suffix(label))
    for values in columns.values():
        style.mark_misses(ax, (edges[:-1] + edges[1:]) / 2, values, missed)
    style.name_curves(ax, shown(ylabel))
    return ax


def plot_plan(edges: Any, demand: Any, servers: Any, answered: Any, share: float, axes: Any = None) -> Any:
    """Stack the arrival rate, the staff and the share answered in time, each [period], with the target `share`."""
    edges = _read_edges(edges)
    given = {"demand": demand, "servers": servers, "answered": answered}
    columns = [_read_values(name, values, edges) for name, values in given.items()]
    if axes is None:
        axes = style.grid(3, height=_PLAN_HEIGHT, sharex=True)
    panels = np.ravel(np.array(axes, object))
    if len(panels) != 3 or not all(isinstance(ax, Axes) for ax in panels):
        raise TypeError(f"axes must be three matplotlib Axes, as panels(3) gives, or None, not {axes!r:.60}")
    top, middle, bottom = panels
    style.time_axis(bottom, edges, log=False)
    names = "arrivals per\nunit of time", "staff", "answered in time"
    for ax, values, name in zip(panels, columns, names, strict=True):
        _stairs(ax, edges, values, name.replace("\n", " "))
        ax.set_ylabel(name)
    for ax in top, middle:
        ax.update_datalim([(edges[0], 0)])
        ax.lines[-1].sticky_edges.y.append(0)
        ax.autoscale_view()
        if len(ax.get_shared_x_axes().get_siblings(ax)) == 1:
            ax.sharex(bottom)
    middle.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    bottom.axhline(share, color=style.GREY, linestyle="--", linewidth=0.9, label=f"target, {100 * share:g}%")
    bottom.yaxis.set_major_formatter(PercentFormatter(1))
    bottom.figure.align_ylabels(panels)
    style.legend(bottom)
    return axes
