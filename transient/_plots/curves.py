"""The picture of a `Curve`."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from transient._plots import style

if TYPE_CHECKING:
    from transient._questions.curve import Curve

_MOST_CURVES = 6


def plot_curve(curve: "Curve", ax: Axes | None, label: str | None, log_time: bool | None) -> Axes:
    """Carry out `Curve.plot`."""
    t, rows = style.ascending(curve.t)
    if curve.x is not None and not np.size(curve.x):
        raise ValueError("there is nothing to plot, because x is empty")
    x, columns = style.ascending(0 if curve.x is None else curve.x)
    value, error, converged = (
        style.floats(np.broadcast_to(part, np.shape(curve.value))).reshape(np.size(curve.t), -1)[rows][
            :, columns
        ]
        for part in (curve.value, curve.error, curve.converged)
    )
    ax = style.axes(ax)
    if curve._log and (value > error).any():
        ax.set_yscale("log")
        value = np.where(value > error, value, np.nan)  # this axis would magnify noise into a false floor
    if len(x) > len(t):
        along, names, value, converged = x, [f"$t$ = {time:g}" for time in t], value.T, converged.T
        ax.set_xlabel("$x$")
    else:
        along, names = t, [""] if curve.x is None else [f"$x$ = {point:g}" for point in x]
        style.time_axis(ax, t, log_time)
    for i in np.unique(np.linspace(0, len(names) - 1, _MOST_CURVES).round().astype(int)):
        name = ", ".join(filter(None, (names[i], label)))
        style.curve(ax, along, value[:, i], name or curve.label)
        style.mark_misses(ax, along, value[:, i], converged[:, i] == 0)
    ax.set_ylabel(curve.label)
    if ax.get_legend_handles_labels()[1] != [curve.label]:
        style.legend(ax)
    return ax
