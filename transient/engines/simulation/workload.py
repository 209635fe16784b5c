"""The workload along a simulated path of a single server.

Customers leave in order of arrival, and later ones do not delay them. So the workload at time t is the time
from t to the departure of the last one then present, which is read off the path itself. Those still present
at the last time are served by the same rules with no arrivals. Where the clock is the service time,
only the time in which it runs counts, since a server that waits for a threshold might otherwise never start.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from transient.engines.simulation.walk import MOST_STEPS, Stay, Table, Walk, latest
from transient.model.rules import Clock, Rules

_LEVELS_READ = 2000  # at each end of the levels whose rules can differ


def workload(rules: Rules, t: NDArray, walk: Walk, rng: "np.random.Generator", together: int) -> NDArray:
    """The workload[path, time] of the paths that `walk` takes through the ascending times t."""
    if len(rules.clocks) > 1:
        raise _refuse("there are several clocks")
    timed = any(map(rules.serves, rules.clocks))
    if not timed:
        _require_one_server(rules)
    table, paths = Table(rules), len(walk.level)
    counts = table.running >= 0 if timed else np.ones(len(rules.phases), bool)
    worked, served = np.zeros(paths), np.zeros(paths, int)
    # At the first time of each stay: the number of the last customer present, and the time worked as a + b·t.
    marks = np.full((3, paths, len(t)), np.nan)
    departures = []

    def advance(stay: Stay, duration: NDArray) -> tuple[NDArray, NDArray]:
        """Count the stays' work and departures. Returns the number served and the time worked before each."""
        left = stay.next_level < stay.level
        count, time = served[stay.path] + stay.earlier(left), worked[stay.path] + stay.earlier(duration)
        departures.append((stay.path[left], count[left] + 1, (time + duration)[left]))
        last = slice(-1, None) if stay.serial else slice(None)
        served[stay.path[last]], worked[stay.path[last]] = (count + left)[last], (time + duration)[last]
        return count, time

    for stay in walk.stays(table, t, rng, together=together):
        slope, seen = counts[stay.phase] & (stay.level > 0), stay.stop > stay.first
        count, time = advance(stay, slope * (stay.end - stay.begin))
        mark = np.array([count + stay.level, time - slope * stay.begin, slope])
        marks[:, stay.path[seen], stay.first[seen]] = mark[:, seen]
    if not timed:
        walk.ring[:] = np.inf
    for stay in walk.stays(
        Table(_draining(rules, timed)), np.array([np.inf]), rng, float(t[-1]), 2 * MOST_STEPS
    ):
        if not stay.level.any():
            break
        advance(stay, np.where(stay.level > 0, stay.end - stay.begin, 0))

    offsets = np.cumsum(served + 1) - served - 1
    worked_at_departure = np.zeros(served.sum() + paths)
    for path, number, when in departures:
        worked_at_departure[offsets[path] + number] = when
    last, intercept, slope = np.take_along_axis(marks, latest(~np.isnan(marks[0]))[None], axis=2)
    return np.maximum(worked_at_departure[offsets[:, None] + last.astype(int)] - intercept - slope * t, 0)


def _draining(rules: Rules, timed: bool) -> Rules:
    """The rules of a server that works off its queue while no one comes."""
    if timed:
        clock = Clock(rules.laws[0], rules.phases, lambda n, phase: [(max(n - 1, 0), phase, 1)])
        return replace(rules, moves=lambda *_: (), clocks=(clock,), vectorised=False)

    def moves(n: int, phase: Hashable) -> Iterator[tuple[int, Hashable, float]]:
        return (move for move in rules.moves(n, phase) if n and move[0] <= n)

    return replace(rules, moves=moves, clocks=())


def _refuse(reason: str) -> ValueError:
    return ValueError(
        "workload is defined for one server that serves one at a time, unaffected by later arrivals, "
        f"but here {reason}; use level instead"
    )


def _require_one_server(rules: Rules) -> None:
    """Refuse rules under which a path does not tell how long those present would take on their own."""
    top = rules.capacity if rules.capacity is not None else (rules.repeats_from or _LEVELS_READ) + 2
    levels = {*range(1, min(top, _LEVELS_READ) + 1), *range(max(top - _LEVELS_READ, 1), top + 1)}
    # For each (n, phase): the rates of the moves that are not arrivals, by (fall, phase).
    others: dict[tuple[int, Hashable], dict[tuple[int, Hashable], float]] = {}
    switching = False
    for n in sorted(levels):
        for phase in rules.phases:
            others[n, phase] = defaultdict(float)
            moves = [move for move in rules.moves(n, phase) if move[2] > 0]
            switching |= any(ring[1] != phase for ring in rules.rings(n, phase))
            for level, to_phase, rate in moves:
                if level < n - 1:
                    raise _refuse(f"level {n} falls to {level} at once")
                if level > n:
                    switching |= to_phase != phase
                elif (level, to_phase) != (n, phase):
                    others[n, phase][n - level, to_phase if level else None] += rate
    service = {state: sum(r for (fall, _), r in rates.items() if fall) for state, rates in others.items()}
    for (n, phase), rate in service.items():
        if not math.isclose(rate, service[1, phase]):
            raise _refuse(f"the rate of service differs between levels 1 and {n}")
    if all(rate and math.isclose(rate, service[1, rules.phases[0]]) for rate in service.values()):
        return
    if switching:
        raise _refuse("an arrival changes the phase, and with it the rate of service")
    for (n, phase), rates in others.items():
        model = others[top, phase]
        if any(not math.isclose(rates[key], model[key]) for key in {*rates, *model} if n > 1 or not key[0]):
            raise _refuse(f"the phase changes differently at levels {n} and {top}")
    serving = {phase for phase in rules.phases if top and service[1, phase]}
    for _ in rules.phases:
        serving |= {p for p in rules.phases if top and any(others[1, p][0, to] for to in serving)}
    if top and (stuck := [phase for phase in rules.phases if phase not in serving]):
        raise _refuse(f"no one is ever served from phase {stuck[0]!r}")
