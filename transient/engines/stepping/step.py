"""One step: a model that holds for a while, and the routes by which a distribution is carried through it."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.advance import (
    SPREAD,
    Run,
    TooSlowError,
    by_integration,
    by_uniformisation,
    check_reach,
)
from transient.engines.forward.generator import Generator
from transient.engines.forward.integrator import integrate
from transient.engines.forward.uniformisation import Sweep, Uniformised
from transient.engines.inversion.curves import invert_measures
from transient.engines.inversion.levels import flat_transform, inversion_seconds, invert_levels, reached_level
from transient.engines.rules.model import Ruled, Staged
from transient.engines.stepping.shifts import Shift, regrouped
from transient.model.base import Model
from transient.model.limits import check_busy, check_size
from transient.numerics.series import padded

# (model, levels) -> the rates [reward, level·state] at which they accrue
Rewards = Callable[[Model, int], NDArray]

_LARGEST_BLOCK = 48  # states in a block, beyond which integrating is faster than the transform of any rules
_STIFF = 2e5  # steps of uniformisation, beyond which an integrator is quicker
_SHORT = 2e7  # steps times states: a sweep of some milliseconds, which no inversion beats
_FEW = 2**19  # states times times, in such a sweep
_UNSEEN = 1e-16  # what such a sweep leaves out of totals, where it counts once for each one who waits
_MARGIN = 48  # levels above the start that a short sweep tries, besides some that grow with it


class Gathered(NamedTuple):
    """The states at some times, the time spent in each up to the last of them, and the rewards earned."""

    states: NDArray  # [time, level, state]
    time: NDArray  # [level, state]
    earned: NDArray
    spread: float  # the error in a sum of probabilities, or of shares of the time
    rounding: float = 0.0  # the part of it that is the rounding of a sweep


def held_back(model: Model, levels: int) -> Generator:
    """The generator on so many levels, of which the last holds back whatever would rise above it."""
    moves = model._chain.transitions(levels)
    held = moves._replace(to_level=np.minimum(moves.to_level, levels - 1)).without_loops()
    return Generator(held, levels, model._chain.width)


class Step:
    """A model that holds for `duration`. It has a `shift` if services under way outlast a cut in staff."""

    offset = 0.0  # of a part, from the beginning of the whole step
    shift: Shift | None = None
    _matrix: tuple[int, Uniformised] | None = None  # with its size

    def __init__(self, duration: float, model: Model) -> None:
        self.duration, self.model, self.chain = duration, model, model._chain

    @property
    def models(self) -> list[Model]:
        """All that the step is made from."""
        return [self.model]

    @property
    def excess(self) -> int:
        """How many more than the staff can be in service."""
        return 0 if self.shift is None else self.shift.excess

    @cached_property
    def staged(self) -> Model:
        """The model with a phase for every state of its chain."""
        return self.model if self.chain.width == len(self.chain.rules.phases) else Staged(self.model)

    def holding(self, start: NDArray) -> Model:
        """`staged`, or if its rules are solved up to a capacity that this start exceeds, the same on more levels."""
        rules = self.staged._rules
        if rules.capacity is None or len(start) <= rules.capacity + 1 or not self.staged._by_rules:
            return self.staged
        return Ruled(replace(rules, capacity=len(start) - 1))

    def alone(self, start: NDArray) -> bool:
        """Whether `staged` can give the moments from this start, so that not every level is needed."""
        return not self.excess and self.holding(start) is self.staged

    @cached_property
    def service(self) -> Hashable:
        """What decides the wait at a station. Steps that are alike in this have the same; None if it varies."""
        first, *others = (station and station[1:] for station in (model._station for model in self.models))
        return (first, self.excess) if all(other == first for other in others) else None

    def part(self, skipped: float, duration: float) -> Self:
        """The stretch of this `duration` after the time `skipped`."""
        part = object.__new__(type(self))
        vars(part).update(vars(self))
        part.offset, part.duration = self.offset + skipped, duration
        return part

    def remade(self, change: Callable[[Model], Model]) -> "Step":
        """The same step with its models changed."""
        step = Step(self.duration, change(self.model))
        step.shift = self.shift
        return step

    def at(self, quantity: Callable[[Model], NDArray | float], t: NDArray) -> NDArray:
        """A quantity of the model at these times since the step began."""
        return np.array([quantity(self.model)] * len(t))

    def begin(self, start: NDArray) -> NDArray:
        """The states of start[level, phase], with the clocks started afresh."""
        if self.chain.width > start.shape[1]:
            check_reach(self.chain, len(start))
        return self.chain.expand(start)

    def collapse(self, states: NDArray) -> NDArray:
        """Sum [..., state] into the phases that the user knows."""
        return states.sum(axis=-1, keepdims=True) if self.excess else self.chain.collapse(states)

    def enter(self, states: NDArray, before: "Step") -> NDArray:
        """Take over states[..., level, state] from the step before.

        What lies in states that this step's rules leave at once, such as idle above a threshold, moves on.
        """
        rules, chain = self.chain.rules, self.chain
        if self.shift is not None and before.shift is not None:
            return regrouped(states, before.shift, self.shift)
        if rules.resolve is None or chain is before.chain:
            return states
        joint, states = chain.collapse(states), states.copy()
        moved = np.zeros_like(joint)
        for n, i in np.argwhere(joint.reshape(-1, *joint.shape[-2:]).any(axis=0)).tolist():
            level, to = rules.resolve(n, rules.phases[i])
            if (level, to) != (n, rules.phases[i]):
                moved[..., level, rules.phases.index(to)] += joint[..., n, i]
                states[..., n, chain.phase_of == i] = 0
        return states + chain.expand(moved)

    def linear(self, levels: int) -> Callable[[NDArray], NDArray]:
        """The map of any vector [level, state] over the whole step, held back at the last level, with no check."""
        generator, t = held_back(self.model, levels), np.array([self.duration])
        if generator.fastest * self.duration > _STIFF:
            run = partial(integrate, generator.matrix(), t=t, accuracy=1e-10)
            return lambda x: run(np.append(x, 0))[0, :-1].reshape(x.shape)
        sweep = partial(Uniformised(generator).sweep, t=t, neglect=1e-18)
        return lambda x: sweep(np.append(x, 0)).values[0, :-1].reshape(x.shape)  # type: ignore[union-attr]

    def gather(self, start: NDArray, t: NDArray, tol: float, swept: float, rewards: Rewards) -> Gathered:
        """Go to a few ascending times t, and add up what happens on the way. A sweep has the tolerance `swept`."""
        if sweep := self._short_sweep(start, t, swept, integrals=True):
            assert sweep.integrals is not None
            states = sweep.values[:, :-1].reshape(len(t), -1, self.chain.width)
            time, error = sweep.integrals[-1, :-1].reshape(states[0].shape), float(sweep.error[-1])
            spread, rounding = error + abs(sweep.values.item(-1)), error - 2 * self._unseen(float(t[-1]))
        else:
            states, time, spread, rounding = *self._gather_slowly(start, t, tol, swept), 0.0
        return Gathered(states, time, rewards(self.model, len(time)) @ time.ravel(), spread, rounding)

    def states(self, start: NDArray, t: NDArray, tol: float) -> tuple[NDArray, float]:
        """[time, level, state] at a few ascending times t, and the error in a sum of them."""
        if sweep := self._short_sweep(start, t, tol):
            states = sweep.values[:, :-1].reshape(len(t), -1, self.chain.width)
            return states, float(sweep.error[-1]) + abs(sweep.values.item(-1))
        runs = [run for _, run in self.advance(start, t, None, "auto", tol)]
        return _stacked(runs), max(float(run.spread.max()) for run in runs)

    def _unseen(self, t: float) -> float:
        """What a sweep for totals may leave out. Shares are of the arrivals, so it is less where those are few."""
        station = self.model._station
        return _UNSEEN * (1 if station is None else max(min(station.arrival_rate * t, 1), 1e-30))

    def _short_sweep(
        self, start: NDArray, t: NDArray, tol: float, *, integrals: bool = False
    ) -> Sweep | None:
        """One sweep on a guess at the levels, if that is surely cheap and proves enough. It keeps its matrix."""
        if self._matrix is None or self._matrix[0] <= start.size:
            levels = int(min(len(start) + _MARGIN + 2 * len(start) ** 0.5, self.chain.ceiling(len(start))))
            if levels * self.chain.width * len(t) > _FEW:
                return None
            generator = Generator(self.chain.transitions(levels), levels, self.chain.width)
            self._matrix = generator.size, Uniformised(generator)
        size, matrix = self._matrix
        events, neglect = (
            matrix.rate * float(t[-1]),
            self._unseen(float(t[-1])) if integrals else min(tol / 200, 1e-13),
        )
        if events * size > _SHORT or events * 1e-15 > SPREAD * tol or size * len(t) > _FEW:
            return None
        sweep = matrix.sweep(padded(start.ravel(), size), t, neglect, 20 * neglect, integrals=integrals)
        self._matrix = self._matrix if sweep else None
        return sweep

    def _gather_slowly(
        self, start: NDArray, t: NDArray, tol: float, swept: float
    ) -> tuple[NDArray, NDArray, float]:
        """The states, the time in each and the error, by the cheaper of uniformisation and inversion."""
        check_busy(self.model._busy_by(float(t[-1])))
        try:
            seconds = np.inf if self._unwieldy else 3 * inversion_seconds(self.staged, t, start, None)
            runs = list(by_uniformisation(self.chain, start, t, swept, integrals=True, seconds=seconds))
        except TooSlowError:
            runs = [run for _, run in self.advance(start, t, None, "auto", tol)]
            average, error = self._average(start, t[-1:], tol)
            return _stacked(runs), average * t[-1], max(float(runs[-1].spread.max()), SPREAD * error)
        assert runs[-1].integrals is not None
        return _stacked(runs), runs[-1].integrals[-1], float(runs[-1].spread[-1])

    def _average(self, start: NDArray, t: NDArray, tol: float) -> tuple[NDArray, float]:
        """The states on average up to the one time t, by inversion, and their error."""
        model = self.holding(start)
        top = max(reached_level(model, start, float(t[0]), tol), len(start))
        while True:
            check_size(1, top + 1, self.chain.width)
            transform = partial(_averaged, model, start, top, float(t[0]))
            zero = np.zeros((top + 1) * self.chain.width)
            value, error = invert_measures(model, start, top, transform, zero, t, tol)
            if not (beyond := 1 - value.sum()) > max(tol / 8, 2 * error.max()):
                return value.reshape(top + 1, -1), max(float(error.max()), beyond)
            top += top // 2 + 16

    def advance(
        self, start: NDArray, t: NDArray, n_max: int | None, method: str, tol: float, swept: float = 0.0
    ) -> Iterator[tuple[str, Run]]:
        """The routes taken to the ascending times t, and their runs. Those reach `n_max`, or else leave no tail.

        Besides the methods of `solve` there is "forward": the cheaper of uniformisation and integration.
        Where uniformisation is a choice, its route is "sweep", and it may have a tolerance `swept` of its own.
        """
        n_max = n_max if self.alone(start) else None
        check_busy(self.model._busy_by(float(t[-1])) if n_max is None else 0)
        if method == "uniformisation":
            yield from ((method, run) for run in by_uniformisation(self.chain, start, t, None))
            return
        if method in ("auto", "forward"):
            with suppress(TooSlowError, ValueError):  # later runs then replace any that have been given
                seconds = 0.1 if self._unwieldy else inversion_seconds(self.staged, t, start, n_max)
                seconds *= 30 if method == "forward" or self._unwieldy else 1
                yield from (
                    ("sweep", run)
                    for run in by_uniformisation(self.chain, start, t, swept or tol, seconds=seconds)
                )
                return
        if method in ("ode", "forward") or (method == "auto" and self._unwieldy):
            yield from (("ode", run) for run in by_integration(self.chain, start, t, tol))
            return
        route = "talbot" if method == "talbot" else "euler"
        found = [(route, self._invert(start, t, n_max, tol, route))]
        if method == "auto" and not (worst := found[0][1].error.max()) <= max(tol, 1e-11):
            with suppress(ValueError):  # past the limits of the forward equations, the miss stands
                others = [("ode", run) for run in by_integration(self.chain, start, t, tol)]
                found = found if max(run.error.max() for _, run in others) >= worst else others
        yield from found

    def _invert(self, start: NDArray, t: NDArray, n_max: int | None, tol: float, method: str) -> Run:
        model = self.holding(start)
        top = reached_level(model, start, float(t[-1]), tol) if n_max is None else n_max
        while True:
            check_size(len(t), top + 1, self.chain.width)
            states, error = invert_levels(model, t, start, top, tol, method)
            beyond = np.fmax(1 - states.sum(axis=(1, 2)), 0) if n_max is None else 0 * t
            if not (beyond > np.maximum(tol / 8, 2 * error)).any():
                return Run(slice(0, len(t)), states, np.maximum(error, beyond), SPREAD * error, 0 * t)
            top += top // 2 + 16

    @cached_property
    def _unwieldy(self) -> bool:
        rules = self.chain.rules
        if not self.staged._by_rules or rules.capacity is not None:
            return False
        return (
            rules.repeats_from is None
            or np.abs(self.chain.repeating[0].to_level).max(initial=1) * self.chain.width > _LARGEST_BLOCK
        )


def _averaged(model: Model, start: NDArray, top: int, t: float, s: NDArray) -> NDArray:
    return flat_transform(top, model, start, s) / (s * t)


def _stacked(runs: list[Run]) -> NDArray:
    """The states of successive runs, as [time, level, state]."""
    if len(runs) == 1:
        return runs[0].states
    states = np.zeros((runs[-1].rows.stop, max(run.states.shape[1] for run in runs), runs[0].states.shape[2]))
    for run in runs:
        states[run.rows, : run.states.shape[1]] = run.states
    return states
