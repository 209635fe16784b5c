"""The routes that are taken only when asked for: Talbot's own contour, and arbitrary precision."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager

from numpy.typing import NDArray


def on_talbot_contour(transform: Callable[[NDArray], NDArray], t: NDArray, nodes: int) -> NDArray:
    """The sums [time, component] over so many nodes, at ascending positive times, with no error control."""
    from inversion.methods.talbot import talbot_values

    return talbot_values(transform, t, nodes)


def with_digits(places: int) -> AbstractContextManager[object]:
    """Set mpmath's precision to what `invert_to_digits` needs for so many decimal places."""
    from inversion.calling.precise import working_precision

    return working_precision(-places * math.log(10), "euler")


def invert_to_digits(
    transform: Callable, t: NDArray, places: int, bandwidth: float
) -> tuple[NDArray, NDArray]:
    """The values and errors [time, component], as mpmath numbers, of a function with no higher frequency."""
    from inversion.general.invert import invert_quietly

    result, _ = invert_quietly(transform, t, "euler", None, 0.0, places, bandwidth)
    return result.value, result.error
