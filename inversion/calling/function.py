"""Calling a function that someone else wrote: for arrays or for single points, with one value or many.

The function is tried on single points and on a short array. It is given arrays from then on only if both ways
agree, which also settles on which axis it puts the points.
"""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion.arithmetic.double import DOUBLE, Arithmetic
from inversion.arithmetic.scaled import Scaled
from inversion.calling.progress import count_evaluations
from inversion.result import AccuracyWarning, Estimate, Inversion

SCALAR_BUDGET = 200_000  # evaluations of a function that takes one point at a time
TRIALS = 13  # points at which a function is first tried

_WRONG_KIND_OF_ARGUMENT = (TypeError, IndexError, AttributeError, ValueError)
_FAILED = float("nan")  # told from a NaN that the function returned by its identity
_SLOW_SECONDS, _SLOW_FACTOR = 0.01, 10  # a slow call exceeds both, the second as a multiple of the quickest
_PATIENCE_SECONDS = 2.0  # spent in slow calls before exploration stops short
_INNER_MISS = "an inversion inside the function missed its own tolerance; call that one alone to see why"

caller: ContextVar["Function | None"] = ContextVar("caller", default=None)  # the function being evaluated


def report_misses(name: str, points: ArrayLike, converged: ArrayLike, causes: NDArray) -> None:
    """Warn once, on the user's line, of the missed points by cause. A nested inversion tells the outer one."""
    missed = ~np.ravel(converged)
    if (outer := caller.get()) is not None:
        outer.nests = True
        outer.inner_missed |= bool(missed.any()) and not outer.exploring
    elif missed.any():
        lines = [f"{np.count_nonzero(missed)} of {missed.size} values missed the tolerance."]
        for cause in dict.fromkeys(causes[missed]):
            at = [
                f"{x:.10g}" for x in np.unique(np.asarray(points, float).ravel()[missed & (causes == cause)])
            ]
            lines.append(
                f"At {name} = {', '.join(at if len(at) <= 4 else [*at[:4], '...', at[-1]])}: {cause}."
            )
        warnings.warn(" ".join(lines), AccuracyWarning, stacklevel=3)


class Function:
    """Evaluates `function` as [component, point], with NaN where it overflows or divides by zero.

    `trial` holds `TRIALS` distinct points. Those within `near` of 0 are explored however slow the function is.
    """

    def __init__(
        self, function: Callable, name: str, trial: NDArray, arithmetic: Arithmetic = DOUBLE, near: float = 0
    ):
        if not callable(function):
            raise TypeError(f"{name} must be a function of one argument, not {type(function).__name__}")
        self._function, self._name, self._arithmetic = function, name, arithmetic
        self.evaluations = 0
        self.nests = self.exploring = self.inner_missed = False
        self.shape: tuple[int, ...] = ()
        self._axis: int | None = None
        self._takes_scalars = True
        self._near, self._farthest, self._quickest, self._waited = near, math.inf, math.inf, 0.0
        self._learn(trial)
        self.size, self.takes_arrays, self.inner_missed = math.prod(self.shape), self._axis is not None, False

    def judge(self, estimate: Estimate, log_tol: float) -> NDArray[np.bool_]:
        """Where an estimate from this function has converged: nowhere, if an inversion inside it missed."""
        converged = estimate.acceptable(log_tol)
        if self.inner_missed:
            estimate.cause[converged] = _INNER_MISS
        return converged & (not self.inner_missed)

    def explore(self, work: Callable, *arguments: Any) -> Any:
        """Do `work` that evaluates the function at points that no answer is built from.

        Code that is sound where it is needed may break down far out, or take minutes for one value, as mpmath's
        special functions of huge order do. Either counts as NaN, and is not held against the answer.
        """
        before, self.exploring = self.exploring, True
        try:
            return work(*arguments)
        finally:
            self.exploring = before

    def avoid_overflow(self, points: NDArray) -> bool:
        """Go over to `Scaled` numbers, if that gives the same values as now and more of them at `points`."""
        plain = self._function
        if self.nests or np.isfinite(before := self.explore(self, points)).all():
            return False
        self._function = lambda s: plain(Scaled(s))
        with suppress(Exception):  # code written for ordinary numbers can fail on these in any way
            after = self.explore(self, points)
            first = np.isfinite(before).all(0).argmax()
            if np.isfinite(after).sum() > np.isfinite(before).sum() and _alike(
                after[:, first], before[:, first]
            ):
                return True
        self._function = plain
        return False

    def __call__(self, points: NDArray) -> NDArray:
        batch = 256 if self.nests else max(16, min(1 << 16, (1 << 20) // max(1, self.size)))
        if len(points) <= batch:
            return self._batch(points)
        return np.hstack([self._batch(part) for part in np.array_split(points, -(-len(points) // batch))])

    def _is_nan(self, error: Exception) -> bool:
        """Libraries refuse what an overflow has left with a ValueError, and mpmath has a class of its own."""
        refusal = isinstance(error, ValueError) or type(error).__name__ == "NoConvergence"
        return isinstance(error, ArithmeticError) or (refusal and self.exploring)

    def _at(self, point: Any) -> Any:
        """The value at one point, or `_FAILED`."""
        if self.exploring and abs(complex(point)) > self._farthest:
            return _FAILED
        count_evaluations(1)
        began = time.thread_time() if self.exploring else 0
        try:
            value = self._function(point if self._takes_scalars else np.array([point]))
        except Exception as error:
            if not self._is_nan(error):
                raise
            value = _FAILED
        if self.exploring:
            self._note_time(abs(complex(point)), time.thread_time() - began)
        return value.value if isinstance(value, Inversion) else value

    def _note_time(self, distance: float, spent: float) -> None:
        if distance <= self._near:
            self._quickest = min(self._quickest, spent)
        elif spent > max(_SLOW_SECONDS, _SLOW_FACTOR * self._quickest):
            self._waited += spent
            if self._waited > _PATIENCE_SECONDS:
                self._farthest, self._waited = distance, 0.0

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
        count_evaluations(len(points))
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
                    values = np.moveaxis(values, self._axis, -1) if self.shape else values
                    return values.reshape(self.size, len(points))
        if self.shape == () and self._takes_scalars:
            values = self._numbers(self._call(list, map(self._at, points.tolist()), len(points)))
            if values.size != len(points):
                raise ValueError(f"{self._name} returned a number and later shape {values.shape[1:]}")
            return values.reshape(1, -1)
        out = self._arithmetic.complex_array(np.full((len(points), self.size), np.nan))
        for row, point in enumerate(points.tolist()):
            if (value := self._one(point)) is not None:
                if value.size != self.size:
                    raise ValueError(f"{self._name} returned shape {self.shape} and later {value.shape}")
                out[row] = value.ravel()
        return out.T

    def _learn(self, trial: NDArray) -> None:
        singles: dict[int, NDArray] = {}
        try:
            for index, point in enumerate(trial.tolist()):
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
    return not (np.abs(one - other) > 1e-6 * np.fmax.reduce(np.abs(other), axis=None, initial=0.0)).any()
