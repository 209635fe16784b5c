"""Totals from the forward equations, through any steps.

Time at each level, arrivals and work are integrals of the distribution. The rest concerns those who wait at a station.

* Let q[k] be the chance that someone waits with k ahead, which is P(N > k) from the servers up. Within a step it
  moves as a `Line` does, and is fed by the arrivals. So those who arrive in a stretch of time are q less what is left
  of the q at its beginning, and they are followed until no one of them waits.
* The share answered in time integrates, over the moment of arrival, the chance of being served within x. That chance
  depends on the state alone, except within x of a change in service, where a quadrature corrects it.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.engines.stepping.line import GONE, Line, served_within
from transient.engines.stepping.march import Carried, handed_on, march
from transient.engines.stepping.step import Gathered, Step
from transient.engines.stepping.timeline import Timeline
from transient.model.base import Model
from transient.numerics.progress import Progress
from transient.numerics.series import padded
from transient.questions.totals.quadrature import integral
from transient.questions.totals.sums import Sums
from transient.results.solution import PROMISED, levels_needed

_COUNTLESS = 1e100  # stands for infinitely many servers in a sum
_FOLLOWED = 1e-15  # the least share of a period's arrivals that is still followed


def _rewards(model: Model, levels: int) -> NDArray:
    """[reward, level, state]: the rates of arriving, being blocked, work, duty, waiting and giving up, and one more."""
    traffic, chain, station = model._traffic, model._chain, model._station
    rates = np.zeros((7, levels, chain.width))
    if traffic is None:
        return rates
    arriving, blocked, busy, on_duty, waiting, leaving, _ = rates
    level, capacity = np.arange(levels)[:, None], chain.rules.capacity
    arriving[:], staff = _by_state(traffic.rate, model), _by_state(traffic.servers, model)
    if traffic.renewal is not None and traffic.renewal._phase_type is not None:
        arriving -= np.tile(traffic.renewal._phase_type[1].sum(axis=1), len(chain.rules.phases))
    if capacity is not None and station is not None:
        blocked[capacity:] = station.arrival_rate
    elif capacity is not None:
        moves = chain.transitions(levels)
        rises = moves.rate * (moves.to_level - moves.level).clip(0)
        blocked[:] = arriving - np.bincount(moves.ends(chain.width)[0], rises, blocked.size).reshape(
            levels, -1
        )
    busy[:], on_duty[:] = (
        np.minimum(level, staff) * _by_state(traffic.working, model),
        np.minimum(staff, _COUNTLESS),
    )
    if station is not None:
        waiting[:] = level - busy
        leaving[:] = station.abandonment_rate * waiting
    return rates


def _by_state(value: Any, model: Model) -> Any:
    """A number, or one for each phase, as one for each state."""
    return value if isinstance(value, int | float) else np.asarray(value)[model._chain.phase_of]


def _arrival_rate(model: Model) -> float:
    assert model._station is not None
    return model._station.arrival_rate


def _pace(step: Step, levels: int) -> float:
    """About the highest rate of events at a station."""
    station = step.model._station
    assert station is not None
    busy = min(station.servers + step.excess, levels)
    return station.arrival_rate + busy * station.service._fastest + (levels - busy) * station.abandonment_rate


def _queue(step: Step, states: NDArray, levels: int) -> NDArray:
    """q[k, state], on so many levels."""
    model, queue = step.model, np.zeros((levels, states.shape[1]))
    traffic, station = model._traffic, model._station
    assert traffic is not None and station is not None
    if len(states) > station.servers + 1:
        first = int(station.servers)
        queue[first : len(states) - 1] = states[:first:-1].cumsum(axis=0)[::-1]
    if states.shape[1] > 1:
        queue *= (np.arange(levels)[:, None] >= _by_state(traffic.servers, model)) * _by_state(
            traffic.working, model
        )
    return queue


class _Waiting:
    """Those who still wait, as [period, level, state], for the periods in which any of them arrived."""

    def __init__(self, width: int) -> None:
        self.periods, self.vectors = list[Sums](), np.zeros((0, 1, width))

    def follow(self, step: Step, current: Sums | None = None, *ends: NDArray) -> None:
        """Go through a step. The `current` period's arrivals come while the states go between these `ends`."""
        periods, levels = self.periods, max([self.vectors.shape[1], *map(len, ends)])
        if (line := Line(step, levels)).servers == levels:
            self.periods, self.vectors = [], self.vectors[:0, :1]
            return
        if current is not None and not (periods and periods[-1] is current):
            periods.append(current)
        vectors = np.zeros((len(periods), levels, line.width))
        vectors[: len(self.vectors), line.servers : self.vectors.shape[1]] = self.vectors[:, line.servers :]
        if current is not None:
            vectors[-1] -= _queue(step, ends[0], levels)
        since = np.zeros(len(periods))
        after, waited = line.carry(vectors, since, since + step.duration, timed=True)
        left = waited * line.abandonment_rate
        if not step.service and any(
            station and station.abandonment_rate for station in (m._station for m in step.models)
        ):
            left = (vectors - after).sum(axis=(1, 2))
        errors = _weight(step) * line.error * np.abs(vectors).sum(axis=(1, 2))
        for sums, wait, gone, error in zip(
            periods, waited.tolist(), left.tolist(), errors.tolist(), strict=True
        ):
            sums.waited, sums.abandoned = sums.waited + wait, sums.abandoned + gone
            sums.error += error / sums.arrived
        after[:, : line.servers] = 0
        if current is not None:
            after[-1] += _queue(step, ends[1], levels)
        masses = np.abs(after).sum(axis=(1, 2)).tolist()
        kept = [i for i, sums in enumerate(periods) if masses[i] > _FOLLOWED * sums.arrived]
        alone = current is not None and kept == [len(periods) - 1]  # and so no more than q
        self.periods, self.vectors = (
            [periods[i] for i in kept],
            after[kept, : len(ends[1]) if alone else levels],
        )

    def finish(self, timeline: Timeline, k: int, since: float, tol: float) -> None:
        """Follow them from this time in step k until none waits, or none ever stops waiting."""
        while self.periods and not timeline.stalled(k):
            self.follow(timeline[k].part(since, timeline[k].duration - since))
            if self.periods:
                k, since = k + 1, 0.0
                self.vectors = timeline[k].enter(self.vectors, timeline[k - 1])
        for sums, vector in zip(self.periods, self.vectors, strict=True):
            sums.waited += math.inf if vector.sum() > tol * sums.arrived else 0


def _weight(step: Step) -> float:
    """How much an error in those who wait counts: in full for the share who give up, and less for a mean alone."""
    station = step.model._station
    return 1 if station and (station.abandonment_rate or not step.service) else 1 / PROMISED


def _miscounted(step: Step, got: Gathered, waited: float, left: float) -> float:
    """The error in the number who wait or give up. Rounding is relative, and other errors may be at any level."""
    station = step.model._station
    assert station is not None
    places = max(len(got.time) - station.servers, 0)
    return got.spread * (2 * waited / step.duration + left) + (got.spread - got.rounding) * places


class Tally:
    """Adds up periods in turn. It holds the `states` in the step `before`, at the last edge so far.

    Without `fates`, it leaves out the waits and who gives up.
    """

    def __init__(self, timeline: Timeline, within: float | None, tol: float, *, fates: bool = True) -> None:
        self.timeline, self.within, self.tol = timeline, within, tol
        self._fates = fates and timeline[0].model._station is not None
        self._chances: tuple[object, NDArray] = None, np.zeros((0, 0))

    def over(self, edges: NDArray, start: NDArray) -> list[Sums]:
        """The sums of the periods, from start[level, state] in the timeline's first step."""
        timeline = self.timeline
        first, since = timeline.place(edges[0])
        count = sum(1 for low, high in pairwise(edges.tolist()) for _ in timeline.stretches(low, high))
        self.states, self.before, self._carried = start, timeline[0], Carried(self.tol / 2, count)
        if first or since:
            t = np.array([edges[0] - timeline.begins[0]])
            *_, seen = march(timeline.steps, t, start, "auto", self.tol / 8)
            self.states, cut = handed_on(seen.run.states[0], seen.run.error[0], self.tol / 1e4, start)
            self.before = timeline[seen.place]
            self._carried.add(float(seen.run.spread[0]) + cut)
        self._waiting, found = _Waiting(self.before.chain.width), []
        with Progress("adding up", "periods", len(edges) - 1) as progress:
            for low, high in pairwise(edges.tolist()):
                found.append(sums := Sums(np.zeros(1)))
                for stretch in timeline.stretches(low, high):
                    self._add(sums, *stretch)
                sums.level = float(sums.time_at @ np.arange(len(sums.time_at)))
                sums.on_duty = math.inf if sums.on_duty > _COUNTLESS**0.5 * (high - low) else sums.on_duty
                sums.error += self._carried.total
                progress.advance()
        if self._waiting.periods:
            k, since = timeline.place(edges[-1])
            self._waiting.vectors = timeline[k].enter(self._waiting.vectors, self.before)
            self._waiting.finish(timeline, k, since, self.tol)
        return found

    def _add(self, sums: Sums, k: int, a: float, b: float) -> None:
        """Add the stretch of step k from a to b after its beginning."""
        cuts, carried = self._near_changes(k, a, b), self._carried
        step = self.timeline[k].part(a, b - a)
        start, t = step.enter(self.states, self.before), np.array([*(cut - a for cut in cuts[:1]), b - a])
        got = step.gather(start, t, carried.strict, carried.swept, partial(self._rewards, step))
        self.states, cut = handed_on(got.states[-1], got.spread, carried.strict, start)
        carried.add(got.spread + cut, got.rounding)
        if len(got.time) > len(sums.time_at):
            sums.time_at = padded(sums.time_at, len(got.time))
        sums.time_at[: len(got.time)] += got.time.sum(axis=1)
        arrived, blocked, busy, on_duty, waited, left, answered = got.earned.tolist()
        sums.arrived, sums.blocked = sums.arrived + arrived, sums.blocked + blocked
        sums.busy, sums.on_duty, sums.answered = (
            sums.busy + busy,
            sums.on_duty + on_duty,
            sums.answered + answered,
        )
        if cuts and arrived > 0:
            correction = partial(
                self._correction, k, step.part(cuts[0] - a, b - cuts[0]), cuts[0], got.states[0]
            )
            value, error = integral(correction, cuts, _pace(step, len(start)), self.tol * arrived / 4)
            sums.answered, sums.error = sums.answered + float(value[0]), sums.error + error / sums.arrived
        if self._fates:
            self._waiting.vectors = step.enter(self._waiting.vectors, self.before)
            if arrived > 0:
                sums.waited, sums.abandoned = sums.waited + waited, sums.abandoned + left
                sums.error += _weight(step) * _miscounted(step, got, waited, left) / sums.arrived
                end = got.states[-1]  # in full, as a level that is left out counts for all who wait there
                self._waiting.follow(
                    step, sums, start, end[: levels_needed(end[None], GONE * min(arrived, 1))]
                )
            elif self._waiting.periods:
                self._waiting.follow(step)
        self.before = step

    def _rewards(self, step: Step, model: Model, levels: int) -> NDArray:
        rates = _rewards(model, levels)
        if self.within is not None:
            rates[-1] = (rates[0] - rates[1]) * self._usual(step, levels)
        return rates.reshape(len(rates), -1)

    def _usual(self, step: Step, levels: int) -> NDArray:
        """[level, state]: the chance of being served in time if this step's service lasted; 0 if that varies."""
        if not step.service:
            return np.zeros((levels, step.chain.width))
        if self._chances[0] != step.service or len(self._chances[1]) < levels:
            chances = Line(step, levels).chances(np.array([self.within]))
            self._chances = step.service, chances.reshape(levels, -1)
        return self._chances[1][:levels]

    def _near_changes(self, k: int, a: float, b: float) -> list[float]:
        """The part of a stretch from which a wait can meet a change in service, cut where it meets another."""
        timeline, within = self.timeline, self.within
        if within is None:
            return []
        cuts, ahead = [] if timeline[k].service else [a], timeline[k].duration
        while ahead - within < b and not timeline.stalled(k):
            k += 1
            if not timeline[k].service or timeline[k].service != timeline[k - 1].service:
                cuts.append(max(ahead - within, a))
            ahead += timeline[k].duration
        return sorted({*cuts, b}) if cuts else []

    def _correction(
        self, k: int, step: Step, first: float, start: NDArray, t: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The rate at which customers arrive who are answered in time, less that under the usual chances.

        The `step` is the part of step k from the time `first`, at which the states are `start`.
        """
        found, spread = step.states(start, t - first, self.tol / 100)
        rate, found = step.at(_arrival_rate, t - first), found[:, : step.chain.rules.capacity]
        found = found[:, : np.flatnonzero(found.max(axis=(0, 2)) > self.tol / 1e5).max(initial=0) + 1]
        served, error = served_within(self.timeline, k, t, found, np.array([self.within]))
        usual = found.reshape(len(t), -1) @ self._usual(step, found.shape[1]).ravel()
        return (rate * (served[:, 0] - usual))[:, None], rate * (error + spread + self.tol / 1e3)
