"""What a queue needs to know about a random duration Y with distribution function G.

Everything derives from the Laplace-Stieltjes transform d(x) = ∫ e^{-xy} dG(y). The private methods take
1-D complex arrays of nodes, check nothing, and are good to about 1e-14, because inversion amplifies their
noise by 1e4.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.files.pickles import stored


@stored
class Law(ABC):
    """The law of a service or interarrival time: the base class of all laws, for annotations.

    Laws are immutable, hashable and picklable, and are equal when their parameters are.

    Attributes
    ----------
    mean, variance : float
        Either may be infinite.

    Examples
    --------
    >>> from transient.laws import Erlang, Law
    >>> law = Erlang(stages=4, mean=2)
    >>> isinstance(law, Law), law.mean, law.variance
    (True, 2.0, 1.0)
    """

    @cached_property
    def mean(self) -> float:
        """The mean duration."""
        return self._moment(1)

    @property
    def variance(self) -> float:
        """The variance of the duration."""
        second = self._moment(2)
        return second if second == math.inf else max(second - self.mean**2, 0.0)

    def transform(self, s: ArrayLike) -> Any:
        """The Laplace-Stieltjes transform E[exp(-sY)].

        Parameters
        ----------
        s : array_like
            Finite real or complex numbers, in any shape. A negative real part needs a law whose transform
            is known there, such as a phase-type or deterministic one.

        Returns
        -------
        ndarray or scalar
            Shaped like `s`, and real if `s` is.

        Examples
        --------
        >>> from transient.laws import Exponential
        >>> Exponential(rate=1).transform([0, 1, 3])
        array([1.  , 0.5 , 0.25])
        """
        nodes = np.asarray(s)
        if nodes.dtype == object and self._order:
            return self._transform(nodes.ravel()).reshape(nodes.shape)[()]
        if nodes.dtype.kind not in "iufc":
            raise TypeError(f"s must hold real or complex numbers, not {s!r:.60}")
        x = nodes.astype(complex).ravel()
        if not np.isfinite(x).all():
            raise ValueError(f"s must be finite, but holds {nodes.flat[np.isfinite(x).argmin()]}")
        if not self._defined_left and (x.real < 0).any():
            raise ValueError(
                f"{self!r} has no transform to offer left of the imaginary axis, but s holds "
                f"{nodes.flat[x.real.argmin()]:g}; keep Re s >= 0, as every method but 'talbot' does"
            )
        value = (self._transform(x) if x.size else x).reshape(nodes.shape)
        return (value if nodes.dtype.kind == "c" else value.real)[()]

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the parameters alone, without cached tables."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    @property
    def _phase_type(self) -> tuple[NDArray, NDArray] | None:
        """The initial probabilities [m] and the generator [m, m], if the law is phase-type."""
        return None

    @property
    def _order(self) -> int:
        """The number m of phases, or 0 if the law is not phase-type."""
        return 0 if self._phase_type is None else len(self._phase_type[0])

    @property
    def _fastest(self) -> float:
        """The largest rate of leaving a phase, or infinity if the law is not phase-type."""
        return math.inf if self._phase_type is None else float(-self._phase_type[1].diagonal().min())

    @property
    def _extends_left(self) -> bool:
        """Whether all the methods hold, by continuation, on a Talbot contour."""
        return False

    @property
    def _defined_left(self) -> bool:
        """Whether `_transform` holds for Re x < 0. A delay's does, but grows too fast for a contour."""
        return self._extends_left

    @property
    def _has_atoms(self) -> bool:
        return False

    @property
    def _smooth(self) -> bool:
        """Whether there are no atoms and the density is analytic for y > 0."""
        return True

    @property
    def _lattice(self) -> float | None:
        """The largest step of which all atoms and kinks are whole multiples, if there is one."""
        return None

    @property
    def _distinct(self) -> tuple[NDArray, NDArray, float]:
        """The atoms above 0, their chances, and the chance of 0. A law with atoms has nothing else."""
        return np.empty(0), np.empty(0), 0.0

    @property
    def _kinks(self) -> NDArray:
        """The points above 0 at which the density is not analytic."""
        return np.empty(0)

    @abstractmethod
    def _moment(self, k: int) -> float:
        """E[Y^k] for k = 1, 2, 3; possibly infinite."""

    @abstractmethod
    def _transform(self, x: NDArray) -> NDArray:
        """d(x)."""

    @abstractmethod
    def _survival_transform(self, x: NDArray) -> NDArray:
        """(1 - d(x))/x, with full relative accuracy down to x = 0."""

    @abstractmethod
    def _derivative(self, x: NDArray, order: int) -> NDArray:
        """d'(x) or d''(x)."""

    def _survival_and_slope(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """(1 - d(x))/x and d'(x), for Newton's method."""
        return self._survival_transform(x), self._derivative(x, 1)

    @abstractmethod
    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        """[count, node]: a_k(s) = ∫ e^{-(s + rate)y} (rate·y)^k/k! dG(y)."""

    @abstractmethod
    def _reach(self, rate: float) -> float:
        """A count (an int) from which on the a_k(0) sum to under 1e-17, or inf if that is over a million."""

    @abstractmethod
    def _bandwidth(self, t: NDArray) -> NDArray:
        """The highest angular frequency at which a renewal process can still ring (to 1e-11) at each time."""

    @abstractmethod
    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        """Independent durations."""

    @abstractmethod
    def _survival(self, y: NDArray) -> NDArray:
        """P(Y > y)."""
