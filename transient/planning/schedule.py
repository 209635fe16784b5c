"""`Schedule`: the methods that users call, and the checks of their arguments."""

import math
import os
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.stepping import solve_steps
from transient.files.pickles import Deferred, stored
from transient.model.limits import MOST_LEVELS
from transient.model.start import Initial
from transient.model.tolerance import tolerance
from transient.numerics import arguments
from transient.numerics.accuracy import warn_of_misses
from transient.planning.course import Course
from transient.planning.steps import Pair, queue_at, read_steps
from transient.questions.check import against_ode, times_to_check
from transient.questions.probabilities import read_request
from transient.queue import Queue
from transient.results.check import Check
from transient.results.solution import Solution
from transient.results.steady import SteadyState
from transient.systems.mmc import MMc

if TYPE_CHECKING:
    from transient.results.curve import Curve
    from transient.results.paths import Paths
    from transient.results.plan import Plan
    from transient.results.totals import Totals
    from transient.systems.mgc.answers import Inquiry

_ADVICE = "The errors of the steps add up. Try a larger tol or fewer steps{}."


def _advice(method: str = "auto") -> str:
    return _ADVICE.format("" if method == "auto" else ", or method='auto'")


def no_workload() -> NoReturn:
    """What the paths of a schedule have in place of a workload."""
    raise ValueError(
        "workload is not offered for a Schedule, whose service can change; use level or waiting_cdf"
    )


@stored
@dataclass(frozen=True, repr=False)
class Schedule:
    """Rates or staffing that change, in steps or smoothly, with the backlog carried over.

    Parameters
    ----------
    steps : sequence of (duration, queue)
        The queues are of one kind, with exponential or phase-type laws. A phase-type law may change its mean
        but not its shape; a time under way keeps its stage. In place of a queue there may be a function that
        returns one, given the time since the schedule or its cycle began. The last duration may be ``math.inf``,
        and a step of duration 0 is passed over. Steps of `MGc` may have other laws, and differ in the arrival
        rate alone.
    repeat : bool
        Whether the steps are a cycle that goes round for ever.
    shift_end : {"requeue", "finish"}
        When the servers of an `MMc` are cut, the services that lose theirs go back to the head of the queue. With
        "finish" they go on, and none begins until fewer than `servers` are busy.

    Examples
    --------
    >>> from transient import MMc
    >>> rush = MMc(arrival_rate=30, service_rate=4, servers=6)
    >>> calm = MMc(arrival_rate=10, service_rate=4, servers=4)
    >>> print(Schedule([(2, rush), (3, calm)]).solve([2, 5]).mean.round(3))
    [17.902  6.272]
    """

    steps: tuple[Pair, ...]
    repeat: bool = False
    shift_end: str = "requeue"

    def __init__(self, steps: Iterable[Pair], *, repeat: bool = False, shift_end: str = "requeue") -> None:
        if not isinstance(repeat, bool | np.bool_):
            raise TypeError(
                f"repeat must be True or False, not {repeat!r:.60}; for five cycles give steps * 5"
            )
        arguments.choice("shift_end", shift_end, ("requeue", "finish"))
        vars(self).update(steps=read_steps(steps), repeat=bool(repeat), shift_end=shift_end)
        if repeat and self.duration == math.inf:
            raise ValueError("repeat=True needs a cycle that ends; give the last step a finite duration")
        if shift_end == "finish":
            self._require_servers("shift_end='finish'")

    @classmethod
    def from_counts(
        cls,
        path: str | os.PathLike[str],
        queue: Callable[[float], Queue],
        *,
        column: str | int | None = None,
        unit: str,
        repeat: bool = False,
        shift_end: str = "requeue",
        **options: Any,
    ) -> Self:
        """Make a step for each interval in a table of times and counts. Time 0 is the first of those times.

        Parameters
        ----------
        path : str or Path
            A text file or a workbook. Each time, as a date or a time of day, begins an interval.
        queue : callable
            Given an interval's arrival rate, it returns the queue.
        column : str or int, optional
            The counts, by name or by position from 0. Needed if several columns hold numbers.
        unit : {"s", "min", "h", "day"}
            The model's unit of time.
        repeat, shift_end
            As for `Schedule`.
        options
            `time` names the column of times. `gaps` ("zero", "stretch" or "skip") and `repeats` ("sum", "mean" or
            "keep") settle missing and repeated times, which are otherwise errors. The others say how to read the
            file, as for durations: `sheet`, `delimiter`, `decimal`, `encoding`, `day_first`, `skip_lines`,
            `skip_empty` and `summary_rows`.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from transient import MMc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "calls.csv")
        ...     _ = path.write_text("from,calls\\n08:00,60\\n08:30,90\\n")
        ...     day = Schedule.from_counts(
        ...         path, lambda rate: MMc(arrival_rate=rate, service_rate=0.25, servers=14), unit="min"
        ...     )
        >>> [(duration, queue.arrival_rate) for duration, queue in day.steps]
        [(30.0, 2.0), (30.0, 3.0)]
        """
        from transient.files.counts import read_counts

        if not callable(queue) or isinstance(queue, type):
            raise TypeError(
                "queue must be a function of the arrival rate, such as "
                f"lambda rate: MMc(arrival_rate=rate, service_rate=1, servers=5), not {queue!r:.60}"
            )
        lengths, counts, _ = read_counts(path, column, unit=unit, **options)
        queues = list(map(queue, (counts / lengths).tolist()))
        if wrong := [made for made in queues if not isinstance(made, Queue)]:
            raise TypeError(f"queue must return a queue, not {wrong[0]!r:.60}")
        return cls(zip(lengths.tolist(), queues, strict=True), repeat=repeat, shift_end=shift_end)

    def __repr__(self) -> str:
        end = f"every {self.duration:g}" if self.repeat else f"until t = {self.duration:g}"
        finish = ", services finish" * (self.shift_end == "finish")
        return f"<Schedule: {len(self.steps)} × {type(self._first).__name__}, {end}{finish}>"

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_") or not hasattr(Queue, name):
                raise AttributeError(f"'Schedule' object has no attribute {name!r}", name=name, obj=self)
            raise AttributeError(
                f"{name} is not offered for a Schedule, which has solve, check, totals, waiting_cdf, first_passage, "
                "simulate and staffed, and with repeat=True periodic_state"
            )

    @property
    def _first(self) -> Queue:
        return queue_at(self.steps[0][1], 0, 0.0)

    @property
    def phases(self) -> tuple[Hashable, ...]:
        """The names of the phases, in the order of a result's phase axis."""
        return self._first.phases

    @property
    def duration(self) -> float:
        """The time at which the last step ends, which is the length of a cycle if they repeat."""
        return math.fsum(duration for duration, _ in self.steps)

    def _require_servers(self, what: str) -> None:
        if not isinstance(first := self._first, MMc):
            raise ValueError(
                f"{what} needs steps of MMc, whose servers can change, not of {type(first).__name__}"
            )

    def _course(
        self, name: str, t: NDArray, initial: Initial, phase: Hashable | None, method: str = "auto"
    ) -> Course:
        """The course up to the last of the times t, which the user calls `name`."""
        horizon, duration = float(t.max(initial=0)), self.duration
        if horizon > duration * (1 + 1e-12) and not self.repeat:
            raise ValueError(
                f"{name} reaches {horizon:.15g}, but the schedule ends at {duration:.15g}; add steps, "
                "give the last the duration math.inf, or give repeat=True"
            )
        cycle, finish = duration if self.repeat else math.inf, self.shift_end == "finish"
        return Course(self.steps, cycle, finish, horizon, initial, phase, method == "uniformisation")

    def _inquiry(
        self, name: str, t: NDArray, initial: Initial, phase: Hashable | None, method: str = "auto"
    ) -> "Inquiry | None":
        """What takes the place of the course, if only the arrival rate can change."""
        if not self._first._arrivals_only:
            return None
        from transient.planning.arrivals import inquiry

        return inquiry(self, self._course(name, t, initial, phase), method)

    def solve(
        self,
        t: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        n_max: int | None = None,
        method: str = "auto",
        tol: float | None = None,
        *,
        digits: int | None = None,
    ) -> Solution:
        """Compute the probability of each level at each time.

        Parameters
        ----------
        t : float or 1-D sequence
            Times in any order; up to `duration`, unless repeating. The moment of a change belongs to the new step.
        initial, phase, n_max
            As for a queue. Every level is carried over between steps, whatever `n_max` is.
        method : {"auto", "euler", "talbot", "ode", "uniformisation"}
            "auto" takes the forward equations in a short step and Euler's method in a long one. The
            solution's `method` names what was taken, as "euler+ode" if both were. Rates that change
            smoothly need "auto" or "ode".
        tol : float, optional
            The absolute error allowed in a probability, over all the steps together. The default is 1e-9.
        digits : None
            High precision is not offered for a schedule.

        Examples
        --------
        >>> from transient import MM1
        >>> day = Schedule([(1, MM1(arrival_rate=rate, service_rate=2)) for rate in (1, 3, 1)])
        >>> day.solve([1, 2, 3], n_max=9).p.shape
        (3, 10)
        """
        given, n_max = read_request(t, len(self.phases), n_max, method)
        tol = tolerance(tol)
        if digits is not None:
            raise ValueError("digits is not offered for a Schedule; leave it out, and give tol")
        if inquiry := self._inquiry("t", given, initial, phase, method):
            return inquiry.solve(given, n_max, tol)
        course, route = (
            self._course("t", given, initial, phase, method),
            "forward" if method == "ode" else method,
        )
        solution = solve_steps(self, course.steps, given, course.start(), n_max, route, tol)
        warn_of_misses(given.reshape(-1), np.reshape(solution.error, -1), tol, _advice(method))
        return solution

    def check(
        self,
        t: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        n_max: int | None = None,
        method: str = "auto",
        tol: float | None = None,
        rng: "int | np.random.Generator | None" = 0,
    ) -> Check:
        """Compare inversion in every step with the forward equations in every step.

        Smooth rates leave nothing to invert, so there the forward equations are compared with a simulation.

        Parameters
        ----------
        t, initial, phase, n_max, method, tol
            As for `solve`, except that `method` cannot be "ode", and in steps "auto" means "euler".
        rng : int or numpy.random.Generator, optional
            The simulation's seed.

        Examples
        --------
        >>> from transient import MM1
        >>> day = Schedule([(1, MM1(arrival_rate=rate, service_rate=2)) for rate in (1, 3, 1)])
        >>> day.check([1.5, 3]).passed
        True
        """
        times = times_to_check(t, method)
        if inquiry := self._inquiry("t", times, initial, phase, method):
            return inquiry.check(times, n_max, tol, rng)
        run, course = (
            partial(self.solve, times, initial, phase, tol=tol),
            self._course("t", times, initial, phase),
        )
        if any(len(step.models) > 1 for step in course.steps):
            solution = run(n_max, method)
            expected, band = course.frequencies(times, solution.joint, rng)
            return Check("simulation", solution, expected, band + solution.tol, 0.0)
        if method != "uniformisation":
            return against_ode(run, n_max, "euler" if method == "auto" else method)
        # In short steps "ode" is uniformisation too, so inversion is the reference.
        solution = run(n_max, method)
        reference = run(solution.joint.shape[1] - 1, "euler")
        allowed = solution.tol + np.minimum(reference.error, solution.tol)
        return Check("euler", solution, reference.joint, allowed[:, None, None] + 0 * reference.joint, 0.0)

    def simulate(
        self,
        t: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        paths: int = 1,
        rng: "int | np.random.Generator | None" = None,
    ) -> "Paths":
        """Draw sample paths. They have no `workload`.

        Parameters
        ----------
        t, initial, phase, paths, rng
            As for a queue.

        Examples
        --------
        >>> from transient import MM1
        >>> day = Schedule([(1, MM1(arrival_rate=rate, service_rate=2)) for rate in (1, 3, 1)])
        >>> day.simulate([1, 2, 3], paths=4, rng=1).level.shape
        (4, 3)
        """
        from transient.questions.paths import read_paths
        from transient.results.paths import Paths

        given, times, back, paths = read_paths(t, paths)
        if inquiry := self._inquiry("t", times, initial, phase):
            return inquiry.simulate(given, paths, rng)
        levels, phases = self._course("t", times, initial, phase).paths(times, paths, rng)
        return Paths(given[()], self.phases, levels[:, back], phases[:, back], Deferred(no_workload))

    def first_passage(
        self,
        t: ArrayLike,
        to: int,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        direction: str | None = None,
        tol: float | None = None,
        method: str = "auto",
    ) -> "Curve":
        """The probability that the level `to` has been reached or passed by each time.

        Parameters
        ----------
        t, to, initial, phase, direction, tol, method
            As for a queue.

        Examples
        --------
        >>> from transient import MMc
        >>> closed, opened = (MMc(arrival_rate=2, service_rate=10, servers=staff) for staff in (0, 1))
        >>> print(Schedule([(10, closed), (5, opened)]).first_passage(13, to=0, initial=1).value.round(6))
        0.693001
        """
        from transient.questions.answer import answer
        from transient.questions.passage import PASSAGE_METHODS

        given, to, tol = arguments.times("t", t), arguments.whole("to", to, most=MOST_LEVELS), tolerance(tol)
        arguments.choice("direction", direction, (None, "up", "down"))
        arguments.choice("method", method, PASSAGE_METHODS)
        if inquiry := self._inquiry("t", given, initial, phase, method):
            return inquiry.first_passage(given, to, direction, tol)
        course = self._course("t", given, initial, phase, method)
        value, error = course.passage(given.reshape(-1), to, direction, method, tol)
        return answer(
            given, value[:, None], error[:, None], tol, f"P(level {to} reached)", (), cause=_advice(method)
        )

    def waiting_cdf(
        self,
        t: ArrayLike,
        x: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        tol: float | None = None,
    ) -> "Curve":
        """The probability, as [time, x], that one who arrives at t waits at most x for service to begin.

        A wait follows the changes. One that outlasts the schedule goes on under the last queue, or into the next cycle.

        Parameters
        ----------
        t, x, initial, phase, tol
            As for a queue.

        Examples
        --------
        >>> from transient import MMc
        >>> day = Schedule([(30, MMc(arrival_rate=8, service_rate=0.25, servers=staff)) for staff in (30, 45)])
        >>> print(day.waiting_cdf(29.9, 1 / 3, initial=30).value.round(6))
        0.476465
        """
        from transient.questions.waiting.cdf import tabulated
        from transient.questions.waiting.steps import through_steps

        self._first._require_station()
        if inquiry := self._inquiry("t", arguments.times("t", t), initial, phase):
            return inquiry.waiting_cdf(t, x, tol)
        course = self._course("t", arguments.times("t", t), initial, phase)
        return tabulated(partial(through_steps, course.timeline, course.start()), t, x, tol)

    def totals(
        self,
        between: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        within: float | None = None,
        tol: float | None = None,
    ) -> "Totals":
        """What is expected over each of some periods: the time at each level, and what becomes of those who arrive.

        Parameters
        ----------
        between, initial, phase, within, tol
            As for a queue. The periods need not match the steps.

        Examples
        --------
        >>> from transient import MMc
        >>> day = Schedule([(30, MMc(arrival_rate=8, service_rate=0.25, servers=staff)) for staff in (30, 45)])
        >>> day.totals([0, 30, 60]).arrivals.round(6)
        array([240., 240.])
        """
        from transient.questions.totals.chains import Tally
        from transient.questions.totals.sums import assembled, read_periods, read_within

        if inquiry := self._inquiry("between", read_periods(between), initial, phase):
            return inquiry.totals(self._first, between, within, tol)
        first, edges, tol = self._first, read_periods(between), tolerance(tol)
        within, course = read_within(within, first), self._course("between", edges, initial, phase)
        sums = Tally(course.timeline, within, tol).over(edges, course.start())
        return assembled(first, edges, sums, within, tol, _advice())

    def periodic_state(self) -> SteadyState:
        """The distribution at the start of a cycle in the long run. As `initial`, it makes every cycle alike.

        Raises
        ------
        UnstableError
            If a long queue does not fall over a cycle.

        Examples
        --------
        >>> from transient import MM1
        >>> days = Schedule([(1, MM1(arrival_rate=rate, service_rate=2)) for rate in (3, 0.5)], repeat=True)
        >>> state = days.periodic_state()
        >>> print(abs(days.solve(2, state).mean - state.mean) < 1e-8)
        True
        """
        if not self.repeat:
            raise ValueError("periodic_state needs steps that repeat; give the Schedule repeat=True")
        if self._first._arrivals_only:
            raise ValueError(
                "periodic_state is not offered for MGc, whose services under way no start can hold; "
                "solve a few cycles on, until one is like the last"
            )
        return self._course("t", np.array(self.duration), 0, None).periodic_state()

    def staffed(self, between: ArrayLike, *, within: float, share: float, initial: Initial = 0) -> "Plan":
        """Choose the servers of each period, so that every period meets a target and none can do with one fewer.

        The steps are `MMc`. Their own `servers` count only outside the periods.

        Parameters
        ----------
        between : 1-D sequence
            The edges of the periods, up to `duration`.
        within, share : float
            The target: of all who arrive in a period, this share begin their service within this time.
        initial
            As for `solve`.

        Raises
        ------
        ValueError
            If no number of servers meets the target. It says why.

        Examples
        --------
        >>> from transient import MMc
        >>> day = Schedule([(30, MMc(arrival_rate=10 / 3, service_rate=1 / 3, servers=1))])
        >>> day.staffed([0, 30], within=0.33, share=0.8).servers
        array([13])
        """
        from transient.planning.staffing import least_servers, read_target, with_servers
        from transient.results.plan import Plan

        self._require_servers("staffed")
        edges, within, share = read_target(between, within, share, self.duration)
        servers = least_servers(self._course("between", edges, initial, None), edges, within, share)
        schedule = Schedule(
            with_servers(self.steps, edges, servers), repeat=self.repeat, shift_end=self.shift_end
        )
        return Plan(np.array(servers), schedule, schedule.totals(edges, initial, within=within), share)
