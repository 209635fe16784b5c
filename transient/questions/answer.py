"""Assembling the `Curve` that answers a question."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from transient.laws import Law
from transient.model.tolerance import advice
from transient.numerics.accuracy import warn_of_misses
from transient.results.curve import Curve


def answer(
    t: NDArray,
    value: NDArray,
    error: NDArray,
    tol: float,
    label: str,
    laws: Sequence[Law],
    *,
    cause: str | None = None,
    x: NDArray | None = None,
    log: bool = False,
) -> Curve:
    """The curve of the probabilities value[time, x], with a warning of misses. A 0-d t or x has no axis."""
    error = np.where(np.isnan(value + error), np.inf, error)
    warn_of_misses(t.reshape(-1), error.max(axis=1, initial=0), tol, cause or advice(tol, laws), label)
    shape = t.shape + (() if x is None else x.shape)
    value, error = np.clip(value, 0, 1).reshape(shape)[()], error.reshape(shape)[()]
    return Curve(t[()], value, error, error <= tol, label, None if x is None else x[()], log)
