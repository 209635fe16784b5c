"""From what users pass as a service or interarrival time to a `Law`."""

import hashlib
import math
import numbers
from functools import lru_cache
from typing import Any

import numpy as np

from transient.laws.base import Law
from transient.laws.continuous import Continuous
from transient.laws.deterministic import Deterministic
from transient.laws.erlang import Erlang
from transient.laws.exponential import Exponential
from transient.laws.fitted import Fitted
from transient.laws.gamma import Gamma
from transient.laws.shifted import Shifted
from transient.numerics.densities.fit import Fit, UnresolvedError, fit

_MOST_STAGES = 100
_POLYNOMIAL = ("uniform", "triang", "trapezoid")


def as_law(name: str, value: Any) -> Law:
    """Pass a law through, wrap a frozen continuous scipy.stats law, or say what is wrong with `name`."""
    if isinstance(value, Law):
        return value
    frozen = _frozen(name, value)
    family = frozen.dist
    shapes, loc, scale, label = _parameters(name, frozen)
    with np.errstate(all="ignore"):
        low = float(family.support(*shapes)[0])
    if math.isnan(low) or not (math.isfinite(loc) and 0 < scale < math.inf):
        raise ValueError(
            f"{name} is {label}, whose parameters are not valid; see that law's scipy.stats page"
        )
    start = loc + scale * low
    if abs(start) <= 1e-15 * abs(loc):  # as in truncnorm(-mean/sd, inf, mean, sd)
        start = 0.0
    if start < 0:
        raise ValueError(
            f"{name} must be a law on [0, ∞), but {label} reaches down to {start:g}; raise its loc, fit it "
            "with floc=0, or cut it off at 0 (as scipy.stats.truncnorm does, or a=0 in a law of your own)"
        )

    kind = _kind(family)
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
            rest = Fitted(label, *(_fit_named(kind, shapes) if kind else _fit(family, shapes)), scale)
        except (UnresolvedError, OverflowError) as cause:
            raise ValueError(
                f"{name} is {label}, whose transform cannot be computed accurately: {cause}. "
                "Give it an exact _pdf, or pass Empirical(samples) or a phase-type law in its place"
            ) from None
    return Shifted(label, Deterministic(start), rest) if start else rest


def _frozen(name: str, value: Any) -> Any:
    """Return `value` as a frozen continuous law, or name the likely mistake."""
    if isinstance(value, numbers.Real):
        raise TypeError(
            f"{name} must be a law, not the number {value}; use Exponential(rate={value}) for a rate, "
            f"or Deterministic({value}) for a fixed duration, both from transient.laws"
        )
    if isinstance(value, type) and issubclass(value, Law):
        raise TypeError(f"{name} is the class {value.__name__}; call it with its parameters")
    from scipy import stats

    family = getattr(value, "dist", value)
    if isinstance(family, stats.rv_discrete):
        raise TypeError(
            f"{name} must be a continuous law, but {family.name} is discrete; "
            "for durations that take only some values use transient.laws.Empirical(samples)"
        )
    if not isinstance(family, stats.rv_continuous):
        cure = "; for measured durations use Empirical(samples)" if hasattr(value, "__len__") else ""
        raise TypeError(
            f"{name} must be a law from transient.laws or a frozen scipy.stats law, such as "
            f"scipy.stats.gamma(2.5, scale=0.4), not {value!r:.60}{cure}"
        )
    if family is not value:
        return value
    if family.numargs or _kind(family):
        call = ", ".join(filter(None, [family.shapes, "scale=..."]))
        raise TypeError(f"{name} must be a frozen law; give it its parameters, as in {family.name}({call})")
    return family()  # A histogram, or a law of one's own, has no parameters to wait for.


def _parameters(name: str, frozen: Any) -> tuple[tuple[float, ...], float, float, str]:
    """The shapes, loc and scale, however they were passed, and the call that gives them."""
    family = frozen.dist
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(keys, frozen.args, strict=False)), **frozen.kwds}
    for key in keys:
        if np.ndim(given[key]) or np.asarray(given[key]).dtype.kind not in "iufO":
            raise TypeError(f"{name} must be one law, so its {key} must be a number, not {given[key]!r:.60}")
    *shapes, loc, scale = (float(given[key]) for key in keys)
    shown = (
        [f"{x:.12g}" for x in shapes]
        + [f"loc={loc:.12g}"] * (loc != 0)
        + [f"scale={scale:.12g}"] * (scale != 1)
    )
    title = _kind(family) or type(family).__name__
    return tuple(shapes), loc, scale, f"{title}({', '.join(shown)})"


def _kind(family: Any) -> str | None:
    """The family's name if it is one of SciPy's own. A subclass may share a name and mean something else."""
    from scipy import stats

    known: Any = getattr(stats, str(family.name), None)
    return family.name if type(known) is type(family) and (known.a, known.b) == (family.a, family.b) else None


def _gamma(kind: str | None, shapes: tuple[float, ...]) -> tuple[float, float] | None:
    """The shape and scale, if this is a gamma law under any of its names."""
    if kind == "expon" or (kind == "weibull_min" and shapes == (1,)):
        return 1.0, 1.0
    if kind in ("gamma", "erlang"):
        return shapes[0], 1.0
    return (shapes[0] / 2, 2.0) if kind == "chi2" else None


@lru_cache(maxsize=16)
def _fit_named(kind: str, shapes: tuple[float, ...]) -> tuple[Any, Fit, bool, bytes]:
    from scipy import stats

    return _fit(getattr(stats, kind), shapes)


def _fit(family: Any, shapes: tuple[float, ...]) -> tuple[Any, Fit, bool, bytes]:
    """The law at loc 0 and scale 1, its fit, whether that is exact, and a fingerprint to compare it by."""
    from scipy import stats

    kind, law = _kind(family), family(*shapes)
    polynomial = kind in _POLYNOMIAL
    corners = np.array(shapes if polynomial else [1.0] if kind == "loglaplace" else [])
    if kind == "irwinhall":
        corners = np.arange(shapes[0])
    if type(family) is stats.rv_histogram and hasattr(family, "_hbins"):
        polynomial, corners = True, np.asarray(family._hbins, float)
    with np.errstate(all="ignore"):
        result = fit(law, corners, polynomial=polynomial, search=not (kind or polynomial))
        if kind and result.moments[0] < math.inf and type(family)._stats is not stats.rv_continuous._stats:
            # A closed form gives the mean to the last digit, which decides whether a load of 1 is stable.
            mean = float(law.mean() - law.support()[0]) / result.unit
            if math.isclose(mean, result.moments[0], rel_tol=1e-14):
                result = result._replace(moments=(mean, *result.moments[1:]))
    table = np.r_[result.unit, result.panels.edges, result.panels.coefficients.ravel()]
    return law, result, polynomial, hashlib.sha256(table.tobytes()).digest()
