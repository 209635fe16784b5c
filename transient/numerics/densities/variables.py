"""What can be read off SciPy's random variables, such as `Uniform`, `Mixture` and those of `make_distribution`.

SciPy exports no base class for them, and does not show what a shifted or truncated one was made from. Its private
attributes serve as short cuts only: without them, a variable is fitted as a whole and its kinks are searched for.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.numerics.densities import families
from transient.numerics.densities.fit import SHARES, Density


def is_variable(value: Any) -> bool:
    """Whether this is a random variable, or a class of them."""
    return all(hasattr(value, name) for name in ("pdf", "cdf", "ccdf", "icdf", "support"))


def is_a(variable: Any, kind: str) -> bool:
    """Whether the variable derives from SciPy's class of this name."""
    return any(cls.__name__ == kind and cls.__module__.startswith("scipy.") for cls in type(variable).__mro__)


def label(variable: Any) -> str:
    """SciPy's description, on one line."""
    try:
        text = " ".join(str(variable).split())
    except AttributeError:  # one that was unpickled in a new process lacks the properties that it prints
        return f"{type(variable).__name__}(...)"
    return text.replace("( [ ", "([").replace(", ]", "]").replace(", )", ")")


def _parts(variable: Any) -> tuple[Any, dict[str, Any]]:
    """The variable that this one was made from, if any, and its parameters."""
    return getattr(variable, "_dist", None), getattr(variable, "_parameters", {})


def standardised(variable: Any) -> tuple[Any, float, float]:
    """Take off the shift and the scale, which would round away what happens near the end of the support."""
    inner, given = _parts(variable)
    if is_a(variable, "ShiftedScaledDistribution") and inner is not None and given.get("scale", 0) > 0:
        return inner, float(given["loc"]), float(given["scale"])
    return variable, 0.0, 1.0


def as_family(variable: Any) -> tuple[Any, tuple[float, ...], float, float] | None:
    """The named family, shapes, loc and scale that give the same law, if there are such."""
    from scipy import stats

    if type(variable) is getattr(stats, "Uniform", None):
        low, high = map(float, variable.support())
        return stats.uniform, (), low, high - low
    family: Any = getattr(vars(type(variable)).get("_pdf_formula"), "__self__", None)
    if isinstance(family, stats.rv_continuous) and families.scipy_name(family):
        with suppress(KeyError):
            keys = (family.shapes or "").replace(",", " ").split()
            return family, tuple(float(_parts(variable)[1][key]) for key in keys), 0.0, 1.0
    return None


def _gathered(variable: Any, points: Callable[[Any], Any]) -> NDArray:
    """The `points` of this variable and of all that it was made from, each where it has ended up."""
    inner, given = _parts(variable)
    found = [np.asarray(points(variable), float)]
    found += [_gathered(part, points) for part in getattr(variable, "components", ())]
    if inner is not None:
        within = _gathered(inner, points)
        if is_a(variable, "ShiftedScaledDistribution"):
            found.append(within * given.get("scale", np.nan) + given.get("loc", np.nan))
        elif is_a(variable, "FoldedDistribution"):
            found.append(np.abs(within))
        elif is_a(variable, "TruncatedDistribution") or is_a(variable, "OrderStatisticDistribution"):
            found.append(within)
        elif hasattr(variable, "_g"):
            found.append(variable._g(within))
    return np.concatenate(found)


def _corners(variable: Any) -> list[float]:
    corners = list(variable.support())
    if named := as_family(variable):
        corners += list(named[2] + named[3] * families.density(*named[:2]).corners)
    return corners


def density(variable: Any) -> Density:
    """The variable, with the kinks that its parts give it. The quantiles of a mixture's parts show where they lie."""
    low, high = map(float, variable.support())
    corners = np.unique(_gathered(variable, _corners))
    marks = np.ravel([part.icdf([1e-13, *SHARES, 1 - 1e-13]) for part in getattr(variable, "components", ())])
    return Density(variable.pdf, variable.cdf, variable.ccdf, variable.icdf, low, high, corners, marks)
