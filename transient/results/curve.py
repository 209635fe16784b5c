"""The answer to a question that is one quantity over time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from transient.files.pickles import stored
from transient.results import tables

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A quantity over time, with its error. A scalar `t` drops the time axis.

    Attributes
    ----------
    t : ndarray
        The times, in the order given.
    value : ndarray
        [time], or [time, x] for a distribution function. ``np.asarray`` and ``float`` give it too.
    error : ndarray
        An estimate of the absolute error, shaped like `value`.
    converged : ndarray
        Whether the error is within the tolerance, shaped like `value`.
    label : str
        What the quantity is.
    x : ndarray or None
        The arguments of a distribution function.
    """

    t: Any
    value: Any
    error: Any
    converged: Any
    label: str
    x: Any = None
    _log: bool = False  # whether `plot` takes a logarithmic axis for the value

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy or None)

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        where = tables.times_text(self.t)
        if self.x is not None:
            where += (
                f", x = {np.asarray(self.x).item():g}" if np.size(self.x) == 1 else f", {np.size(self.x):,} x"
            )
        if np.size(self.value) == 1:
            where += f", value {np.asarray(self.value, float).item():.6g}"
        return f"<Curve of {self.label}: {where}; {tables.verdict(self.converged, self.error, 'points')}>"

    def to_pandas(self) -> "pandas.DataFrame":
        """One row per value, with the columns t, x (if there is one), value, error and converged.

        Examples
        --------
        >>> from transient import MM1
        >>> list(MM1(arrival_rate=1, service_rate=2).busy_period([1, 2]).to_pandas())
        ['t', 'value', 'error', 'converged']
        """
        columns = {"t": np.repeat(self.t, 1 if self.x is None else np.size(self.x))}
        if self.x is not None:
            columns["x"] = np.tile(np.ravel(self.x), np.size(self.t))
        for name in ("value", "error", "converged"):
            columns[name] = np.broadcast_to(getattr(self, name), np.shape(self.value)).ravel()
        return tables.data_frame(columns)

    def plot(
        self, ax: "Axes | None" = None, *, label: str | None = None, log_time: bool | None = None
    ) -> "Axes":
        """Draw the value over time, and cross out any that did not converge.

        A distribution function is drawn along t or x, whichever has more points, for up to six values of the
        other. On a logarithmic axis, values no larger than their error are left out.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, on a new figure one journal column wide.
        label : str, optional
            The curve's name, to tell curves on the same axes apart.
        log_time : bool, optional
            Whether the time axis is logarithmic. By default it is if the times are log-spaced.

        Examples
        --------
        >>> from transient import MM1
        >>> ax = MM1(arrival_rate=1, service_rate=2).busy_period([1, 2]).plot()
        """
        from transient.plots.curves import plot_curve

        parts = self.value, self.error, self.converged
        return plot_curve(self.t, self.x, parts, self.label, self._log, ax, label, log_time)
