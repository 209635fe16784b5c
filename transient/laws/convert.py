"""From what users pass as a service or interarrival time to a `Law`."""

import math
import numbers
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from transient.laws.base import Law
from transient.laws.continuous import Continuous
from transient.laws.deterministic import Deterministic
from transient.laws.fitted import Fitted
from transient.laws.gamma import Gamma
from transient.laws.phase_type.erlang import Erlang
from transient.laws.phase_type.exponential import Exponential
from transient.laws.shifted import Shifted
from transient.numerics.densities import families, variables
from transient.numerics.densities.fit import Density, Fit, UnresolvedError, fit

_MOST_STAGES = 100
_DISCRETE = "for durations that take only some values use transient.laws.Empirical(samples)"


class _Given(NamedTuple):
    """The law of loc + scale·X. If X is of a named family, this is its name, and these are its shapes."""

    label: str
    density: Density
    kind: str | None
    shapes: tuple[float, ...]
    loc: float
    scale: float


def as_law(name: str, value: Any) -> Law:
    """Pass a law through, wrap a continuous law of scipy.stats, or say what is wrong with `name`."""
    if isinstance(value, Law):
        return value
    if isinstance(value, numbers.Real):
        raise TypeError(
            f"{name} must be a law, not the number {value}; use Exponential(rate={value}) for a rate, "
            f"or Deterministic({value}) for a fixed duration, both from transient.laws"
        )
    if isinstance(value, type) and (issubclass(value, Law) or hasattr(value, "pdf")):
        raise TypeError(f"{name} is the class {value.__name__}; call it with its parameters")
    with np.errstate(all="ignore"):
        modern = variables.is_variable(value)
        label, density, kind, shapes, loc, scale = (_variable if modern else _family)(name, value)
    if math.isnan(density.low) or not (math.isfinite(loc) and 0 < scale < math.inf):
        raise ValueError(
            f"{name} is {label}, whose parameters are not valid; see that law's scipy.stats page"
        )
    start = loc + scale * density.low
    if abs(start) <= 1e-15 * abs(loc):  # as in truncnorm(-mean/sd, inf, mean, sd)
        start = 0.0
    if start < 0:
        cure = (
            "shift it, or cut it off with scipy.stats.truncate(X, lb=0), in a Mixture each component"
            if modern
            else "raise its loc, fit it with floc=0, or cut it off at 0 "
            "(as scipy.stats.truncnorm does, or a=0 in a law of your own)"
        )
        raise ValueError(f"{name} must be a law on [0, ∞), but {label} reaches down to {start:g}; {cure}")

    rest: Continuous
    if gamma := _gamma(kind, shapes):
        shape, scale = gamma[0], gamma[1] * scale
        if not math.isfinite(shape):
            raise ValueError(f"{name} is {label}, whose shape is not finite")
        if start == 0 and shape.is_integer() and shape <= _MOST_STAGES:
            return Exponential(1 / scale) if shape == 1 else Erlang(int(shape), shape * scale)
        rest = Gamma(label, shape, scale)
    else:
        try:
            source, result = _fit_named(kind, shapes) if kind else (None, _fit(density))
        except UnresolvedError as cause:
            raise ValueError(
                f"{name} is {label}, whose transform cannot be computed accurately: {cause}. "
                "Give it an exact pdf that takes arrays, or pass Empirical(samples) or a phase-type law in its place"
            ) from None
        rest = Fitted(label, source, result, density.polynomial, scale)
    return Shifted(label, Deterministic(start), rest) if start else rest


def _variable(name: str, value: Any) -> _Given:
    """Read one of SciPy's random variables."""
    label, low = variables.label(value), value.support()[0]
    if variables.is_a(value, "DiscreteDistribution"):
        raise TypeError(f"{name} must be a continuous law, but {label} is discrete; {_DISCRETE}")
    if np.ndim(low):
        raise TypeError(f"{name} must be one law, but {label} is an array of them; give it single numbers")
    inner, loc, scale = variables.standardised(value)
    if np.isnan(low) or (named := variables.as_family(inner)) is None:
        return _Given(label, variables.density(inner), None, (), loc, math.nan if np.isnan(low) else scale)
    family, shapes, shift, stretch = named
    density = families.density(family, shapes)
    return _Given(label, density, family.name, shapes, loc + scale * shift, scale * stretch)


def _family(name: str, value: Any) -> _Given:
    """Read a frozen law, or a family that has no parameters to wait for, or name the likely mistake."""
    from scipy import stats

    family = value if isinstance(value, stats.rv_continuous) else getattr(value, "dist", value)
    if isinstance(family, stats.rv_discrete):
        raise TypeError(f"{name} must be a continuous law, but {family.name} is discrete; {_DISCRETE}")
    if not isinstance(family, stats.rv_continuous):
        cure = "; for measured durations use Empirical(samples)" if hasattr(value, "__len__") else ""
        raise TypeError(
            f"{name} must be a law from transient.laws or a frozen scipy.stats law, such as "
            f"scipy.stats.gamma(2.5, scale=0.4), not {value!r:.60}{cure}"
        )
    kind = families.scipy_name(family)
    title = kind or type(family).__name__
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1}
    if family is not value:
        given |= dict(zip(keys, value.args, strict=False)) | value.kwds
        if lost := ", ".join(families.reset_by_freezing(family)):
            raise ValueError(
                f"{name} is a frozen {title}, and SciPy builds a law anew when it freezes it, which resets its "
                f"{lost}; {'' if family.numargs else 'pass the law itself without calling it, or '}"
                f"make {lost} an argument of _pdf in place of an attribute, and give it in the call"
            )
    elif family.numargs or kind:
        call = ", ".join(filter(None, [family.shapes, "scale=..."]))
        raise TypeError(f"{name} must be a frozen law; give it its parameters, as in {family.name}({call})")
    for key in keys:
        if np.ndim(given[key]) or np.asarray(given[key]).dtype.kind not in "iufO":
            raise TypeError(f"{name} must be one law, so its {key} must be a number, not {given[key]!r:.60}")
    *shapes, loc, scale = (float(given[key]) for key in keys)
    shown = (
        [f"{x:.12g}" for x in shapes]
        + [f"{key}={x:.12g}" for key, x in ({} if kind else families.own_numbers(family)).items()]
        + [f"loc={loc:.12g}"] * (loc != 0)
        + [f"scale={scale:.12g}"] * (scale != 1)
    )
    density = families.density(family, tuple(shapes))
    return _Given(f"{title}({', '.join(shown)})", density, kind, tuple(shapes), loc, scale)


def _gamma(kind: str | None, shapes: tuple[float, ...]) -> tuple[float, float] | None:
    """The shape and scale, if this is a gamma law under any of its names."""
    if kind == "expon" or (kind == "weibull_min" and shapes == (1,)):
        return 1.0, 1.0
    if kind in ("gamma", "erlang"):
        return shapes[0], 1.0
    return (shapes[0] / 2, 2.0) if kind == "chi2" else None


def _fit(density: Density) -> Fit:
    with np.errstate(all="ignore"):
        return fit(density)


@lru_cache(maxsize=16)
def _fit_named(kind: str, shapes: tuple[float, ...]) -> tuple[Any, Fit]:
    """The frozen law at loc 0 and scale 1, and its fit."""
    from scipy import stats

    family = getattr(stats, kind)
    law, result = family(*shapes), _fit(families.density(family, shapes))
    if result.moments[0] < math.inf and families.overrides(family, "_stats"):
        # A closed form gives the mean to the last digit, which decides whether a load of 1 is stable.
        with np.errstate(all="ignore"):
            mean = float(law.mean() - law.support()[0]) / result.unit
        if math.isclose(mean, result.moments[0], rel_tol=1e-14):
            result = result._replace(moments=(mean, *result.moments[1:]))
    return law, result
