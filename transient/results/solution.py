"""The result of `solve`."""

import math
import os
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.results import tables
from transient.results.steady import Source, SteadyState

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from transient.plots.levels import Levels

PROMISED = 1000  # times tol: the relative error beyond which a moment is reported as a miss


@stored
class Moments(NamedTuple):
    """Arrays over time."""

    mean: NDArray
    variance: NDArray
    mean_error: NDArray
    variance_error: NDArray

    @property
    def relative_error(self) -> NDArray:
        """The larger of the two errors, each over its moment or over one if that is larger."""
        return np.maximum(
            self.mean_error / np.maximum(self.mean, 1), self.variance_error / np.maximum(self.variance, 1)
        )


def moments_of_levels(p: NDArray, error: NDArray) -> Moments:
    """The moments of p[time, n], which holds the whole distribution."""
    n = np.arange(p.shape[1])
    mean = p @ n
    variance = np.maximum(np.einsum("tn,tn->t", p, (n - mean[:, None]) ** 2), 0)
    return Moments(np.maximum(mean, 0), variance, error * len(n), error * len(n) ** 2)


def known_moments(*parts: NDArray) -> Moments:
    """The moments, for a `Deferred` call that has nothing left to work out."""
    return Moments(*parts)


def gathered_moments(count: int, finders: Iterable[tuple[NDArray, Callable[[], Moments]]]) -> Moments:
    """The moments at `count` times, from a call for each set of rows."""
    moments = np.zeros((4, count))
    for rows, find in finders:
        moments[:, rows] = find()
    return Moments(*moments)


def tail_of(joint: NDArray) -> NDArray:
    """What joint[time, n, phase] lacks to sum to one."""
    size = math.prod(joint.shape[1:])
    return 1 - joint.reshape(len(joint), size) @ np.ones(size, int if joint.dtype == object else float)


def levels_needed(joint: NDArray, tail: float) -> int:
    """How many levels it takes to leave out less than `tail` at every time."""
    if not len(joint):
        return 1
    # Only the levels above the last whose own probability is too large need to be summed.
    large = np.flatnonzero(~(joint.max(axis=0) < 2 * tail))
    least = int(large[-1]) // joint.shape[2] if len(large) else 0
    beyond = np.cumsum(joint[:, :least:-1].sum(axis=2), axis=1).max(axis=0)
    needed = np.flatnonzero(~(beyond < tail))
    return joint.shape[1] - int(needed[0]) if len(needed) else least + 1


def trimmed(joint: NDArray, tail: float) -> NDArray:
    """A copy on those levels."""
    return joint[:, : levels_needed(joint, tail)].copy()


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The distribution of the level over time, as `solve` returns it. A scalar `t` drops the time axis.

    Attributes
    ----------
    t : ndarray
        The times, in the order given.
    phases : tuple
        The names of the phases.
    method : str
        The route taken: "euler", "talbot", "ode" or "uniformisation". A `Schedule` joins those of its steps, as in
        "euler+ode".
    tol : float
        The tolerance that applied.
    p : ndarray
        [time, n]: the probability of n in the system. Never negative.
    joint : ndarray
        [time, n, phase].
    tail : ndarray
        [time]: the probability of more than the last level.
    mean, variance : ndarray
        [time]: of the whole distribution, however many levels are listed. They are computed on first use,
        and an `AccuracyWarning` says so if an error may exceed 1000 times `tol`, relative to values above one.
    error : ndarray
        [time]: an estimate of the largest absolute error in a probability; a bound, by uniformisation.
    converged : ndarray
        [time]: whether `error` is within `tol`.
    escaped : ndarray or None
        [time]: the probability that left the truncated forward equations, if any were solved. It is part of
        `error`.
    """

    t: Any
    phases: tuple[Hashable, ...]
    method: str
    tol: float
    joint: NDArray
    tail: Any
    error: Any
    escaped: Any
    _queue: Source | Any
    _find_moments: Callable[[], Moments]

    @cached_property
    def p(self) -> NDArray:
        return tables.sum_phases(self.joint)

    @property
    def converged(self) -> Any:
        return np.less_equal(self.error, self.tol)

    @cached_property
    def _moments(self) -> Moments:
        return self._find_moments()

    @property
    def mean(self) -> Any:
        return self._moments.mean if np.ndim(self.t) else self._moments.mean[0]

    @property
    def variance(self) -> Any:
        return self._moments.variance if np.ndim(self.t) else self._moments.variance[0]

    @property
    def _mean_converged(self) -> NDArray[np.bool_]:
        """[time], even for one time: whether the mean is as accurate as promised."""
        mean, error = np.asarray(self._moments.mean, float), np.asarray(self._moments.mean_error, float)
        return error <= PROMISED * float(self.tol) * np.maximum(mean, 1)

    def _limit(self, n_max: int | None) -> SteadyState | None:
        """The steady state that the solution tends to, if there is just one."""
        try:
            return self._queue.steady_state(n_max) if hasattr(self._queue, "steady_state") else None
        except ValueError:  # no reason to withhold the curves
            return None

    def _levels(self) -> "Levels":
        from transient.plots.levels import Levels

        return Levels.in_order(self.t, self.joint, self.tail, self.converged, self.phases)

    def _columns(self) -> dict[str, NDArray]:
        p = self.p.reshape(-1, self.p.shape[-1])
        columns = {"t": self.t, **{f"p_{n}": column for n, column in enumerate(p.T)}}
        columns |= {"tail": self.tail, "mean": self.mean, "error": self.error}
        return {name: np.reshape(column, -1) for name, column in columns.items()}

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row per time, with the columns t, p_0, p_1, …, tail, mean and error, at full precision.

        Parameters
        ----------
        path : str or Path
            The file. If writing fails, one that exists is left as it was.

        Examples
        --------
        >>> import tempfile
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     queue.solve([1, 10]).to_csv(f"{folder}/queue.csv")
        """
        from transient.files.writing import write_files

        write_files({path: partial(tables.write_csv, self._columns())})

    def to_pandas(self) -> "pandas.DataFrame":
        """The table of `to_csv` as a DataFrame. It needs pandas.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> list(queue.solve([1, 10], n_max=1).to_pandas())
        ['t', 'p_0', 'p_1', 'tail', 'mean', 'error']
        """
        return tables.data_frame(self._columns())

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        levels: int | Iterable[int] | None = None,
        phases: Hashable | Iterable[Hashable] | None = None,
        steady: bool = True,
        label: str | None = None,
        log_time: bool | None = None,
    ) -> "Axes":
        """Draw probabilities over time, and cross out any that did not converge.

        With one time, and neither `levels` nor `phases`, draw the distribution at that time.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, on a new figure one journal column wide.
        levels : int or sequence, optional
            By default 0 to 3, or, if the probability is elsewhere, a few levels that it passes through.
        phases : phase or sequence, optional
            With `levels`, draw each level in each of these phases. Alone, draw each phase's probability.
        steady : bool
            Whether to draw each curve's steady state, if there is one, as a thin line.
        label : str, optional
            Added to each curve's name, to tell solutions on the same axes apart.
        log_time : bool, optional
            Whether the time axis is logarithmic. By default it is if the times are log-spaced.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> ax = queue.solve(range(20)).plot(levels=0, phases=["on", "off"])
        """
        from transient.plots.levels import plot_levels

        return plot_levels(
            self._levels(), self._limit if steady else None, ax, levels, phases, label, log_time
        )

    def plot_mean(
        self,
        ax: "Axes | None" = None,
        *,
        band: tuple[float, float] | None = (0.05, 0.95),
        steady: bool = True,
        label: str | None = None,
        log_time: bool | None = None,
    ) -> "Axes":
        """Draw the mean level over time, inside a band between two quantiles of the level.

        Parameters
        ----------
        ax, log_time
            As for `plot`.
        band : (float, float) or None
            The quantiles. Where one lies in the tail, the band is hatched from the last level up.
        steady : bool
            Whether to draw the steady mean, if there is one within four times the height of the rest.
        label : str, optional
            The curve's name.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> ax = queue.solve(range(20), initial=10).plot_mean(band=(0.25, 0.75))
        """
        from transient.plots.spread import plot_mean

        end = self._limit(0) if steady else None
        mean = self._moments.mean, self._mean_converged, None if end is None else end.mean
        return plot_mean(self._levels(), *mean, ax, band, label, log_time)

    def plot_heatmap(
        self, ax: "Axes | None" = None, *, phase: Hashable | None = None, log_time: bool | None = None
    ) -> "Axes":
        """Draw the probability of every level at every time, on a logarithmic scale of colour.

        Parameters
        ----------
        ax, log_time
            As for `plot`.
        phase : optional
            Draw the probabilities of the levels in this phase alone.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> ax = queue.solve(range(20), initial=10).plot_heatmap()
        """
        from transient.plots.spread import plot_heatmap

        return plot_heatmap(self._levels(), ax, phase, log_time)

    def _summary(self) -> str:
        times, verdict = tables.times_text(self.t), tables.verdict(self.converged, self.error)
        return f"Solution: {times}, levels 0..{self.joint.shape[-2] - 1}, by {self.method}; {verdict}"

    def __repr__(self) -> str:
        return f"<{self._summary()}>"

    def _repr_html_(self) -> str:
        """A corner of the table. The mean is left out, because it would take an inversion."""
        joint = self.joint.reshape(-1, *self.joint.shape[-2:])
        t, error, converged = (np.reshape(part, -1) for part in (self.t, self.error, self.converged))
        levels = range(min(joint.shape[1], 5))
        more = ["…"] * (joint.shape[1] > len(levels))
        cells = [["t", *(f"p_{n}" for n in levels), *more, "error", "converged"]]
        for i in tables.glimpse(len(t), 8):
            if i is None:
                cells.append(["⋮"] * len(cells[0]))
                continue
            p = [f"{float(joint[i, n].sum()):.6f}" for n in levels]
            cells.append(
                [f"{float(t[i]):g}", *p, *more, f"{float(error[i]):.1e}", "yes" if converged[i] else "NO"]
            )
        return tables.as_html(self._summary(), cells)


def assemble(
    source: Any,
    t: NDArray,
    joint: NDArray,
    error: NDArray,
    tol: float,
    method: str,
    moments: Callable[[], Moments],
    escaped: NDArray | None = None,
    tail: NDArray | None = None,
) -> Solution:
    """Make the `Solution` from joint[time, n, phase], which is clipped in place. A 0-d t drops the time axis."""
    tail = (tail_of(joint) if tail is None else tail).clip(0, 1)
    joint.clip(0, 1, out=joint)
    rows = 0 if t.ndim == 0 else slice(None)
    lost = None if escaped is None else escaped[rows]
    return Solution(
        t[()], source.phases, method, tol, joint[rows], tail[rows], error[rows], lost, source, moments
    )
