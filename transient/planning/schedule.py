"""`Schedule`, and the checks of its arguments."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from transient.engines.stepping import Step, solve_steps
from transient.files.pickles import stored
from transient.model.start import Initial, read_start
from transient.model.tolerance import tolerance
from transient.numerics.accuracy import warn_of_misses
from transient.planning.steps import read_steps
from transient.questions.check import against_ode, times_to_check
from transient.questions.probabilities import read_request
from transient.queue import Queue
from transient.results.check import Check
from transient.results.solution import Solution

_ADVICE = "The errors of the steps add up. Try a larger tol or fewer steps{}."


@stored
@dataclass(frozen=True, repr=False)
class Schedule:
    """Rates or staffing that change in steps, with the backlog carried over.

    Parameters
    ----------
    steps : sequence of (duration, queue)
        The queues are of one kind, with exponential or phase-type laws. A phase-type law may change its mean
        but not its shape; a time under way keeps its stage. The last duration may be ``math.inf``, and a step
        of duration 0 is passed over.

    Examples
    --------
    >>> from transient import MMc
    >>> rush = MMc(arrival_rate=30, service_rate=4, servers=6)
    >>> calm = MMc(arrival_rate=10, service_rate=4, servers=4)
    >>> print(Schedule([(2, rush), (3, calm)]).solve([2, 5]).mean.round(3))
    [17.902  6.272]
    """

    steps: tuple[tuple[float, Queue], ...]

    def __init__(self, steps: Iterable[tuple[float, Queue]]) -> None:
        object.__setattr__(self, "steps", read_steps(steps))

    def __repr__(self) -> str:
        kind = type(self.steps[0][1]).__name__
        return f"<Schedule: {len(self.steps)} × {kind}, until t = {self.duration:g}>"

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_") or not hasattr(Queue, name):
                raise AttributeError(f"'Schedule' object has no attribute {name!r}", name=name, obj=self)
            raise AttributeError(
                f"{name} is not offered for a Schedule, which has solve and check; ask the queue of one step, "
                "where initial can be the schedule's solve(t).joint at the time t when that step begins"
            )

    @property
    def phases(self) -> tuple[Hashable, ...]:
        """The names of the phases, in the order of a result's phase axis."""
        return self.steps[0][1].phases

    @property
    def duration(self) -> float:
        """The time at which the last step ends."""
        return math.fsum(duration for duration, _ in self.steps)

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
            Times from 0 to `duration`, in any order. The moment of a change belongs to the new step.
        initial, phase, n_max
            As for a queue. Every level is carried over between steps, whatever `n_max` is.
        method : {"auto", "euler", "talbot", "ode"}
            "auto" takes the forward equations in a short step and Euler's method in a long one. The
            solution's `method` names what was taken, as "euler+ode" if both were.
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
        if given.size and given.max() > self.duration * (1 + 1e-12):
            raise ValueError(
                f"t reaches {given.max():.15g}, but the schedule ends at {self.duration:.15g}; add steps, or "
                "give the last the duration math.inf"
            )
        steps = [Step(*step) for step in self.steps if step[0] > 0]
        start = steps[0].begin(read_start(steps[0].model._rules, initial, phase))
        solution = solve_steps(
            self, steps, given, start, n_max, "forward" if method == "ode" else method, tol
        )
        advice = _ADVICE.format("" if method == "auto" else ", or method='auto'")
        warn_of_misses(given.reshape(-1), np.reshape(solution.error, -1), tol, advice)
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
    ) -> Check:
        """Compare inversion in every step with the forward equations in every step.

        Parameters
        ----------
        t, initial, phase, n_max, method, tol
            As for `solve`, except that `method` cannot be "ode", and "auto" means "euler".

        Examples
        --------
        >>> from transient import MM1
        >>> day = Schedule([(1, MM1(arrival_rate=rate, service_rate=2)) for rate in (1, 3, 1)])
        >>> day.check([1.5, 3]).passed
        True
        """
        run = partial(self.solve, times_to_check(t, method), initial, phase, tol=tol)
        return against_ode(run, n_max, "euler" if method == "auto" else method)
