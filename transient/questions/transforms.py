"""A model's transforms and roots at the user's own nodes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.model.base import Model
from transient.model.limits import check_size
from transient.numerics import arguments


def transform(model: Model, s: ArrayLike, start: NDArray, n_max: int) -> NDArray[np.complex128]:
    """Carry out `Queue.transform`."""
    n_max, nodes = arguments.whole("n_max", n_max), _nodes(model, s)
    check_size(2 * nodes.size, n_max + 1, start.shape[1], what="real and imaginary parts of s")
    return _nodes_first(lambda: model._transform(nodes.ravel(), start, n_max), nodes.shape)


def pgf_transform(model: Model, s: ArrayLike, start: NDArray, z: ArrayLike) -> NDArray[np.complex128]:
    """Carry out `Queue.pgf_transform`."""
    nodes, points = np.broadcast_arrays(_nodes(model, s), arguments.complex_array("z", z))
    return _nodes_first(lambda: model._pgf(nodes.ravel(), start, points.ravel()), nodes.shape)


def roots(model: Model, s: ArrayLike) -> NDArray[np.complex128]:
    """Carry out `Queue.roots`."""
    nodes = _nodes(model, s, pole=False)
    return _nodes_first(lambda: model._roots(nodes.ravel()), nodes.shape)


def _nodes(model: Model, s: ArrayLike, *, pole: bool = True) -> NDArray[np.complex128]:
    nodes = arguments.complex_array("s", s)
    if pole and (nodes == 0).any():
        raise ValueError("s = 0 is a pole of the transform; for the limit of s·transform, use steady_state()")
    for law in model._rules.laws:
        if not law._extends_left and (nodes.real < 0).any():
            raise ValueError(f"s must not be left of the imaginary axis with {law!r}")
    return nodes


def _nodes_first(compute: Callable[[], NDArray], shape: tuple[int, ...]) -> NDArray[np.complex128]:
    with np.errstate(under="ignore"):
        values = compute()
    return np.moveaxis(values, -1, 0).reshape(shape + values.shape[:-1]).astype(complex)
