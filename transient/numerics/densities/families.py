"""What can be read off a family of scipy.stats, which is an instance of `rv_continuous`.

Freezing a family builds a new one from the arguments that SciPy knows of, and so forgets any other. Nothing here
freezes.
"""

import inspect
import numbers
from typing import Any

import numpy as np

from transient.numerics.densities.fit import Density

_POLYNOMIAL = ("uniform", "triang", "trapezoid")
# These override SciPy's defaults, but still integrate, sum or search for each point.
_SLOW_DRAWS = ("ksone", "kstwo")
_SLOW_SURVIVAL = (*_SLOW_DRAWS, "geninvgauss", "irwinhall", "studentized_range")


def scipy_name(family: Any) -> str | None:
    """The family's name if it is one of SciPy's own. A subclass may share a name and mean something else."""
    from scipy import stats

    known: Any = getattr(stats, str(family.name), None)
    return family.name if type(known) is type(family) and (known.a, known.b) == (family.a, family.b) else None


def overrides(family: Any, *methods: str) -> bool:
    """Whether the family has a formula of its own for any of these."""
    from scipy import stats

    return any(getattr(type(family), name) is not getattr(stats.rv_continuous, name) for name in methods)


def draws_quickly(family: Any) -> bool:
    """Whether SciPy samples it without finding a root for each draw."""
    return overrides(family, "_rvs", "_ppf") and family.name not in _SLOW_DRAWS


def survives_quickly(family: Any) -> bool:
    """Whether SciPy has its survival function in closed form."""
    return overrides(family, "_sf", "_cdf") and family.name not in _SLOW_SURVIVAL


def _own_attributes(family: Any) -> dict[str, Any]:
    from scipy import stats

    usual = vars(stats.rv_histogram(([1], [0, 1]), density=True))
    return {key: value for key, value in vars(family).items() if key not in usual}


def own_numbers(family: Any) -> dict[str, float]:
    """The numbers that a user's family keeps as attributes, by which it is told from others of its class."""
    found = _own_attributes(family).items()
    return {key: float(x) for key, x in found if isinstance(x, numbers.Real) and not key.startswith("_")}


def reset_by_freezing(family: Any) -> list[str]:
    """The arguments, or else the attributes, of a user's constructor that freezing does not pass on."""
    own = [vars(cls) for cls in type(family).__mro__[:-1] if not cls.__module__.startswith("scipy.")]
    constructors = [members["__init__"] for members in own if "__init__" in members]
    passed = family._updated_ctor_param()
    lost = [
        p.name
        for constructor in constructors
        for p in list(inspect.signature(constructor).parameters.values())[1:]
        if p.name not in passed and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    if lost or not constructors or any("_updated_ctor_param" in members for members in own):
        return lost
    return list(_own_attributes(family))


def density(family: Any, shapes: tuple[float, ...]) -> Density:
    """The family's member at loc 0 and scale 1."""
    from scipy import stats

    name = scipy_name(family)
    polynomial = name in _POLYNOMIAL
    corners = np.array(shapes if polynomial else [1.0] if name == "loglaplace" else [])
    if name == "irwinhall":
        corners = np.arange(shapes[0])
    if type(family)._pdf is stats.rv_histogram._pdf and hasattr(family, "_hbins"):
        polynomial, corners = True, np.asarray(family._hbins, float)
    low, high = map(float, family.support(*shapes))
    return Density(
        lambda y: family.pdf(y, *shapes),
        lambda y: family.cdf(y, *shapes),
        lambda y: family.sf(y, *shapes),
        lambda share: family.ppf(share, *shapes),
        low,
        high,
        corners,
        polynomial=polynomial,
        search=not (name or polynomial),
    )
