"""A schedule with a start: the answers to the questions that cross its changes."""

import math
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.engines.rules.model import Ruled
from transient.engines.stepping.march import march
from transient.engines.stepping.shifts import Shift
from transient.engines.stepping.step import Step
from transient.engines.stepping.timeline import MOST_STEPS, Timeline, too_many_steps
from transient.files.pickles import stored
from transient.model.base import Model
from transient.model.start import Initial, read_start
from transient.numerics.accuracy import warn
from transient.planning.steps import Pair, check_change, unfolded
from transient.results.solution import levels_needed, moments_of_levels
from transient.results.steady import TOLERANCE, SteadyState


@stored
class CycleStart(NamedTuple):
    """Stands for the queue in a periodic state. It keeps what `joint` leaves out: stages, and servers in overtime."""

    queue: Model
    states: NDArray
    excess: int
    error: float

    def steady_state(self, n_max: int | None = None) -> SteadyState:
        joint = (
            self.states.sum(axis=1, keepdims=True) if self.excess else self.queue._chain.collapse(self.states)
        )
        count = levels_needed(joint[None], 1e-12) if n_max is None else n_max + 1
        mean, variance = (float(x[0]) for x in moments_of_levels(joint.sum(axis=1)[None], np.zeros(1))[:2])
        listed = np.pad(joint[:count], [(0, max(count - len(joint), 0)), (0, 0)])
        state = SteadyState(self.queue.phases, listed, float(joint[count:].sum()), mean, variance, self)
        vars(state)["error"] = self.error
        return state


@dataclass
class Course:
    """The `pairs` of a schedule up to about the `horizon`, from the user's start."""

    pairs: tuple[Pair, ...]
    cycle: float  # infinite unless they repeat
    finish: bool
    horizon: float
    initial: Initial = 0
    phase: Hashable | None = None
    precise: bool = False  # whether tiny probabilities are to keep their digits

    def __post_init__(self) -> None:
        if self.horizon / self.cycle * sum(duration > 0 for duration, _ in self.pairs) > MOST_STEPS:
            raise too_many_steps()

    @cached_property
    def plain(self) -> Timeline:
        """The steps, with no one in overtime."""
        return Timeline(unfolded(self.pairs, self.horizon, repeat=self.cycle < math.inf), self.cycle)

    @cached_property
    def timeline(self) -> Timeline:
        return self.line(self.plain, self.before) if self.finish else self.plain

    def line(self, steps: Iterable[Step], before: Step | None, begin: float = 0.0) -> Timeline:
        """Other steps under this schedule's rules."""
        return Timeline(
            steps, self.cycle, begin=begin, finish=self.finish, before=before, precise=self.precise
        )

    @cached_property
    def _given(self) -> tuple[NDArray, Step | None]:
        first, source = self.plain[0], getattr(self.initial, "_queue", None)
        if isinstance(source, CycleStart) and self.phase is None and (self.finish or not source.excess):
            with suppress(ValueError):  # another kind of queue takes its levels alone
                check_change(source.queue, first.model, "")
                before, station = Step(0.0, source.queue), source.queue._station
                before.shift = Shift(station.servers, source.excess) if station and self.finish else None
                return source.states, before
        return first.begin(read_start(first.model._rules, self.initial, self.phase)), None

    @property
    def before(self) -> Step | None:
        """The step that the start is handed on from, if any is."""
        return self._given[1]

    def start(self, timeline: Timeline | None = None) -> NDArray:
        """The states [level, state] in the first step."""
        states, before = self._given
        return states if before is None else (timeline or self.timeline)[0].enter(states, before)

    @property
    def steps(self) -> list[Step]:
        return self.timeline.until(self.horizon)

    def passage(
        self, t: NDArray, to: int, direction: str | None, method: str, tol: float
    ) -> tuple[NDArray, NDArray]:
        """The chance of having reached the level by the 1-D times t, and its error. The steps stop there."""
        start, (value, error) = self.start(), np.zeros((2, len(t)))
        level, highest = (
            np.arange(len(start))[:, None],
            max(step.chain.ceiling(len(start)) for step in self.steps),
        )
        below, above = (
            start * ((level < to) & (direction != "down")),
            start * ((level > to) & (direction != "up")),
        )
        for rising, part in ((True, below[:to] * (to < highest)), (False, above)):
            if mass := part.sum():
                steps = [step.remade(partial(_stopped, to=to, rising=rising)) for step in self.steps]
                for seen in march(steps, t, part / mass, method, tol / 2, to):
                    value[seen.rows] += mass * seen.run.states[:, to : to + 1].sum(axis=(1, 2))
                    error[seen.rows] += mass * seen.run.error * min(steps[seen.place].chain.width, 2)
        return value + (start - below - above).sum(), error

    def paths(self, t: NDArray, paths: int, rng: Any) -> tuple[NDArray, NDArray]:
        """The levels and phases [path, time] at the ascending times t."""
        from transient.engines.simulation.walk import generator
        from transient.engines.stepping.sampling import sample
        from transient.questions.paths import check_events

        check_events(self._events, paths, self.horizon)
        return sample(self.steps, t, self.start(), paths, generator(rng))

    @property
    def _events(self) -> float:
        from transient.engines.stepping.sampling import expected_events

        return expected_events(self.plain.until(self.horizon), self.horizon)

    def frequencies(self, t: NDArray, joint: NDArray, rng: Any) -> tuple[NDArray, NDArray]:
        """The simulated counterpart of joint[time, n, phase], and how far from it towards that the truth may lie."""
        from transient.engines.simulation.bands import banded, paths_to_check

        times, back = np.unique(t, return_inverse=True)
        paths = min(paths_to_check(max(4 * self._events, 1), self.horizon), max(10**7 // len(times), 1000))
        (level, phase), counts = (
            self.paths(times, paths, rng),
            np.zeros((len(times), joint.shape[1] + 1, joint.shape[2]), int),
        )
        np.add.at(counts, (np.arange(len(times)), np.minimum(level, joint.shape[1]), phase), 1)
        return banded(counts[back, :-1], paths, joint, len(times))

    def periodic_state(self) -> SteadyState:
        """The limit at the start of a cycle."""
        from transient.engines.stepping.periodic import periodic

        timeline, first, cycles = self.timeline, 0, 1
        while timeline[last := timeline.place(cycles * self.cycle)[0]].shift != timeline[first].shift:
            first, cycles = last, cycles + 1  # the bound on the overtime can grow for some cycles
        states, error = periodic(
            timeline.steps[first : last + 1], self.plain.until(self.cycle)[:-1], TOLERANCE
        )
        if not error <= TOLERANCE:
            warn(
                f"the periodic state missed the tolerance {TOLERANCE:g}; the error may reach {error:.1e}. It takes "
                "very many cycles to settle, which magnifies the error of each; lower the load, or join several cycles."
            )
        return CycleStart(self.plain[0].model, states, timeline[first].excess, error).steady_state()


def _stopped(model: Model, to: int, *, rising: bool) -> Model:
    return Ruled(model._rules.until(to, rising=rising))
