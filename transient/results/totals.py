"""The result of `totals`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.files.writing import write_files
from transient.numerics import arguments
from transient.results import tables

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_AXES = {
    "mean": "average number in the system",
    "arrivals": "arrivals",
    "blocked": "share",
    "abandoned": "share",
    "answered": "share",
    "mean_wait": "mean wait",
    "utilisation": "share",
}


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Totals:
    """What is expected over each of some periods, as `totals` returns it.

    A figure that has no meaning for the model is None. A share of no arrivals, or of no servers, is NaN.

    Attributes
    ----------
    between : ndarray
        The edges of the periods.
    time_at : ndarray
        [period, n]: the time spent with n in the system.
    mean : ndarray
        [period]: the average number in the system.
    arrivals : ndarray or None
        [period]: how many arrive, whether or not they are let in.
    blocked, abandoned, answered : ndarray or None
        [period]: the shares of those who find no room, who give up before their service begins, and whose service
        begins within `within`, whenever that happens.
    mean_wait : ndarray or None
        [period]: the time until service begins or they give up, over those let in. It is infinite if a share
        above `tol` waits for ever.
    utilisation : ndarray or None
        [period]: the share of the servers' time on duty that is spent serving.
    within : float or None
        The wait that counts as in time.
    tol : float
        The tolerance that applied.
    error : ndarray
        [period]: an estimate of the largest absolute error in a share, or in `time_at` over the period's length.
        That of `mean`, `arrivals` and `mean_wait` is relative, and up to 1000 times as large.
    converged : ndarray
        [period]: whether `error` is within `tol`.
    """

    between: NDArray
    time_at: NDArray
    mean: NDArray
    error: NDArray
    tol: float
    within: float | None = None
    arrivals: Any = None
    blocked: Any = None
    abandoned: Any = None
    answered: Any = None
    mean_wait: Any = None
    utilisation: Any = None

    @property
    def converged(self) -> NDArray[np.bool_]:
        return self.error <= self.tol

    def _figures(self) -> dict[str, NDArray]:
        return {name: getattr(self, name) for name in _AXES if getattr(self, name) is not None}

    def _columns(self) -> dict[str, NDArray]:
        return {"from": self.between[:-1], "to": self.between[1:], **self._figures(), "error": self.error}

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row per period, at full precision: from, to, the figures that are not None, and error.

        Parameters
        ----------
        path : str or Path
            The file. If writing fails, one that exists is left as it was.

        Examples
        --------
        >>> import tempfile
        >>> from transient import MM1
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     MM1(arrival_rate=1, service_rate=2).totals([0, 1, 2]).to_csv(f"{folder}/totals.csv")
        """
        write_files({path: partial(tables.write_csv, self._columns())})

    def to_pandas(self) -> "pandas.DataFrame":
        """The table of `to_csv` as a DataFrame. It needs pandas.

        Examples
        --------
        >>> from transient import MM1
        >>> list(MM1(arrival_rate=1, service_rate=2).totals([0, 1]).to_pandas())[:5]
        ['from', 'to', 'mean', 'arrivals', 'blocked']
        """
        return tables.data_frame(self._columns())

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        figures: str | Iterable[str] | None = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw figures as stairs over the periods, and cross out any that did not converge.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, on a new figure one journal column wide.
        figures : str or sequence of str, optional
            The names of attributes, such as "mean_wait". By default "answered" if there is one, with the shares
            blocked and abandoned unless they are zero; or else "mean".
        label : str, optional
            Added to each curve's name, to tell results on the same axes apart.

        Examples
        --------
        >>> from transient import MM1
        >>> ax = MM1(arrival_rate=1, service_rate=2).totals(range(9)).plot(figures="utilisation")
        """
        from transient.plots.periods import plot_periods

        known = self._figures()
        if figures is None and self.answered is not None:
            figures = ["answered", *(name for name in ("blocked", "abandoned") if (known[name] > 0).any())]
        names = arguments.names(
            "figures", [figures] if isinstance(figures, str) else figures or ["mean"], len(_AXES)
        )
        chosen = [list(known)[arguments.choice("figures", name, list(known))] for name in names]
        series: dict = {
            name.replace("_", " "): np.where(np.isinf(known[name]), np.nan, known[name]) for name in chosen
        }
        axis = ", ".join(dict.fromkeys(_AXES[name] for name in chosen))
        return plot_periods(self.between, series, axis, ~self.converged, ax, label)

    def _summary(self) -> str:
        count, verdict = len(self.mean), tables.verdict(self.converged, self.error, "periods")
        return (
            f"{count:,} period{'s' * (count > 1)} from {self.between[0]:g} to {self.between[-1]:g}; {verdict}"
        )

    def __repr__(self) -> str:
        return f"<Totals: {self._summary()}>"

    def _repr_html_(self) -> str:
        return tables.as_html(f"Totals: {self._summary()}", corner(self._columns()))


def corner(columns: dict[str, NDArray]) -> tables.Cells:
    """The first and last rows of a table, rounded for the eye."""
    rows = tables.glimpse(len(columns["from"]), 12)
    return [list(columns), *(["⋮" if i is None else f"{x[i]:.5g}" for x in columns.values()] for i in rows)]
