"""The further questions that can be asked of a queue, one module each.

The modules know the models, which inherit from `Questions`, so each is imported when its question is asked.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING, cast

from numpy.typing import ArrayLike, NDArray

from transient._start import Initial, read_start

if TYPE_CHECKING:
    from transient._questions.curve import Curve
    from transient._queue import Queue


class Questions:
    """The methods of `Queue` that ask them."""

    def _asked(self, initial: Initial, phase: Hashable | None) -> "tuple[Queue, NDArray]":
        queue = cast("Queue", self)
        return queue, read_start(queue._rules, initial, phase)

    def first_passage(
        self,
        t: ArrayLike,
        to: int,
        initial: Initial = 0,
        phase: Hashable | None = None,
        *,
        direction: str | None = None,
        tol: float | None = None,
    ) -> "Curve":
        """The probability that the level `to` has been reached or passed by each time.

        It needs exponential or phase-type laws, except downwards in a `StartupQueue` or `MG1`.

        Parameters
        ----------
        t, initial, phase, tol
            As for `solve`.
        to : int
            The level. A start at it has reached it at t = 0.
        direction : {"up", "down"}, optional
            By default a start below `to` must rise to it, and one above must fall to it. With "up", one above
            has passed it already, which gives P(the running maximum ≥ `to`); likewise "down" and the minimum.

        Examples
        --------
        >>> from transient import MMc
        >>> queue = MMc(arrival_rate=9, service_rate=0.75, servers=3)
        >>> print(round(1 - float(queue.first_passage(1, to=3)), 8))
        0.01738386
        """
        from transient._questions.passage import first_passage

        queue, start = self._asked(initial, phase)
        return first_passage(queue, t, to, start, direction, tol)

    def busy_period(
        self, t: ArrayLike, *, phase: Hashable | None = None, tol: float | None = None
    ) -> "Curve":
        """The probability that a busy period lasts at most t. In overload it stays short of 1.

        The system starts empty. The period begins when the level first leaves 0, and ends when it is next 0.
        In a `StartupQueue` it is the time in phase "busy", without the idle wait and the start-up. In a
        `PairedArrivalQueue` a held customer counts as present. It needs exponential or phase-type laws,
        except in `StartupQueue`, `MG1` and `GIM1`.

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
        from transient._questions.busy import busy_period

        return busy_period(cast("Queue", self), t, phase, tol)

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
        probability for one who is let in.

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
        from transient._questions.waiting import waiting_cdf

        queue, start = self._asked(initial, phase)
        return waiting_cdf(queue, t, x, start, tol)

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
        from transient._questions.convergence import distance_to_steady_state

        queue, start = self._asked(initial, phase)
        return distance_to_steady_state(queue, t, start, tol)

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
        from transient._questions.settling import settling_time

        queue, start = self._asked(initial, phase)
        return settling_time(queue, within, start, tol)
