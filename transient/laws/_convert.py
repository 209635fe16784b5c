"""From what users pass as a service or interarrival time to a `Law`."""

import math
import numbers
from typing import Any

from transient.laws._base import Law
from transient.laws._phase_type import Erlang, Exponential

_MOST_STAGES = 100


def as_law(name: str, value: Any) -> Law:
    """Pass a law through, wrap a frozen continuous scipy.stats law, or say what is wrong with `name`."""
    if isinstance(value, Law):
        return value
    if isinstance(value, numbers.Real):
        raise TypeError(
            f"{name} must be a law, not the number {value}; use Exponential(rate={value}) for a rate, "
            f"or Deterministic({value}) for a fixed duration, both from transient.laws"
        )
    from scipy import stats

    family = value.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, value.args, strict=False)), **value.kwds}
    *shapes, loc, scale = (float(given[key]) for key in names)
    if loc == 0 and type(family) is type(stats.expon):
        return Exponential(1 / scale)
    if loc == 0 and family.name in ("gamma", "erlang") and shapes[0] == math.floor(shapes[0]) <= _MOST_STAGES:
        return Erlang(int(shapes[0]), shapes[0] * scale)
    raise NotImplementedError(f"{name}: scipy.stats.{family.name} is not supported yet")
