"""The picture of simulated `Paths`."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from transient._plots import style

if TYPE_CHECKING:
    from transient._simulation import Paths

_MOST_NAMED, _MOST_DRAWN = 3, 10


def plot_paths(paths: "Paths", ax: Axes | None, workload: bool) -> Axes:
    """Carry out `Paths.plot`."""
    t, columns = style.ascending(paths.t)
    values = (paths.workload if workload else paths.level).reshape(len(paths.level), -1)[:, columns]
    ax = style.axes(ax)
    steps = "default" if workload else "steps-post"
    if len(values) <= _MOST_NAMED:
        for number, path in enumerate(values, 1):
            style.curve(ax, t, path, f"path {number}").set_drawstyle(steps)  # type: ignore[arg-type]
    else:
        drawn = values[:_MOST_DRAWN]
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
