"""Arithmetic that laws and models share. All but `real_product` serves object arrays of mpmath numbers too."""

import dataclasses
import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")


def exactly(obj: T) -> T:
    """Copy a frozen dataclass, with each finite float turned into the mpmath number that it was typed as.

    So 0.1 becomes one tenth to the current precision. Tuples and nested dataclasses are followed. The copy
    is not validated again and inherits no cached property.
    """
    import mpmath

    def convert(value: Any) -> Any:
        if isinstance(value, float):
            return mpmath.mpf(repr(float(value))) if math.isfinite(value) else value
        if type(value) is tuple:
            return tuple(map(convert, value))
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            copy = object.__new__(type(value))
            for field in dataclasses.fields(value):
                object.__setattr__(copy, field.name, convert(getattr(value, field.name)))
            return copy
        return value

    return convert(obj)


def rounding(x: NDArray) -> Any:
    """The relative size of one rounding, in the arithmetic of `x`."""
    if x.dtype != object:
        return 2.0**-52
    import mpmath

    return +mpmath.eps


def real_product(matrix: NDArray, columns: NDArray) -> NDArray:
    """A real matrix [..., n] times a complex one [n, m], at half the cost of a complex product."""
    rows = matrix.reshape(math.prod(matrix.shape[:-1]), len(columns))
    product = (rows @ np.ascontiguousarray(columns).view(float)).view(complex)
    return product.reshape(*matrix.shape[:-1], columns.shape[1])


def solve(a: NDArray, b: NDArray) -> NDArray:
    """Solve a[..., m, m] x = b[..., m, k], broadcasting the leading axes, with partial pivoting."""
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    b = np.broadcast_to(b, batch + b.shape[-2:])
    if a.dtype != object and b.dtype != object:
        return np.linalg.solve(a, b)
    m, k = b.shape[-2:]
    rows = np.concatenate([np.broadcast_to(a, (*batch, m, m)), b], axis=-1).reshape(-1, m, m + k)
    each = np.arange(len(rows))
    for j in range(m):
        best = j + np.abs(rows[:, j:, j]).argmax(axis=1)
        pivot = rows[each, best]
        rows[each, best] = rows[:, j]
        rows[:, j, j:] = pivot[:, j:] / pivot[:, j, None]
        rows[:, j + 1 :, j:] -= rows[:, j + 1 :, j, None] * rows[:, j, None, j:]
    x = rows[:, :, m:]
    for j in range(m - 1, 0, -1):
        x[:, :j] -= rows[:, :j, j, None] * x[:, j, None]
    return x.reshape(b.shape)
