"""The picture of a `Workload`."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from transient._plots import style

if TYPE_CHECKING:
    from transient._models.paired_workload import Workload

_MOST_NAMED = 10


def plot_workload(work: "Workload", ax: Axes | None) -> Axes:
    """Carry out `Workload.plot`."""
    ax = style.axes(ax)
    x, times = np.ravel(work.x), np.ravel(work.t)
    order = x.argsort()
    lines = np.reshape(work.density, (len(times), len(x)))
    for t, line, good in zip(times, lines, np.ravel(work.converged), strict=True):
        name = "equilibrium" if t == np.inf else f"$t$ = {t:g}"
        style.curve(ax, x[order], line[order], name if good else f"{name} (not converged)")
    ax.set(xlabel="workload $x$", ylabel="density $f(x)$")
    if 0 < len(times) <= _MOST_NAMED:
        style.legend(ax)
    return ax
