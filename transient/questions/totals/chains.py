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

import numpy as np
from numpy.typing import NDArray

from transient.engines.stepping.line import Line, served_within
from transient.engines.stepping.march import handed_on, march, share_of
from transient.engines.stepping.step import Step, stacked
from transient.engines.stepping.timeline import Timeline
from transient.model.base import Model
from transient.numerics.progress import Progress
from transient.numerics.series import padded
from transient.questions.totals.quadrature import integral
from transient.questions.totals.sums import Sums, at_work
from transient.results.solution import PROMISED

_COUNTLESS = 1e100  # stands for infinitely many servers in a sum
_FOLLOWED = 1e-15  # the least share of a period's arrivals that is still followed


def _rewards(model: Model, levels: int) -> NDArray:
    """[reward, level, state]: the rates of arriving, being blocked, work, duty, waiting and giving up."""
    traffic, chain, station = model._traffic, model._chain, model._station
    rates = np.zeros((0 if traffic is None else 6, levels, chain.width))
    if traffic is None:
        return rates
    arriving, blocked, busy, on_duty, waiting, leaving = rates
    phases, capacity = len(chain.rules.phases), chain.rules.capacity
    arriving[:] = (np.zeros(phases) + traffic.rate)[chain.phase_of]
    if traffic.renewal is not None and traffic.renewal._phase_type is not None:
        arriving -= np.tile(traffic.renewal._phase_type[1].sum(axis=1), phases)
    if capacity is not None and station is not None:
        blocked[capacity:] = station.arrival_rate
    elif capacity is not None:
        moves = chain.transitions(levels)
        rises = moves.rate * (moves.to_level - moves.level).clip(0)
        blocked[:] = arriving - np.bincount(moves.ends(chain.width)[0], rises, blocked.size).reshape(
            levels, -1
        )
    working, staff = at_work(traffic, levels, phases)
    busy[:], on_duty[:] = working[:, chain.phase_of], np.minimum(staff, _COUNTLESS)[:, chain.phase_of]
    if station is not None:
        waiting[:] = np.arange(levels)[:, None] - busy
        leaving[:] = station.abandonment_rate * waiting
    return rates


def _let_in(step: Step) -> slice:
    return slice(step.chain.rules.capacity)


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
    traffic = step.model._traffic
    assert traffic is not None
    busy, staff = at_work(traffic, levels, len(step.chain.rules.phases))
    above = padded(states[:0:-1].cumsum(axis=0)[::-1], levels)
    return above * ((busy >= staff) & traffic.working)[:, step.chain.phase_of]


class _Waiting:
    """Those who still wait, as [period, level, state], for the periods in which any of them arrived."""

    def __init__(self, width: int) -> None:
        self.periods, self.vectors = list[Sums](), np.zeros((0, 1, width))

    def follow(self, step: Step, newcomers: tuple[Sums, NDArray, NDArray] | None = None) -> None:
        """Go through a step, in which a period's arrivals may come while the states go from the first to the last."""
        levels = max([self.vectors.shape[1], *(len(states) for states in (newcomers or (0,))[1:])])  # type: ignore[arg-type]
        line, signs = Line(step, levels), np.ones(len(self.periods))
        if line.servers == levels:
            self.periods, self.vectors = [], self.vectors[:0, :1]
            return
        vectors = padded(self.vectors.swapaxes(0, 1), levels).swapaxes(0, 1).copy()
        if newcomers:
            if not self.periods or self.periods[-1] is not newcomers[0]:
                self.periods.append(newcomers[0])
                vectors, signs = (
                    np.concatenate([vectors, np.zeros((1, *vectors.shape[1:]))]),
                    np.append(signs, 1),
                )
            vectors[-1], signs[-1] = _queue(step, newcomers[1], levels) - vectors[-1], -1
        vectors[:, : line.servers] = 0
        after, waited = line.carry(vectors, 0 * signs, np.full(len(signs), step.duration))
        if step.service:
            left = waited * line.abandonment_rate
        else:
            left = (vectors - after).sum(axis=(1, 2)) * any(m._station.abandonment_rate for m in step.models)  # type: ignore[union-attr]
        for sums, sign, wait, gone, mass in zip(
            self.periods, signs, waited, left, np.abs(vectors).sum(axis=(1, 2)), strict=True
        ):
            sums.waited, sums.abandoned = sums.waited + sign * wait, sums.abandoned + sign * gone
            sums.error += _weight(line) * line.error * mass / (sums.arrived or math.inf)
        after[:, : line.servers] = 0
        if newcomers:
            after[-1] = _queue(step, newcomers[2], levels) - after[-1]
        least = [_FOLLOWED * sums.arrived or math.inf for sums in self.periods]
        kept = np.abs(after).sum(axis=(1, 2)) > least
        self.periods = [sums for sums, keep in zip(self.periods, kept, strict=True) if keep]
        self.vectors = after[kept, : np.flatnonzero(after[kept].any(axis=(0, 2))).max(initial=0) + 1]

    def finish(self, timeline: Timeline, k: int, since: float, tol: float) -> None:
        """Follow them from this time in step k until none waits, or none ever stops waiting."""
        while self.periods and not timeline.stalled(k):
            self.follow(timeline[k].part(since, timeline[k].duration - since))
            if self.periods:
                k, since = k + 1, 0.0
                self.vectors = timeline[k].enter(self.vectors, timeline[k - 1])
        for sums, vector in zip(self.periods, self.vectors, strict=True):
            sums.waited += math.inf if vector.sum() > tol * sums.arrived else 0


def _weight(line: Line) -> float:
    """How much an error in those who wait counts: in full for a share, and less for a mean alone."""
    return 1 if line.abandonment_rate or not line.step.service else 1 / PROMISED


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
        self.states, self.before, self._carried = start, timeline[0], 0.0
        if first or since:
            t = np.array([edges[0] - timeline.begins[0]])
            *_, seen = march(timeline.steps, t, start, "auto", self.tol / 8)
            self.states, cut = handed_on(seen.run.states[0], seen.run.error[0], self.tol / 100, start)
            self.before, self._carried = timeline[seen.place], float(seen.run.spread[0]) + cut
        self._strict = share_of(
            self.tol / 8, len(edges) + sum(1 for _ in timeline.stretches(edges[0], edges[-1]))
        )
        self._waiting, found = _Waiting(self.before.chain.width), []
        with Progress("adding up", "periods", len(edges) - 1) as progress:
            for low, high in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
                found.append(sums := Sums(np.zeros(1)))
                for stretch in timeline.stretches(low, high):
                    self._add(sums, *stretch)
                sums.level = float(sums.time_at @ np.arange(len(sums.time_at)))
                sums.on_duty = math.inf if sums.on_duty > _COUNTLESS**0.5 * (high - low) else sums.on_duty
                sums.error += self._carried
                progress.advance()
        if self._waiting.periods:
            k, since = timeline.place(edges[-1])
            self._waiting.vectors = timeline[k].enter(self._waiting.vectors, self.before)
            self._waiting.finish(timeline, k, since, self.tol)
        return found

    def _add(self, sums: Sums, k: int, a: float, b: float) -> None:
        step = self.timeline[k].part(a, b - a)
        start, cuts = step.enter(self.states, self.before), self._near_changes(k, a, b)
        t = np.array([*(cut - a for cut in cuts[:1]), b - a])
        got = step.gather(start, t, self._strict, partial(self._rewards, step))
        self.states, cut = handed_on(got.states[-1], got.spread, self._strict, start)
        self._carried += got.spread + cut
        time_at = padded(got.time.sum(axis=1), max(len(got.time), len(sums.time_at)))
        sums.time_at = time_at + padded(sums.time_at, len(time_at))
        arrived, blocked, busy, on_duty, waited, left, answered = padded(got.earned, 7).tolist()
        sums.arrived, sums.blocked, sums.answered = (
            sums.arrived + arrived,
            sums.blocked + blocked,
            sums.answered + answered,
        )
        sums.busy, sums.on_duty = sums.busy + busy, sums.on_duty + on_duty
        if cuts and arrived > 0:
            correction = partial(self._correction, k, cuts[0], got.states[0])
            value, error = integral(correction, cuts, _pace(step, len(start)), self.tol * arrived / 8)
            sums.answered, sums.error = sums.answered + float(value[0]), sums.error + error / sums.arrived
        if self._fates:
            self._waiting.vectors = step.enter(self._waiting.vectors, self.before)
            if arrived > 0:
                sums.waited, sums.abandoned = sums.waited + waited, sums.abandoned + left
                queues = sum(float(_queue(step, x, len(x)).sum()) for x in (start, self.states))
                weight = 1 if left or not step.service else 1 / PROMISED
                sums.error += weight * (got.spread + cut) * (queues + left) / sums.arrived
            if arrived > 0 or self._waiting.periods:
                self._waiting.follow(step, (sums, start, self.states) if arrived > 0 else None)
        self.before = step

    def _rewards(self, step: Step, model: Model, levels: int) -> NDArray:
        rates = _rewards(model, levels)
        if self.within is not None:
            answered = (rates[0] - rates[1]) * self._usual(step, levels)
            rates = np.concatenate([rates, answered[None]])
        return rates.reshape(len(rates), levels * step.chain.width)

    def _usual(self, step: Step, levels: int) -> NDArray:
        """[level, state]: the chance of being served in time if this step's service lasted; 0 if that varies."""
        if not step.service:
            return np.zeros((levels, step.chain.width))
        if self._chances[0] != step.service or len(self._chances[1]) < levels:
            count = int(min(levels + 32, step.chain.ceiling(levels)))
            chances = Line(step, count).chances(np.array([self.within]))
            self._chances = step.service, chances.reshape(count, -1)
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

    def _correction(self, k: int, first: float, start: NDArray, t: NDArray) -> tuple[NDArray, NDArray]:
        """The rate at which customers arrive who are answered in time, less that under the usual chances."""
        whole = self.timeline[k]
        step = whole.part(first, whole.duration - first)
        runs = [run for _, run in step.advance(start, t - first, None, "auto", self._strict)]
        found, rate = stacked(runs)[:, _let_in(step)], whole.at(_arrival_rate, t)
        found = found[
            :, : np.flatnonzero(np.abs(found).max(axis=(0, 2)) > self._strict / 1e3).max(initial=0) + 1
        ]
        served, error = served_within(self.timeline, k, t, found, np.array([self.within]))
        usual = found.reshape(len(t), -1) @ self._usual(step, found.shape[1]).ravel()
        return (rate * (served[:, 0] - usual))[:, None], rate * (
            error + max(run.spread.max() for run in runs)
        )
