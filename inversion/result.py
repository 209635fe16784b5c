"""What an inversion returns, and how it says that it missed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

TRUSTED = 2.0  # a value says something about f once its log exceeds that of its error by this
_SMALL_COMPONENT = math.log(0.01)  # no component is judged on a scale below this share of the largest


class AccuracyWarning(UserWarning):
    """A result did not meet its tolerance; its ``converged`` flags say where."""

    __module__ = "inversion"  # a pickle names the public path


@dataclass(frozen=True, eq=False)
class Inversion:
    """The result of `invert` or `invert_pgf`. ``np.asarray(result)`` and ``float(result)`` give the value.

    Attributes
    ----------
    value : ndarray or scalar
        The best value found: shaped like the times, followed by the axes of a vector-valued transform.
    error : ndarray or scalar
        An estimate of the absolute error, shaped like `value`.
    converged : ndarray or scalar of bool
        Whether the error meets the tolerance, shaped like the times.
    method : str
        The method that gave the values.
    evaluations : int
        The number of points at which the transform was evaluated.

    Examples
    --------
    >>> from inversion import invert
    >>> result = invert(lambda s: 1 / s**2, 3.0)
    >>> round(float(result), 9), bool(result.converged), result.method
    (3.0, True, 'euler')
    """

    value: Any
    error: Any
    converged: Any
    method: str
    evaluations: int

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_format": 2}

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.array(self.value, dtype=dtype, copy=True if copy else None)

    def __float__(self) -> float:
        if np.iscomplexobj(self.value):
            raise TypeError("the value is complex: use complex(result) or result.value")
        return float(self._single())

    def __complex__(self) -> complex:
        return complex(self._single())

    def _single(self) -> Any:
        if np.size(self.value) != 1:
            raise TypeError(f"the result holds {np.size(self.value)} values: use result.value")
        return np.asarray(self.value).item()


Inversion.__module__ = "inversion"


class Estimate(NamedTuple):
    """A method's answer. Arrays are [time, component]; `cause` is [time], the likely reason for any miss."""

    value: NDArray
    log_error: NDArray[np.float64]
    log_scale: NDArray[np.float64]
    cause: NDArray[np.object_]

    def meets(self, log_tol: float) -> NDArray[np.bool_]:
        """The times at which every component meets the tolerance on its own scale."""
        met = (self.log_error <= log_tol + self.log_scale) & (self.log_error < np.inf)
        return np.asarray(met.all(1))

    def acceptable(self, log_tol: float) -> NDArray[np.bool_]:
        """Like `meets`, but a small component may carry the rounding error of the largest."""
        if self.log_scale.shape[1] == 1:
            return self.meets(log_tol)
        floor = self.log_scale.max(1, keepdims=True) + _SMALL_COMPONENT
        return self._replace(log_scale=np.maximum(self.log_scale, floor)).meets(log_tol)

    def short_components(self, log_tol: float) -> NDArray[np.bool_]:
        """The components that miss the tolerance, on their own scale, at some time."""
        return np.asarray(~(self.log_error <= log_tol + self.log_scale).all(0))

    def put(self, where: Any, other: "Estimate") -> None:
        """Overwrite the times `where` with `other`."""
        for mine, theirs in zip(self, other, strict=True):
            mine[where] = theirs

    def improve(self, where: Any, other: "Estimate") -> NDArray[np.bool_]:
        """Take from `other` the entries at `where` that have a smaller error; return which those are."""
        better = other.log_error < self.log_error[where]
        for mine, theirs in zip(self[:3], other[:3], strict=True):
            mine[where] = np.where(better, theirs, mine[where])
        return better

    def at(self, where: Any) -> "Estimate":
        return Estimate(*(field[where] for field in self))


def unknown(value: NDArray, cause: str) -> Estimate:
    """An estimate that claims nothing about `value`."""
    causes = np.array([cause], object).repeat(len(value))
    return Estimate(value, np.full(value.shape, np.inf), np.full(value.shape, -np.inf), causes)


def joined(parts: Iterable[Estimate]) -> Estimate:
    """Estimates for successive times as one."""
    return Estimate(*(np.concatenate(field) for field in zip(*parts, strict=True)))
