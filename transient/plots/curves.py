"""Pictures of a few curves: an answer over time, sample paths, a check's differences, a workload's density."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from transient.plots import style
from transient.plots.text import shown

_MOST_CURVES = 6  # of a distribution function
_MOST_NAMED_PATHS, _MOST_PATHS = 3, 10
_MOST_NAMED_DENSITIES = 10
_ROUNDING = 1e-17  # where a difference of zero is drawn on the logarithmic axis


def plot_curve(
    times: Any,
    points: Any,
    parts: tuple,
    quantity: str,
    log: bool,
    ax: Axes | None,
    label: str | None,
    log_time: bool | None,
) -> Axes:
    """Carry out `Curve.plot`. The `parts` are the value, its error, and whether it converged."""
    t, rows = style.ascending(times)
    if points is not None and not np.size(points):
        raise ValueError("there is nothing to plot, because x is empty")
    x, columns = style.ascending(0 if points is None else points)
    value, error, converged = (
        style.floats(part).reshape(np.size(times), -1)[rows][:, columns]
        for part in np.broadcast_arrays(*parts)
    )
    ax, quantity = style.axes(ax), shown(quantity)
    if log and (value > error).any():
        ax.set_yscale("log")
        value = np.where(value > error, value, np.nan)  # this axis would magnify noise into a false floor
    if len(x) > len(t):
        along, names, value, converged = x, [f"$t$ = {time:g}" for time in t], value.T, converged.T
        ax.set_xlabel("$x$")
    else:
        along, names = t, [""] if points is None else [f"$x$ = {point:g}" for point in x]
        style.time_axis(ax, t, log_time)
    for i in np.unique(np.linspace(0, len(names) - 1, _MOST_CURVES).round().astype(int)):
        name = ", ".join(filter(None, (names[i], "" if label is None else shown(label))))
        style.curve(ax, along, value[:, i], name or quantity)
        style.mark_misses(ax, along, value[:, i], converged[:, i] == 0)
    style.name_curves(ax, quantity)
    return ax


def plot_paths(t: Any, values: NDArray, ax: Axes | None, workload: bool) -> Axes:
    """Carry out `Paths.plot`."""
    t, columns = style.ascending(t)
    values = values.reshape(len(values), -1)[:, columns]
    ax = style.axes(ax)
    steps = "default" if workload else "steps-post"
    if len(values) <= _MOST_NAMED_PATHS:
        for number, path in enumerate(values, 1):
            style.curve(ax, t, path, f"path {number}").set_drawstyle(steps)  # type: ignore[arg-type]
    else:
        drawn = values[:_MOST_PATHS]
        faint = ax.plot(
            t, drawn.T, drawstyle=steps, color=style.GREY, linestyle="-", linewidth=0.5, alpha=0.5
        )
        style.curve(ax, t, values.mean(axis=0), f"mean of {len(values):,}")
        faint[0].set_label(f"{len(drawn)} paths")
    style.time_axis(ax, t, log=False)
    ax.set_ylabel("workload" if workload else "number in the system")
    if not workload:
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if len(values) > 1:
        style.legend(ax)
    return ax


def plot_residuals(
    t: Any, gap: NDArray, band: NDArray, converged: NDArray, reference: str, ax: Axes | None
) -> Axes:
    """Carry out `Check.plot`."""
    t, rows = style.ascending(t)
    gap, band = gap[rows], band[rows]
    ax = style.axes(ax)
    style.time_axis(ax, t)
    ax.set_yscale("log")
    # At t = 0 both routes return the start, and that zero would only stretch the axis.
    drawn = np.where((t == 0) & (gap <= _ROUNDING) & (len(t) > 1), np.nan, np.maximum(gap, _ROUNDING))
    style.curve(ax, t, drawn, "worst probability")
    marker = "_" if len(t) == 1 else ""
    ax.plot(t, band, color=style.GREY, linestyle="--", linewidth=0.9, marker=marker, label="allowed")
    if (outside := gap > band).any():
        ax.plot(t[outside], gap[outside], "^", color="#D55E00", markersize=3.5, label="failed")
    style.mark_misses(ax, t, drawn, ~converged[rows])
    ax.set_ylabel("difference from the " + {"ode": "ODE", "euler": "inversion"}.get(reference, reference))
    style.legend(ax)
    return ax


def plot_workload(t: Any, x: Any, density: NDArray, converged: Any, ax: Axes | None) -> Axes:
    """Carry out `Workload.plot`."""
    ax = style.axes(ax)
    x, times = np.ravel(x), np.ravel(t)
    order = x.argsort()
    lines = np.reshape(density, (len(times), len(x)))
    for t, line, good in zip(times, lines, np.ravel(converged), strict=True):
        name = "equilibrium" if t == np.inf else f"$t$ = {t:g}"
        style.curve(ax, x[order], line[order], name if good else f"{name} (not converged)")
    ax.set(xlabel="workload $x$", ylabel="density $f(x)$")
    if 0 < len(times) <= _MOST_NAMED_DENSITIES:
        style.legend(ax)
    return ax
