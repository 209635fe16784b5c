"""The answer to a question that is one probability over time."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A quantity over time, with its error. A scalar `t` drops the time axis.

    Attributes
    ----------
    t : ndarray
        The times, in the order given.
    value : ndarray
        [time], or [time, x] for a distribution function. ``np.asarray`` and ``float`` give it too.
    error : ndarray
        An estimate of the absolute error, shaped like `value`.
    converged : ndarray
        Whether the error is within the tolerance, shaped like `value`.
    label : str
        What the quantity is.
    x : ndarray or None
        The arguments of a distribution function.
    log : bool
        Whether `plot` takes a logarithmic axis for the value.
    """

    t: Any
    value: Any
    error: Any
    converged: Any
    label: str
    x: Any = None
    log: bool = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy or None)

    def __float__(self) -> float:
        return float(self.value)
