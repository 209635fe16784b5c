"""What all plots share: the page, the line styles, the time axis and the marks of a miss.

The colours are from Okabe and Ito's palette for colour-blind readers. Each has its own dashes, for greyscale.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from transient.plots.figure import PrintFigure, TitleLift
from transient.plots.text import shown

COLUMN, PAGE = 3.4, 7.0  # inches across one and two columns of a journal
FONT = 8  # points
GREY = "0.45"

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = (
    "-",
    (0, (4, 1.4)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (1, 1.2)),
    (0, (8, 1.6)),
    (0, (4, 1, 1, 1, 1, 1)),
    (0, (2, 2)),
)
_FEW_TIMES = 12  # up to here the points are drawn, since a line between them is only a guide


def grid(
    rows: int = 1, columns: int = 1, height: float | None = None, *, pyplot: bool = True, **shared: Any
) -> Any:
    """The axes of a new figure of a journal's width. Without `pyplot`, no window or notebook knows of it."""
    size = (COLUMN if columns == 1 else PAGE, height or 0.5 + 2.1 * rows)
    options: dict[str, Any] = {"figsize": size, "dpi": 150, "layout": "constrained"}
    if pyplot:
        import matplotlib.pyplot as plt

        figure = plt.figure(FigureClass=PrintFigure, **options)
    else:
        figure = PrintFigure(**options)
    # The layout has the last word. These margins only tell `legend` about how wide the axes will be.
    figure.subplotpars.update(left=0.45 / size[0], right=0.99, wspace=0.15)
    axes = figure.subplots(rows, columns, **shared)
    for ax in figure.axes:
        dress(ax)
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_prop_cycle(color=_COLOURS, linestyle=_DASHES, linewidth=[1.2] * len(_COLOURS))
    return axes


def dress(ax: Axes) -> None:
    """Give new axes lettering and rules of a size for print."""
    ax.tick_params(which="both", labelsize=FONT - 1, width=0.6)
    ax.spines[:].set_linewidth(0.6)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(FONT)
        axis.get_offset_text().set_fontsize(FONT - 1)


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or new ones."""
    if ax is None:
        return grid()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib Axes or None, not {ax!r:.60}; give other options by keyword")
    return ax


def _named(artist: Any) -> bool:
    """Matplotlib hides a label that begins with an underscore. One that was given to a plot of ours is a name."""
    return hasattr(artist, "_named") or not str(artist.get_label()).startswith("_")


def suffix(label: object) -> str:
    """What a user's label adds to the name of a curve."""
    return "" if label is None or label == "" else f", {shown(label)}"


def next_style(ax: Axes) -> dict[str, Any]:
    """A colour and dashes that no named curve on the axes has yet."""
    count = sum(line.get_linestyle() != "None" and _named(line) for line in ax.lines)
    lap, place = divmod(count, len(_COLOURS))
    return {"color": _COLOURS[place], "linestyle": _DASHES[(place + lap) % len(_DASHES)], "linewidth": 1.2}


def curve(ax: Axes, x: NDArray, y: NDArray, label: str) -> Line2D:
    """Draw a named curve in the next style."""
    marker = "o" if len(x) <= _FEW_TIMES else ""
    (line,) = ax.plot(x, y, label=label, marker=marker, markersize=2.5, **next_style(ax))
    if label.startswith("_"):
        vars(line)["_named"] = True
    return line


def shade(colour: Any) -> dict[str, Any]:
    """The fill that goes with a curve. It is pale in itself, since EPS has no transparency."""
    return {"color": tuple(0.65 + 0.35 * np.array(to_rgb(colour))), "alpha": 0.5, "linewidth": 0}


def steady_line(ax: Axes, value: float, colour: Any) -> None:
    """Draw the level that a curve tends to."""
    ax.axhline(value, color=colour, linewidth=0.5, linestyle="-", zorder=1, label="_steady state")


def mark_misses(ax: Axes, x: NDArray, y: NDArray, missed: NDArray) -> None:
    """Cross out the points that missed. One with no value to show is crossed out on the x axis."""
    cross: dict[str, Any] = {
        "linestyle": "none",
        "marker": "x",
        "markersize": 4,
        "color": "black",
        "markeredgewidth": 0.8,
        "zorder": 4,
        "label": "not converged",
    }
    drawn = np.isfinite(y) & ((y > 0) | (ax.get_yscale() != "log"))
    if (rows := missed & drawn).any():
        ax.plot(x[rows], y[rows], **cross)
    if (rows := missed & ~drawn).any():
        ax.plot(x[rows], np.zeros(rows.sum()), transform=ax.get_xaxis_transform(), clip_on=False, **cross)


def _entries(ax: Axes) -> dict[str, Any]:
    """The legend's labels with their handles, in the order of drawing."""
    handles = ax.get_legend_handles_labels()[0]
    handles += [line for line in ax.lines if hasattr(line, "_named")]
    order = {id(child): i for i, child in enumerate(ax.get_children())}
    handles.sort(key=lambda handle: order.get(id(handle), len(order)))
    return {shown(handle.get_label()): handle for handle in handles}


def name_curves(ax: Axes, ylabel: str) -> None:
    """Label the y axis, and add a legend unless that would only repeat it."""
    ax.set_ylabel(ylabel)
    if list(_entries(ax)) != [ylabel]:
        legend(ax)


def legend(ax: Axes, title: str | None = None) -> None:
    """Put the legend above the axes, in as few rows as their width allows, and each label once."""
    entries = _entries(ax)
    if any(line.get_label() == "_steady state" and not _named(line) for line in ax.lines):
        entries.setdefault("steady state", Line2D([], [], color=GREY, linewidth=0.5, linestyle="-"))
    if not entries:
        return
    size = 0.88 * float(ax.xaxis.label.get_fontsize())
    room = 0.98 * ax.bbox.width
    for rows in range(1, len(entries) + 1):
        box = ax.legend(
            entries.values(),
            ["?"] * len(entries),
            ncols=-(-len(entries) // rows),
            title=None if title is None else shown(title),
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            frameon=False,
            fontsize=size,
            title_fontsize=size,
            borderaxespad=0.2,
            borderpad=0.2,
            columnspacing=1.1,
            handlelength=2.2,
            handletextpad=0.5,
            labelspacing=0.25,
        )
        for text, label in zip(box.get_texts(), entries, strict=True):
            text.set_text(label)  # only now, as some versions drop one that begins with an underscore
        if box.get_window_extent().width <= room:
            break
    if not any(isinstance(artist, TitleLift) for artist in ax.artists):
        ax.add_artist(TitleLift()).set_clip_on(False)


def floats(values: Any) -> NDArray[np.float64]:
    """The values in double precision, which is all that a picture can show."""
    return np.asarray(values, dtype=float)


def ascending(t: Any) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The distinct times in order, and the row that each came from."""
    times, rows = np.unique(floats(t).reshape(-1), return_index=True)
    if not len(times):
        raise ValueError("there is nothing to plot, because t holds no times")
    return times, rows


def time_axis(ax: Axes, t: NDArray, log: bool | None = None) -> None:
    """Label the axis of the ascending times t, by default logarithmic if that spaces them more evenly."""
    positive = t[t > 0]
    if log is None and not ax.has_data() and len(positive) > 2 and positive[-1] >= 50 * positive[0]:
        steps, ratios = np.diff(positive), np.diff(np.log(positive))
        log = bool(ratios.max() / ratios.sum() < steps.max() / steps.sum())
    if log and len(positive) == len(t):
        ax.set_xscale("log")
    elif log and len(positive):
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive[0])), linscale=0.6)
    ax.set_xlabel("time $t$")
    ax.set_xmargin(0 if len(t) > _FEW_TIMES else 0.03)
