"""The result of `solve`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from transient._moments import Moments
    from transient._queue import Queue


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The distribution of the level over time, as `solve` returns it. A scalar `t` drops the time axis.

    Attributes
    ----------
    t : ndarray
        The times, in the order given.
    phases : tuple
        The names of the phases.
    method : str
        The route taken: "euler", "talbot" or "ode".
    tol : float
        The tolerance that applied.
    p : ndarray
        [time, n]: the probability of n in the system. Never negative.
    joint : ndarray
        [time, n, phase].
    tail : ndarray
        [time]: the probability of more than the last level.
    mean, variance : ndarray
        [time]: of the whole distribution, however many levels are listed. They are computed on first use,
        and an `AccuracyWarning` says so if their relative error may exceed 1000 times `tol`.
    error : ndarray
        [time]: an estimate of the largest absolute error in a probability.
    converged : ndarray
        [time]: whether `error` is within `tol`.
    escaped : ndarray or None
        [time]: for "ode", the probability that left the truncated equations. It is part of `error`.
    """

    t: Any
    phases: tuple[Hashable, ...]
    method: str
    tol: float
    joint: NDArray
    tail: Any
    error: Any
    escaped: Any
    _queue: "Queue"
    _find_moments: "Callable[[], Moments]"

    @cached_property
    def p(self) -> NDArray:
        return self.joint.sum(axis=-1)

    @property
    def converged(self) -> Any:
        return np.less_equal(self.error, self.tol)

    @cached_property
    def _moments(self) -> "Moments":
        return self._find_moments()

    @property
    def mean(self) -> Any:
        return self._moments.mean if np.ndim(self.t) else self._moments.mean[0]

    @property
    def variance(self) -> Any:
        return self._moments.variance if np.ndim(self.t) else self._moments.variance[0]
