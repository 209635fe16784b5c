"""Arrays in, axes out. `panels` and `legend` give your own figures the look of the package's."""

from typing import TYPE_CHECKING, Any

from transient.numerics import arguments

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["legend", "panels"]


def panels(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float | None = None,
    sharex: bool = False,
    sharey: bool = False,
) -> Any:
    """Make the axes of a figure that is fit to print.

    It is one journal column wide (3.4 inches), or two (7 inches) if it has several columns of panels. Its
    lines differ in both colour and dashes, and its `savefig` embeds TrueType fonts.

    Parameters
    ----------
    rows, columns : int
        The number of panels down and across.
    height : float, optional
        In inches. By default it grows with `rows`.
    sharex, sharey : bool
        Whether the panels share that axis.

    Returns
    -------
    Axes or array of Axes
        Shaped as by ``matplotlib.pyplot.subplots``. The figure is their ``figure``.

    Examples
    --------
    >>> left, right = panels(1, 2)
    >>> print(left.figure.get_figwidth())
    7.0
    """
    from transient.plots.style import grid

    rows, columns = arguments.whole("rows", rows, least=1), arguments.whole("columns", columns, least=1)
    height = None if height is None else arguments.number("height", height, positive=True)
    return grid(rows, columns, height, sharex=sharex, sharey=sharey)


def legend(ax: "Axes", title: str | None = None) -> None:
    """Put the legend above the axes, where it covers no curve.

    Parameters
    ----------
    ax : Axes
        Whatever it holds with a label is listed, each label once. Valid mathtext is set as such, and any other
        text as typed. As in matplotlib, a label of your own curve that begins with an underscore hides it.
    title : str, optional
        A line above the entries.

    Examples
    --------
    >>> ax = panels()
    >>> lines = ax.plot([0, 1], [0, 1], label="measured")
    >>> legend(ax)
    """
    from transient.plots import style

    style.legend(style.axes(ax), title)
