"""Digests by which a later process knows a point, or a function, again.

Different things must never share a digest. Equal things should, but if they do not, a point is only computed again.
"""

import dis
import hashlib
import inspect
import io
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_CHANGING = (list, dict, set, bytearray)  # A function may well keep a log or a cache in one of these.


class _Canonical(pickle.Pickler):
    """Pickles the same in every process, and takes functions by what they hold."""

    def __init__(self, file: io.BytesIO, within: tuple[Any, ...]) -> None:
        super().__init__(file, 4)
        self.fast, self._within = True, within  # `fast` forgets which equal objects were the same one

    def persistent_id(self, value: Any) -> Any:
        if type(value) in (str, int, float):
            return None
        if isinstance(value, set | frozenset):
            return sorted(digest(item, self._within) for item in value)
        if isinstance(value, FunctionType) and "<" in value.__qualname__:  # not known by its name
            return digest(_held(value), (*self._within, value)) if value not in self._within else "itself"
        if isinstance(value, CodeType):
            return digest((value.co_code, value.co_consts, value.co_names))
        if isinstance(value, np.random.RandomState) and value is np.random.mtrand._rand:
            return "the global one"  # which every frozen SciPy law holds
        return value.__name__ if isinstance(value, ModuleType) else None


def digest(value: Any, within: tuple[Any, ...] = ()) -> bytes:
    """Raises whatever pickling the value does."""
    file = io.BytesIO()
    _Canonical(file, within).dump(value)
    return hashlib.sha256(file.getvalue()).digest()[:20]


def point_digest(point: dict[str, Any]) -> bytes:
    """The order of the keywords does not count, nor whether a number came from a NumPy array."""
    plain = np.float64 | np.int64 | np.str_ | np.bool_
    return digest([(name, x.item() if isinstance(x, plain) else x) for name, x in sorted(point.items())])


def _captured(function: FunctionType) -> list[Any]:
    """The defaults, and the values from enclosing functions."""
    values = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            values.append(cell.cell_contents)
    return values


def _held(function: FunctionType) -> list[Any]:
    return [function.__code__, *_captured(function)]


def _names(code: CodeType) -> Iterator[str]:
    """The globals that the code reads."""
    yield from (
        step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    )
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


def _roughly(value: Any) -> bytes | str:
    try:
        return digest(value)
    except Exception:
        return type(value).__qualname__


def describe(function: Callable[..., Any]) -> tuple[str, str, str]:
    """The function's name, a digest of what makes it this function, and one of what it reads.

    The first digest covers the arguments that are bound to it. The second covers its code, the globals that this names,
    and likewise the functions of its module that it calls.
    """
    bound: list[Any] = []
    while isinstance(function, partial):
        bound += [*function.args, *sorted(function.keywords.items())]
        function = function.func
    if isinstance(function, MethodType):
        bound.append(function.__self__)
        function = function.__func__
    elif not hasattr(function, "__qualname__"):
        bound.append(function)
        function = type(function).__call__
    name, function = function.__qualname__, inspect.unwrap(function)
    read, functions = [], [function] if isinstance(function, FunctionType) else []
    for own in functions:
        captured, space = _captured(own), own.__globals__
        if own is function:
            bound += [x for x in captured if not isinstance(x, _CHANGING)]
            bound += [own.__code__] * (own.__name__ == "<lambda>")
        for value in [own.__code__, *captured, *(space[key] for key in _names(own.__code__) if key in space)]:
            if not isinstance(value, FunctionType):
                read.append(value)
            elif value.__globals__ is space and value not in functions:
                functions.append(value)
    return name, digest([name, *map(_roughly, bound)]).hex(), digest(list(map(_roughly, read))).hex()
