"""The result of `staffed`."""

import os
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.files.writing import write_files
from transient.results import tables
from transient.results.totals import Totals, corner

if TYPE_CHECKING:
    import pandas


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The servers for each period, as `Schedule.staffed` returns them.

    Attributes
    ----------
    servers : ndarray of int
        [period].
    schedule : Schedule
        The steps with those servers, cut at the edges of the periods.
    totals : Totals
        Of that schedule, with `answered`, `error` and `converged`.
    share : float
        The target for `totals.answered`.
    """

    servers: NDArray[np.int64]
    schedule: Any
    totals: Totals
    share: float

    def _columns(self) -> dict[str, NDArray]:
        columns = self.totals._columns()
        return {"from": columns["from"], "to": columns["to"], "servers": self.servers} | columns

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `totals`, with a column for the servers.

        Parameters
        ----------
        path : str or Path
            The file. If writing fails, one that exists is left as it was.

        Examples
        --------
        >>> import tempfile
        >>> from transient import MM1, Schedule
        >>> plan = Schedule([(2, MM1(arrival_rate=3, service_rate=1))]).staffed([0, 1, 2], within=0.1, share=0.8)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     plan.to_csv(f"{folder}/plan.csv")
        """
        write_files({path: partial(tables.write_csv, self._columns())})

    def to_pandas(self) -> "pandas.DataFrame":
        """The table of `to_csv` as a DataFrame. It needs pandas.

        Examples
        --------
        >>> from transient import MM1, Schedule
        >>> plan = Schedule([(2, MM1(arrival_rate=3, service_rate=1))]).staffed([0, 1, 2], within=0.1, share=0.8)
        >>> list(plan.to_pandas())[:3]
        ['from', 'to', 'servers']
        """
        return tables.data_frame(self._columns())

    def plot(self, axes: Any = None) -> Any:
        """Draw the demand, the staff and the share answered in time, one above the other. Returns the three Axes.

        Parameters
        ----------
        axes : three Axes, optional
            Where to draw, as from ``transient.plots.panels(3)``. By default, on a new figure.

        Examples
        --------
        >>> from transient import MM1, Schedule
        >>> plan = Schedule([(2, MM1(arrival_rate=3, service_rate=1))]).staffed([0, 1, 2], within=0.1, share=0.8)
        >>> demand, staff, answered = plan.plot()
        """
        from transient.plots.periods import plot_plan

        edges = self.totals.between
        return plot_plan(
            edges, self.totals.arrivals / np.diff(edges), self.servers, self.totals.answered, self.share, axes
        )

    def __repr__(self) -> str:
        return f"<Plan: {self.servers.min():,} to {self.servers.max():,} servers in {self.totals._summary()}>"

    def _repr_html_(self) -> str:
        return tables.as_html(repr(self)[1:-1], corner(self._columns()))
