"""A check's differences from its reference, against the band that they must stay within."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from transient._plots import style

if TYPE_CHECKING:
    from transient._check import Check

_ROUNDING = 1e-17  # where a difference of zero is drawn on the logarithmic axis


def plot_residuals(check: "Check", ax: Axes | None) -> Axes:
    """Carry out `Check.plot`."""
    t, rows = style.ascending(check.solution.t)
    gap, band = (part[rows] for part in check._nearest_to_band())
    ax = style.axes(ax)
    style.time_axis(ax, t)
    ax.set_yscale("log")
    # At t = 0 both routes return the start, and that zero would only stretch the axis.
    shown = np.where((t == 0) & (gap <= _ROUNDING) & (len(t) > 1), np.nan, np.maximum(gap, _ROUNDING))
    style.curve(ax, t, shown, "worst probability")
    marker = "_" if len(t) == 1 else ""
    ax.plot(t, band, color=style.GREY, linestyle="--", linewidth=0.9, marker=marker, label="allowed")
    if (outside := gap > band).any():
        ax.plot(t[outside], gap[outside], "^", color="#D55E00", markersize=3.5, label="failed")
    style.mark_misses(ax, t, shown, ~check.solution.converged[rows])
    ax.set_ylabel(f"difference from the {'ODE' if check.reference == 'ode' else check.reference}")
    style.legend(ax)
    return ax
