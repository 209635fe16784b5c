"""Checks of what users pass in. Each error names the argument and says what it should be."""

import datetime
import math
import numbers
from collections.abc import Hashable, Iterable, Iterator, MappingView, Sequence, Set, Sized
from itertools import islice
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

MOST_ITEMS = 20_000_000  # in a range or a list of numbers


def _of_clocks(value: object = None) -> str:
    """The cure, if this is a date, a time of day or a timedelta."""
    kinds = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64
    if not (isinstance(value, kinds) or (isinstance(value, str) and ":" in value)):
        return ""
    return "; times count from 0 in the unit of the rates, as in (moment - opening) / timedelta(minutes=1)"


def number(name: str, value: object, *, positive: bool = False, infinite: bool = False) -> float:
    """Return `value` as a float that is at least zero (above it if `positive`), finite unless `infinite`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()] if value.dtype.kind in "mM" else value.item()
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}{_of_clocks(value)}")
    x = float(value)
    if math.isnan(x) or x < 0 or (positive and x == 0) or (math.isinf(x) and not infinite):
        kind = "a number" if infinite else "a finite number"
        raise ValueError(f"{name} must be {kind} {'above 0' if positive else 'of 0 or more'}, not {x:g}")
    return x


def whole(name: str, value: object, *, least: int = 0, most: float = math.inf) -> int:
    """Return `value` as an int from `least` to `most`. A float with no fraction, such as 3.0, will do."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    x = float(value)
    if not x.is_integer() or x < least:
        raise ValueError(f"{name} must be a whole number of {least} or more, not {value}")
    if x > most:
        raise ValueError(f"{name} is {value}, past the limit of {most:,}; lower it")
    return int(x)


def real_array(name: str, values: object) -> NDArray[np.float64]:
    """Return a new array of finite floats."""
    if isinstance(values, Iterator | Set | MappingView):
        raise TypeError(f"{name} must be a sequence, not a {type(values).__name__}; pass list({name})")
    if isinstance(values, range | list | tuple) and _length(values) > MOST_ITEMS:
        raise ValueError(f"{name} holds more than the limit of {MOST_ITEMS:,} numbers; give fewer")
    try:
        array = np.array(values)
        if array.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in array.flat):
            array = array.astype(float)
    except ValueError:
        raise TypeError(f"{name} must be an array of numbers, with rows of equal length") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(
            f"{name} must hold real numbers only, not {values!r:.60}{_of_clocks(*array.flat[:1])}"
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)].flat[0]}")
    return array.astype(float, copy=False)


def non_negative(name: str, values: object) -> NDArray[np.float64]:
    """Return a new array of finite floats, none of them negative."""
    array = real_array(name, values)
    if array.size and array.min() < 0:
        raise ValueError(f"{name} must be 0 or more, but holds {array.min():g}")
    return array


def times(name: str, values: object) -> NDArray[np.float64]:
    """Return a time or a 1-D sequence of times as an array of the same shape."""
    array = non_negative(name, values)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or a 1-D sequence, not of shape {array.shape}; flatten it")
    return array


def probabilities(name: str, values: object, *, slack: float = 1e-9) -> NDArray[np.float64]:
    """Return probabilities that sum to 1 within `slack`, rescaled to do so exactly."""
    array = non_negative(name, values)
    total = array.sum()
    if abs(total - 1) > slack:
        raise ValueError(f"{name} must be probabilities that sum to 1, but they sum to {total:.12g}")
    return array / total


def choice(name: str, value: object, options: Sequence[object]) -> int:
    """Return the position of `value` among `options`."""
    for position, option in enumerate(options):
        if np.ndim(value) == np.ndim(option) and value == option:  # type: ignore[arg-type]
            return position
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def complex_array(name: str, values: object) -> NDArray[np.complex128]:
    """Return an array of finite complex numbers."""
    array: NDArray = real_array(name, values) if isinstance(values, range) else np.asarray(values)
    if array.dtype.kind not in "iufc" and not all(isinstance(x, numbers.Complex) for x in array.flat):
        raise TypeError(f"{name} must be a number or an array of numbers, not {values!r:.60}")
    array = array.astype(complex)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)].flat[0]}")
    return array


def typed_probabilities(name: str, values: object) -> tuple[float, ...]:
    """Check a sequence of probabilities, and keep them as typed: they are rescaled on use."""
    if probabilities(name, values).ndim != 1:
        raise ValueError(f"{name} must be a 1-D sequence of probabilities, such as [0.3, 0.7]")
    return tuple(real_array(name, values).tolist())


def limited(name: str, values: Iterable[T], most: int) -> list[T]:
    """Return the items of an iterable, which may be endless, unless there are more than `most`."""
    if (isinstance(values, Sized) and _length(values) > most) or len(
        items := list(islice(values, most + 1))
    ) > most:
        raise ValueError(f"{name} holds more than the limit of {most:,} items; give fewer")
    return items


def _length(values: Sized) -> float:
    try:
        return len(values)
    except OverflowError:
        return math.inf


def names(name: str, given: object, most: int) -> tuple[Hashable, ...]:
    """Return a tuple of at least one name, each of them once."""
    if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a list or tuple of names, such as ['up', 'down'], not {given!r}")
    items = tuple(limited(name, given, most))
    try:
        distinct = len(set(items))
    except TypeError:
        raise TypeError(f"{name} must be hashable, such as strings or tuples, not {items!r}") from None
    if not items or distinct < len(items):
        raise ValueError(f"{name} must hold at least one name, and each only once, not {items!r}")
    return items
