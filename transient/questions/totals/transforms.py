"""Totals from a model's transform: a quantity with the transform F(s) has the integral with F(s)/s.

A period is a difference of two such integrals. Where it is so short and late that too few digits are left, the
quantity itself is inverted, and integrated by quadrature.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from transient.engines.inversion.curves import invert_measures
from transient.engines.inversion.levels import flat_transform, invert_levels
from transient.engines.inversion.moments import invert_moments
from transient.laws import Law
from transient.model.base import Model, Station, Traffic
from transient.model.limits import check_size
from transient.numerics.progress import counted
from transient.numerics.series import jet
from transient.questions.totals.quadrature import integral
from transient.questions.totals.sums import Sums, at_work
from transient.questions.waiting.cdf import one_server
from transient.results.solution import PROMISED

_FINEST = 1e-12, 1e-9  # that an inversion is asked for: with smooth laws, and with others
_MOST_CUTS = 200  # multiples of a lattice at which the kinks in a wait are still sharp


class _Averages:
    """Averages over the periods, of the quantities that follow from one start."""

    def __init__(self, queue: Model, start: NDArray, edges: NDArray, tol: float) -> None:
        self.queue, self.start, self.edges, self.tol, self.lengths = queue, start, edges, tol, np.diff(edges)
        self.finest = _FINEST[not all(law._smooth for law in queue._rules.laws)]

    def of(
        self,
        transform: Callable[[NDArray], NDArray],
        size: int,
        top: int = 0,
        *,
        relative: bool = False,
        pointwise: bool = True,
    ) -> tuple[NDArray, NDArray]:
        """[period, component] for a transform [component, node] on the levels up to `top`, and the errors [period].

        Those are `relative` to values above one, or else the quantity lies in [0, 1].
        """
        invert = partial(invert_measures, self.queue, self.start, top, relative=relative)
        edges, lengths, zero = self.edges, self.lengths, np.zeros(size)
        unit = lengths.min() if relative else edges[-1]
        aim = max(self.tol * lengths.min() / edges[-1] / 8, min(self.finest, self.tol / 8))
        sums, wrong = invert(lambda s: transform(s) / (s * unit), zero, edges, aim)
        value = np.diff(sums, axis=0) * unit / lengths[:, None]
        error = ((wrong[1:] + wrong[:-1]) * unit / lengths[:, None] / np.maximum(np.abs(value), 1)).max(
            axis=1
        )

        def at(t: NDArray) -> tuple[NDArray, NDArray]:
            found, missed = invert(transform, zero, t, self.tol / 8)
            return found, missed.max(axis=1)

        for i in np.flatnonzero(~(error <= self.tol / 2) & (edges[:-1] > lengths) & pointwise).tolist():
            scale = lengths[i] * max(np.abs(value[i]).max(), 1)
            total, missed = integral(at, edges[i : i + 2].tolist(), 0, self.tol * scale / 8)
            if not missed / scale >= error[i]:
                value[i], error[i] = total / lengths[i], missed / scale
        return value, error

    def joint(self) -> tuple[NDArray, NDArray]:
        """The shares of time [period, n, phase], on levels that leave out no more than their errors [period]."""
        queue, start, tol = self.queue, self.start, self.tol
        top = max(invert_levels(queue, self.edges[-1:], start, None, tol / 4)[0].shape[1], len(start)) + 8
        while True:
            top = min(top, queue._rules.capacity or top)
            check_size(len(self.edges), top + 1, start.shape[1], what="periods")
            value, error = self.of(
                partial(flat_transform, top, queue, start), (top + 1) * start.shape[1], top
            )
            beyond = 1 - value.sum(axis=1)
            if top == queue._rules.capacity or not (beyond > np.maximum(tol / 4, 2 * error)).any():
                return value.reshape(len(value), top + 1, -1), np.maximum(error, beyond)
            top += top // 2 + 16


def by_transforms(
    queue: Model, edges: NDArray, start: NDArray, within: float | None, tol: float
) -> list[Sums]:
    """The sums of the periods."""
    averages = _Averages(queue, start, edges, tol)
    lengths, (joint, error) = averages.lengths, averages.joint()
    loose = _Averages(queue, start, edges, tol * PROMISED**0.5)
    mean, missed = loose.of(lambda s: queue._moments(s, start)[:1], 1, relative=True)
    time, error = joint * lengths[:, None, None], np.maximum(error, missed / PROMISED)
    sums = [Sums(row.sum(axis=1), level) for row, level in zip(time, mean[:, 0] * lengths, strict=True)]
    columns: dict[str, NDArray] = {}
    if (traffic := queue._traffic) is not None:
        busy, staff = at_work(traffic, *joint.shape[1:])
        arrived, blocked, missed = _arrivals(averages, traffic, time)
        columns |= {"busy": (time * busy).sum(axis=(1, 2)), "on_duty": staff.max() * lengths}
        columns, error = columns | {"arrived": arrived, "blocked": blocked}, np.maximum(error, missed)
    if (station := queue._station) is not None and station.arrival_rate:
        wait, missed = _mean_wait(loose, station)
        columns["waited"], error = wait * columns["arrived"], np.maximum(error, missed / PROMISED)
        if within is not None:
            answered, missed = _answered(averages, station, within)
            columns["answered"], error = answered * columns["arrived"], np.maximum(error, missed)
    for i, one in enumerate(sums):
        vars(one).update({name: column[i] for name, column in columns.items()}, error=error[i])
    return sums


def _arrivals(averages: _Averages, traffic: Traffic, time: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """How many arrive and how many are blocked in each period, and the error of that share."""
    queue, lengths, rules = averages.queue, averages.lengths, averages.queue._rules
    arrived, error = (time.sum(axis=1) * traffic.rate).sum(axis=1), np.zeros(len(lengths))
    if np.ndim(traffic.rate) == 0:
        arrived = traffic.rate * lengths
    if (law := traffic.renewal) is not None:
        density, error = averages.of(partial(_renewals, law), 1, relative=True, pointwise=not law._has_atoms)
        counts, error = density[:, 0] * lengths / law.mean, error / (1 if rules.capacity else PROMISED)
        arrived = arrived + np.where(counts > averages.tol * lengths / law.mean, counts, 0)
    if rules.capacity is None:
        return arrived, 0 * arrived, error
    moves = rules.listed_moves.below(time.shape[1])
    flows, jumps = time[:, moves.level, moves.state] * moves.rate, moves.to_level - moves.level
    if law is None:
        return arrived, arrived - flows @ jumps.clip(0), error
    # Those let in have either left, which takes a move, or are still there.
    moments = invert_moments(queue, averages.edges, averages.start, averages.finest)
    missed = (moments.mean_error[1:] + moments.mean_error[:-1]) / np.where(arrived > 0, arrived, math.inf)
    return arrived, arrived - np.diff(moments.mean) - flows @ (-jumps).clip(0), error + missed


def _renewals(law: Law, s: NDArray) -> NDArray:
    """The transform of the rate of renewals, in units of its limit."""
    return (law.mean * law._transform(s) / (s * law._survival_transform(s)))[None]


def _mean_wait(averages: _Averages, station: Station) -> tuple[NDArray, NDArray]:
    """The average workload of one server. It grows by the load, and falls at slope 1 unless the system is empty."""
    queue, start, mean = averages.queue, averages.start, station.service.mean
    if mean == math.inf:
        return math.inf + averages.lengths, 0 * averages.lengths
    first = jet(start.sum(axis=1))[1]

    def workload(s: NDArray) -> NDArray:
        empty = queue._transform(s, start, 0)[0].sum(axis=0)
        return ((first + ((station.arrival_rate * mean - 1) / s + empty) / mean) / s)[None]

    value, error = averages.of(workload, 1, relative=True)
    return mean * value[:, 0], error


def _answered(averages: _Averages, station: Station, within: float) -> tuple[NDArray, NDArray]:
    """The average of one server's waiting distribution, whose jumps and kinks lie on the lattice or `within` before."""
    multiples = (station.service._lattice or 0) * np.arange(_MOST_CUTS + len(averages.start))
    kinks, pace, found = (
        np.unique([multiples, multiples - within]),
        10 * (station.arrival_rate + 1 / station.service.mean),
        [],
    )

    def chance(t: NDArray) -> tuple[NDArray, NDArray]:
        value, error = one_server(station, averages.start, t, np.array([within]), averages.tol / 3)
        return value, error[:, 0]

    for low, high in counted(
        pairwise(averages.edges.tolist()), "adding up", "periods", len(averages.lengths)
    ):
        cuts = [low, *kinks[(kinks > low) & (kinks < high)].tolist(), high]
        value, error = integral(chance, cuts, pace / (1 + pace * low), averages.tol * (high - low) / 3)
        found.append((value[0] / (high - low), error / (high - low)))
    return np.array(found)[:, 0], np.array(found)[:, 1]
