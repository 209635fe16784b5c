"""`Queue`: the methods that users call. Each is a signature, a docstring, and a call of its question.

A question other than `solve` is imported when it is asked, to keep start-up quick.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.engines.rules.model import RuleModel
from transient.model.start import Initial, read_start
from transient.questions import probabilities, steady, transforms
from transient.results.solution import Solution
from transient.results.steady import SteadyState

if TYPE_CHECKING:
    from transient.results.check import Check
    from transient.results.curve import Curve
    from transient.results.paths import Paths
    from transient.results.totals import Totals


class Queue(RuleModel):
    """The interface that all models share. Use it for annotations; to define a model, see `CustomQueue`."""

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
            Times from 0 on, in any order. A scalar drops the time axis from the result.
        initial : int, array, mapping or SteadyState
            The level at t = 0, or its distribution as [n], [n, phase] or {level: probability}. Any service or
            interarrival time starts afresh at t = 0.
        phase : optional
            The phase at t = 0; by default the first of `phases`.
        n_max : int, optional
            The last level to list. By default, enough to leave a tail below `tol`.
        method : {"auto", "euler", "talbot", "ode", "uniformisation"}
            "auto" takes a Talbot contour where the rates prove one safe and it is cheaper, and otherwise
            Euler's method; for a model that has only rules it takes uniformisation where that is quicker.
            "talbot" confirms against Euler's values any times that have no such proof. The last two solve the
            forward equations, and need phase-type laws. With "uniformisation", `error` is a bound, and
            probabilities keep 8 digits down to 1e-280.
        tol : float, optional
            The absolute error allowed in a probability. The default is 1e-9, or 1e-6 where a law puts
            kinks or jumps in the curves, as a deterministic, empirical, shifted or bounded one does.
        digits : int, optional
            Compute with mpmath, to this many significant digits in each probability above 10**-digits.
            Parameters and times are read as the decimals that they print as.

        Returns
        -------
        Solution
            Where its `converged` is false, one `AccuracyWarning` says why.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> queue.solve([1, 10], n_max=2).p.round(4).shape
        (2, 3)
        """
        return probabilities.solve(
            self, t, read_start(self._rules, initial, phase), n_max, method, tol, digits
        )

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
    ) -> "Check":
        """Compare the inverted transform with a route that shares no mathematics with it.

        That is the forward equations of the rules, solved in time. Past their limits it is a simulation.

        Parameters
        ----------
        t, initial, phase, n_max, method, tol
            As for `solve`, except that `method` cannot be "ode", and "auto" always inverts.
        rng : int or numpy.random.Generator, optional
            The simulation's seed.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> queue.check([1, 10]).passed
        True
        """
        from transient.questions.check import check

        return check(self, t, read_start(self._rules, initial, phase), n_max, method, tol, rng)

    def simulate(
        self,
        t: ArrayLike,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        paths: int = 1,
        rng: "int | np.random.Generator | None" = None,
    ) -> "Paths":
        """Draw sample paths from the transition rules.

        Parameters
        ----------
        t, initial, phase
            As for `solve`. The paths are observed at the times `t`.
        paths : int
            How many to draw.
        rng : int or numpy.random.Generator, optional
            The seed.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> queue.simulate([0, 5, 10], initial=2, paths=4, rng=1).level.shape
        (4, 3)
        """
        from transient.questions.paths import simulate

        return simulate(self, t, read_start(self._rules, initial, phase), paths, rng)

    def steady_state(self, n_max: int | None = None) -> SteadyState:
        """The distribution at an arbitrary moment in the long run.

        Parameters
        ----------
        n_max : int, optional
            The last level to list. By default, enough to leave a tail below 1e-12, up to level 131,071.

        Raises
        ------
        UnstableError
            If there is no steady state.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> print(queue.steady_state().p[0].round(9))
        0.5
        """
        return steady.steady_state(self, n_max)

    def _require_stable(self) -> None:
        steady.require_stable(self)

    def transform(
        self, s: ArrayLike, n_max: int, initial: Initial = 0, phase: Hashable | None = None
    ) -> NDArray[np.complex128]:
        """The Laplace transforms of the probabilities, as [..., n, phase].

        Parameters
        ----------
        s : complex or array
            Left of the imaginary axis the result is the continuation that takes the roots of least modulus.
        n_max : int
            The last level.
        initial, phase
            As for `solve`.
        """
        return transforms.transform(self, s, read_start(self._rules, initial, phase), n_max)

    def pgf_transform(
        self, s: ArrayLike, z: ArrayLike, initial: Initial = 0, phase: Hashable | None = None
    ) -> NDArray[np.complex128]:
        """The sum over n of z**n times `transform`, as [..., phase].

        Parameters
        ----------
        s, z : complex or array
            They broadcast against each other.
        initial, phase
            As for `solve`.
        """
        return transforms.pgf_transform(self, s, read_start(self._rules, initial, phase), z)

    def roots(self, s: ArrayLike) -> NDArray[np.complex128]:
        """The Rouché roots, as [..., root].

        Parameters
        ----------
        s : complex or array
            For Re s > 0 the roots are those inside the unit disc; elsewhere, those of least modulus.
        """
        return transforms.roots(self, s)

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
        t, initial, phase, tol
            As for `solve`.
        to : int
            The level. A start at it has reached it at t = 0.
        direction : {"up", "down"}, optional
            By default a start below `to` must rise to it, and one above must fall to it. With "up", one above
            has passed it already, which gives P(the running maximum ≥ `to`); likewise "down" and the minimum.
        method : {"auto", "euler", "uniformisation"}
            As for `solve`. Take "uniformisation" for a rare event.

        Examples
        --------
        >>> from transient import MMc
        >>> queue = MMc(arrival_rate=9, service_rate=0.75, servers=3)
        >>> print(round(1 - float(queue.first_passage(1, to=3)), 8))
        0.01738386
        """
        from transient.questions.passage import first_passage

        return first_passage(self, t, to, read_start(self._rules, initial, phase), direction, tol, method)

    def busy_period(
        self, t: ArrayLike, *, phase: Hashable | None = None, tol: float | None = None
    ) -> "Curve":
        """The probability that a busy period lasts at most t. In overload it stays short of 1.

        The system starts empty. The period begins when the level first leaves 0, and ends when it is next 0.
        In a `StartupQueue` it is the time in phase "busy", without the idle wait and the start-up. In a
        `PairedArrivalQueue` a held customer counts as present. If a clock can be part of the way through
        when the period begins, as a vacation is, the laws must be phase-type.

        Parameters
        ----------
        t, tol
            As for `solve`.
        phase : optional
            The phase of the empty system at first; by default the first of `phases`.

        Examples
        --------
        >>> from transient import MM1
        >>> print(MM1(arrival_rate=2, service_rate=1).busy_period(1000).value.round(8))
        0.5
        """
        from transient.questions.busy import busy_period

        return busy_period(self, t, phase, tol)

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

        It is offered for `MM1`, `MMc` and `MG1`, with service in order of arrival. With a capacity, it is the
        probability for one who is let in. One who gives up never begins, so with abandonment it stays below 1.

        Parameters
        ----------
        t, initial, phase, tol
            As for `solve`.
        x : float or 1-D sequence
            Waits from 0 on, in any order. A scalar drops its axis from the result.

        Examples
        --------
        >>> from transient import MMc
        >>> queue = MMc(arrival_rate=150, service_rate=2, servers=60)
        >>> print(queue.waiting_cdf(0, 1 / 3, initial=100).value.round(12))
        0.458081821637
        """
        from transient.questions.waiting.cdf import waiting_cdf

        self._require_station()
        return waiting_cdf(self, t, x, read_start(self._rules, initial, phase), tol)

    def _require_station(self) -> None:
        if self._station is None:
            raise ValueError(
                "waiting_cdf is offered for single Poisson arrivals to servers that never rest: MM1, MMc, MGc, and "
                f"MG1 without batch or capacity. For this {type(self).__name__}, use totals, or for a single server "
                "the workload of simulate"
            )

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
        between : 1-D sequence
            The edges of the periods, in rising order. The first need not be 0.
        initial, phase
            As for `solve`: the state at t = 0.
        within : float, optional
            The longest wait that counts as answered in time. It needs a model that offers `waiting_cdf`.
        tol : float, optional
            The absolute error allowed in a share. The default is as for `solve`.

        Examples
        --------
        >>> from transient import MMc
        >>> queue = MMc(arrival_rate=10 / 3, service_rate=1 / 3, servers=11, abandonment_rate=0.5)
        >>> totals = queue.totals([0, 30], within=1 / 3)
        >>> print(totals.answered.round(6), totals.abandoned.round(6))
        [0.793106] [0.075323]
        """
        from transient.questions.totals.periods import totals

        return totals(self, between, read_start(self._rules, initial, phase), within, tol)

    def distance_to_steady_state(
        self, t: ArrayLike, initial: Initial = 0, phase: Hashable | None = None, *, tol: float | None = None
    ) -> "Curve":
        """The total variation ½ Σ_n |p_n(t) - π_n| over all levels, which `plot` draws on a log axis.

        With deterministic or lattice interarrival times it becomes periodic, and does not tend to 0.

        Parameters
        ----------
        t, initial, phase, tol
            As for `solve`.

        Raises
        ------
        UnstableError
            If there is no steady state.

        Examples
        --------
        >>> from transient import MM1
        >>> print(MM1(arrival_rate=1, service_rate=2).distance_to_steady_state([0, 1]).value.round(6))
        [0.5      0.141077]
        """
        from transient.questions.convergence import distance_to_steady_state

        return distance_to_steady_state(self, t, read_start(self._rules, initial, phase), tol)

    def settling_time(
        self,
        within: float = 0.01,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        tol: float | None = None,
    ) -> float:
        """The earliest time from which `distance_to_steady_state` stays at or below `within`.

        Parameters
        ----------
        within : float
            The bound, from 1e-10 to below 1.
        initial, phase
            As for `solve`.
        tol : float, optional
            The error allowed in the distance. By default as for `solve`, or less for a small `within`.

        Raises
        ------
        UnstableError
            If there is no steady state.
        ValueError
            If the queue never settles, as with deterministic or lattice interarrival times.

        Examples
        --------
        >>> from transient import MM1
        >>> round(MM1(arrival_rate=1, service_rate=1, capacity=1).settling_time(0.01), 6)  # ln(50)/2
        1.956012
        """
        from transient.questions.settling import settling_time

        return settling_time(self, within, read_start(self._rules, initial, phase), tol)
