"""Calling a function that someone else wrote: for arrays or for single points, with one value or many.

The function is tried on single points and on a short array. It is given arrays from then on only if both ways
agree, which also settles on which axis it puts the points.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.operations import DOUBLE, Arithmetic
from inversion.calling.horizon import Horizon, is_breakdown
from inversion.result import Estimate, Inversion

SCALAR_BUDGET = 200_000  # evaluations of a function that takes one point at a time

_NUMERICAL_FAILURES = (OverflowError, ZeroDivisionError, FloatingPointError)
_WRONG_KIND_OF_ARGUMENT = (TypeError, IndexError, AttributeError, ValueError)
_FAILED = float("nan")  # told from a NaN that the function returned by its identity

_INNER_MISS = "an inversion inside the function missed its own tolerance; call that one alone to see why"

caller: ContextVar["Function | None"] = ContextVar("caller", default=None)
"""The function being evaluated, if any. An inversion inside it reports there and does not warn."""


def reported_to_caller(converged: NDArray[np.bool_]) -> bool:
    """Tell the function being evaluated, if there is one, how an inversion inside it went."""
    if (outer := caller.get()) is not None:
        outer.nests = True
        outer._inner_missed |= not np.all(converged)
    return outer is not None


class Function:
    """Evaluates `function` as [component, point], with NaN where it overflows or divides by zero.

    `trial` holds at least 13 distinct points at which the function may be tried.
    """

    def __init__(self, function: Callable, name: str, trial: NDArray, arithmetic: Arithmetic = DOUBLE):
        if not callable(function):
            raise TypeError(f"{name} must be a function of one argument, not {type(function).__name__}")
        self._function, self._name, self._arithmetic = function, name, arithmetic
        self.evaluations = 0
        self.nests = False
        self._inner_missed = False
        self.shape: tuple[int, ...] = ()
        self._axis: int | None = None
        self._takes_scalars = True
        self._horizon: Horizon | None = None
        self._learn(trial)
        self.size = int(np.prod(self.shape))
        self._inner_missed = False

    @property
    def takes_arrays(self) -> bool:
        return self._axis is not None

    def judge(self, estimate: Estimate, log_tol: float) -> NDArray[np.bool_]:
        """Where an estimate from this function has converged: nowhere, if an inversion inside it missed."""
        converged = estimate.acceptable(log_tol)
        if self._inner_missed:
            estimate.cause[converged] = _INNER_MISS
            converged[:] = False
        return converged

    @contextmanager
    def exploring(self, horizon: Horizon) -> Iterator[None]:
        """Evaluate at points that no answer is built from, so that trouble there is not held against it."""
        before, self._horizon = (self._inner_missed, self._horizon), horizon
        try:
            yield
        finally:
            self._inner_missed, self._horizon = before

    def __call__(self, points: NDArray) -> NDArray:
        batch = 256 if self.nests else max(16, min(1 << 16, (1 << 20) // max(1, self.size)))
        if len(points) <= batch:
            return self._batch(points)
        parts = np.array_split(points, -(-len(points) // batch))
        return np.concatenate([self._batch(part) for part in parts], axis=1)

    def _is_nan(self, error: Exception) -> bool:
        return isinstance(error, _NUMERICAL_FAILURES) or (self._horizon is not None and is_breakdown(error))

    def _at(self, point: Any) -> Any:
        """The value at one point, or `_FAILED`."""
        function = self._function if self._takes_scalars else lambda s: self._function(np.array([s]))
        try:
            value = function(point) if self._horizon is None else self._horizon(function, point)
        except Exception as error:
            if self._is_nan(error):
                return _FAILED
            raise
        return value.value if isinstance(value, Inversion) else value

    def _call(self, function: Callable, argument: Any, count: int) -> Any:
        self.evaluations += count
        token = caller.set(self)
        try:
            return function(argument)
        finally:
            caller.reset(token)

    def _numbers(self, returned: Any) -> NDArray:
        try:
            if returned is None or isinstance(returned, str):
                raise TypeError
            if hasattr(returned, "rows") and hasattr(returned, "tolist"):  # an mpmath matrix
                returned = list(returned) if returned.cols == 1 else returned.tolist()
            return self._arithmetic.complex_array(returned)
        except (TypeError, ValueError):
            message = f"{self._name} must return a number or a rectangular array of numbers"
            raise TypeError(f"{message}, not {returned!r:.80}") from None

    def _one(self, point: Any) -> NDArray | None:
        value = self._call(self._at, point, 1)
        return None if value is _FAILED else self._numbers(value)

    def _many(self, points: NDArray) -> NDArray:
        return self._numbers(self._call(self._function, points.copy(), len(points)))

    def _batch(self, points: NDArray) -> NDArray:
        if self._axis is not None:
            try:
                values = self._many(points)
            except Exception as error:
                if not self._is_nan(error):  # otherwise one point at a time, so that the others survive
                    raise
            else:
                if values.shape == (*self.shape[: self._axis], len(points), *self.shape[self._axis :]):
                    if self._axis < len(self.shape):
                        values = np.moveaxis(values, self._axis, -1)
                    return values.reshape(self.size, len(points))
        if self.shape == () and self._takes_scalars:
            values = self._numbers(self._call(list, map(self._at, points.tolist()), len(points)))
            if values.size != len(points):
                raise ValueError(f"{self._name} returned a number and later shape {values.shape[1:]}")
            return values.reshape(1, -1)
        failed = self._arithmetic.complex_array(np.full(self.size, np.nan))
        out = np.empty((len(points), self.size), failed.dtype)
        for row, point in enumerate(points.tolist()):
            value = self._one(point)
            if value is not None and value.size != self.size:
                raise ValueError(f"{self._name} returned shape {self.shape} and later {value.shape}")
            out[row] = failed if value is None else value.ravel()
        return out.T

    def _learn(self, trial: NDArray) -> None:
        singles: dict[int, NDArray] = {}
        try:
            for index, point in enumerate(trial[:13].tolist()):
                if (value := self._one(point)) is not None:
                    singles[index] = value
                    self.shape = value.shape
                if len(singles) == 2:
                    break
        except _WRONG_KIND_OF_ARGUMENT as error:
            if singles or not self._learn_from_arrays(trial, error):
                raise
            return
        if not singles or self._arithmetic is not DOUBLE or isinstance(self._function, np.vectorize):
            return  # np.vectorize is a loop, and too slow for the budget of an array function
        count = next(n for n in (7, 11, 13, 5, 3, 2) if n not in self.shape)
        try:
            values = self._many(trial[:count])
        except Exception:  # code written for one point can fail on an array in any way
            return
        for axis in range(values.ndim):
            if values.shape == (*self.shape[:axis], count, *self.shape[axis:]):
                if all(i < count and _alike(values.take(i, axis), one) for i, one in singles.items()):
                    self._axis = axis
                return
        if values.shape[:1] == (count,) and self.shape == (1, *values.shape[1:]):
            self._learn_from_arrays(trial, TypeError())  # it makes an array of a single point

    def _learn_from_arrays(self, trial: NDArray, scalar_error: Exception) -> bool:
        """Find the shape of a function that refuses single points, from the axis that follows the input."""
        try:
            short, long = self._many(trial[:7]).shape, self._many(trial[:11]).shape
        except _WRONG_KIND_OF_ARGUMENT:
            return False
        except Exception as error:
            if type(error) is type(scalar_error):
                return False
            raise error from None
        for axis in range(len(short)):
            if short[axis] == 7 and long == (*short[:axis], 11, *short[axis + 1 :]):
                self.shape, self._axis, self._takes_scalars = short[:axis] + short[axis + 1 :], axis, False
                return True
        return False


def _alike(one: NDArray, other: NDArray) -> bool:
    """Whether two evaluations differ by no more than a noisy function might."""
    difference = np.abs(one - other)
    return not (difference > 1e-6 * np.fmax.reduce(np.abs(other), axis=None, initial=0.0)).any()
