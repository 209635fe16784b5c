"""What every queue offers, written once in terms of the few things that a model must state."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient import _arguments
from transient._check import Check, check
from transient._limits import check_size
from transient._questions import Questions
from transient._rules import Rules
from transient._solution import Solution
from transient._solve import solve
from transient._start import Initial, read_start
from transient._steady import Equilibrium, SteadyState, UnstableError, tabulate

if TYPE_CHECKING:
    from transient._simulation import Paths


class Queue(Questions, ABC):
    """The interface that all models share. Use it for annotations; to define a model, see `MarkovQueue`.

    A model is a frozen, keyword-only dataclass that implements the abstract members below. In those, `s` is a
    1-D complex array of nodes, the nodes are the last axis of a result, and `start` is [level, phase].
    """

    @property
    @abstractmethod
    def load(self) -> float:
        """The work that arrives per unit of time, over the most that can be served."""

    @property
    @abstractmethod
    def _rules(self) -> Rules:
        """The transitions, for the forward equations and the simulation."""

    @abstractmethod
    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        """The transforms of the probabilities, [n, phase, node]."""

    @abstractmethod
    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        """Their generating function, [phase, node], with one z per node."""

    @abstractmethod
    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        """The transforms of E[N] and E[N(N-1)], [2, node]; infinite where the moment is."""

    @abstractmethod
    def _roots(self, s: NDArray) -> NDArray:
        """The Rouché roots, [root, node]."""

    @abstractmethod
    def _equilibrium(self, n_max: int) -> Equilibrium:
        """The steady state of a stable queue: joint[n, phase], mean and variance."""

    @abstractmethod
    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        """The highest angular frequency that can be visible at each time; see `transient._ringing`.

        The clock's own ringing is added by the solver.
        """

    def _footprint(self, start: NDArray, n_max: int) -> int:
        """About how many numbers `_transform` holds per node, which sets how many nodes it gets at once."""
        return max(len(start), n_max + 1) * start.shape[1]

    @property
    def _stable(self) -> bool:
        return self._rules.capacity is not None or self.load < 1

    @property
    def _fastest(self) -> float:
        """A bound Λ on the rate of leaving any state, if `_transform` is right wherever |s + Λ| > Λ."""
        return math.inf

    _exact = False  # whether, given phase-type laws, `_transform` and `_moments` also take mpmath numbers

    def _set(self, **fields: object) -> None:
        """Store checked parameters from ``__post_init__``."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        """The parameters alone, without what has been cached from them."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    if TYPE_CHECKING:

        @property
        def phases(self) -> tuple[Hashable, ...]:
            """The names of the phases, in the order of a result's phase axis."""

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
        method : {"auto", "euler", "talbot", "ode"}
            "auto" takes a Talbot contour where the rates prove one safe and it is cheaper, and otherwise
            Euler's method. "talbot" confirms against Euler's values any times that have no such proof.
            "ode" integrates the forward equations, and needs phase-type laws.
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
        start = read_start(self._rules, initial, phase)
        if digits is None:
            return solve(self, t, start, n_max, method, tol)
        from transient._precise import solve_precisely

        return solve_precisely(self, t, start, n_max, method, tol, digits)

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
        """Compare the inverted transform with a route that shares no mathematics with it.

        That is the forward equations if the laws are phase-type, and otherwise a simulation.

        Parameters
        ----------
        t, initial, phase, n_max, method, tol
            As for `solve`, except that `method` cannot be "ode".
        rng : int or numpy.random.Generator, optional
            The simulation's seed.

        Examples
        --------
        >>> from transient import InterruptedArrivalQueue
        >>> queue = InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5)
        >>> queue.check([1, 10]).passed
        True
        """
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
        from transient._simulation import simulate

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
        self._require_stable()
        return tabulate(self, self._equilibrium, n_max)

    def _require_stable(self) -> None:
        if not self._stable:
            raise UnstableError(self.load)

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
        start, n_max = read_start(self._rules, initial, phase), _arguments.whole("n_max", n_max)
        nodes = self._nodes(s)
        check_size(2 * nodes.size, n_max + 1, len(self.phases), what="real and imaginary parts of s")
        return _nodes_first(lambda: self._transform(nodes.ravel(), start, n_max), nodes.shape)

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
        start = read_start(self._rules, initial, phase)
        nodes, points = np.broadcast_arrays(self._nodes(s), _arguments.complex_array("z", z))
        return _nodes_first(lambda: self._pgf(nodes.ravel(), start, points.ravel()), nodes.shape)

    def roots(self, s: ArrayLike) -> NDArray[np.complex128]:
        """The Rouché roots, as [..., root].

        Parameters
        ----------
        s : complex or array
            For Re s > 0 the roots are those inside the unit disc; elsewhere, those of least modulus.
        """
        nodes = self._nodes(s, pole=False)
        return _nodes_first(lambda: self._roots(nodes.ravel()), nodes.shape)

    def _nodes(self, s: ArrayLike, *, pole: bool = True) -> NDArray[np.complex128]:
        nodes = _arguments.complex_array("s", s)
        clock = self._rules.clock
        if pole and (nodes == 0).any():
            raise ValueError(
                "s = 0 is a pole of the transform; for the limit of s·transform, use steady_state()"
            )
        if clock is not None and not clock.law._extends_left and (nodes.real < 0).any():
            raise ValueError(f"s must not be left of the imaginary axis with {clock.law!r}")
        return nodes


def _nodes_first(compute: Callable[[], NDArray], shape: tuple[int, ...]) -> NDArray[np.complex128]:
    with np.errstate(under="ignore"):
        values = compute()
    return np.moveaxis(values, -1, 0).reshape(shape + values.shape[:-1]).astype(complex)
