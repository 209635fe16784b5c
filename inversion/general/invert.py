"""`invert`: check the arguments, run a method, confirm it, and shape and judge the answer."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion.arguments import check_options, checked_times, log_tolerance
from inversion.arithmetic.fourier import windows
from inversion.arithmetic.operations import DOUBLE, Arithmetic
from inversion.calling.function import reported_to_caller
from inversion.calling.transform import Transform
from inversion.general.line import NOISY, NOT_FINITE, euler
from inversion.general.origin import origin
from inversion.general.survey import Survey, survey
from inversion.methods.dehoog import dehoog
from inversion.methods.stehfest import stehfest
from inversion.methods.talbot import narrow_parabola, talbot
from inversion.result import Estimate, Inversion, unknown, warn_of_misses

_GROWTH = (
    "F has singularities, a branch cut or a seam between formulas further into the right half-plane than the "
    "line could go; write roots and logarithms factor by factor, or give an abscissa= right of all of them"
)
_DOUBLE_ONLY = "F computes in double precision only; write it with mpmath's functions, not NumPy's or cmath's"
_UNCONFIRMED = {
    "talbot": "Talbot's contour misses a singularity or crosses a cut, or f is delayed; use method='auto'",
    "dehoog": "de Hoog's continued fraction did not reach the value of the full series; use method='auto'",
}


def invert(
    F: Callable,
    t: ArrayLike,
    method: str = "auto",
    tol: float | None = None,
    abscissa: float | None = None,
    digits: int | None = None,
) -> Inversion:
    """Invert a Laplace transform F(s) = ∫ f(t) e^{-st} dt numerically, with an estimate of the error.

    Parameters
    ----------
    F : callable
        The transform, written for arrays or for one s at a time. It may return a number or an array of them,
        and f may be complex. An exception in F reaches the caller, except that an overflow or a division by
        zero counts as NaN at that s.
    t : array_like
        Times of any shape and order, none negative. At 0 the limit from the right is returned.
    method : {"auto", "talbot", "euler", "dehoog", "stehfest"}
        "auto" sums a series on the Bromwich line, as "euler" does. "talbot" and "dehoog" are confirmed
        against that series. "stehfest" evaluates F at real s only.
    tol : float, optional
        The error allowed, relative to the scale of f: the larger of |f(t)| and the typical size of f up to
        about that time. The default is 1e-9, or ``10**-digits`` if `digits` is given.
    abscissa : float, optional
        A number with no singularity of F to its right. If given, it replaces the search for growth.
    digits : int, optional
        Work in arbitrary precision, to this many digits. F then gets mpmath numbers and must keep their
        precision. `value` and `error` hold mpmath numbers.

    Returns
    -------
    Inversion
        With `value`, `error`, `converged`, `method` and `evaluations`.

    Warns
    -----
    AccuracyWarning
        Once, if any time missed the tolerance. The best value is returned all the same.

    Examples
    --------
    >>> result = invert(lambda s: 1 / (s**2 + 1), [1, 1000])
    >>> result.value.round(9), result.converged
    (array([0.84147098, 0.82687954]), array([ True,  True]))
    """
    result, causes = invert_quietly(F, t, method, tol, abscissa, digits)
    if not reported_to_caller(result.converged) and not np.all(result.converged):
        warn_of_misses("t", np.ravel(np.asarray(t, float)), np.ravel(result.converged), causes)
    return result


def invert_quietly(
    F: Callable,
    t: ArrayLike,
    method: str = "auto",
    tol: float | None = None,
    abscissa: float | None = None,
    digits: int | None = None,
    frequency: float | None = None,
) -> tuple[Inversion, NDArray]:
    """`invert` without the warning; also returns the likely cause of a miss, for each time in flat order.

    `frequency` is a known bound on |Im s| of the singularities of F. With `abscissa`, it replaces the survey.
    """
    check_options(method, abscissa, digits)
    request = _Request(checked_times(t), method, log_tolerance(tol, digits), abscissa, frequency)
    with np.errstate(all="ignore"):
        if digits is None:
            return _answer(F, request, DOUBLE)
        from inversion.calling.precise import in_double_only, with_guard_digits, working_precision

        with working_precision(request.log_tol, method) as precise:
            times = np.asarray(request.t[request.t > 0], float)
            ends = np.array([times.max(), times.min()]) if len(times) else np.ones(1)
            s = (3.3 / ends * (1 if method == "stehfest" else 1 + 0.7j) + float(abscissa or 0)).tolist()
            guarded = with_guard_digits(F, s, precise) if frequency is None else F
            rough = in_double_only(guarded, s[0], precise)
            if rough is None:
                return _answer(guarded, request, precise)
            result, causes = _answer(
                rough, request._replace(log_tol=max(request.log_tol, -27.0)), DOUBLE, request.log_tol
            )
            causes.fill(_DOUBLE_ONLY)
            convert = precise.complex_array if np.iscomplexobj(result.value) else precise.array
            return replace(
                result, value=convert(result.value)[()], error=precise.array(result.error)[()]
            ), causes


class _Request(NamedTuple):
    t: NDArray
    method: str
    log_tol: float
    abscissa: float | None
    frequency: float | None


def _answer(
    F: Callable, request: _Request, arithmetic: Arithmetic, log_required: float | None = None
) -> tuple[Inversion, NDArray]:
    """Solve for the request's tolerance; judge by `log_required` if that is given."""
    times, order = arithmetic.array(request.t).ravel(), None
    if not (times[1:] > times[:-1]).all():
        times, order = np.unique(times, return_inverse=True)
    transform, estimate = _solve(F, request._replace(t=times), arithmetic)
    converged, causes = transform.function.judge(estimate, log_required or request.log_tol), estimate.cause
    value, error = _join(transform, estimate)
    if order is not None:
        value, error, converged, causes = value[order], error[order], converged[order], causes[order]
    shape = request.t.shape + transform.function.shape
    result = Inversion(
        value.reshape(shape)[()],
        error.reshape(shape)[()],
        converged.reshape(request.t.shape)[()],
        "euler" if request.method == "auto" else request.method,
        transform.function.evaluations,
    )
    return result, causes


def _solve(F: Callable, request: _Request, arithmetic: Arithmetic) -> tuple[Transform, Estimate]:
    """Invert at distinct ascending times."""
    t, method, _, abscissa, _ = request
    zeros = int(len(t) > 0 and t[0] == 0)
    positive = np.asarray(t[zeros:], float)
    first, last = (float(positive[0]), float(positive[-1])) if len(positive) else (1.0, 1.0)
    shift = 0.0 if abscissa is None else float(abscissa)
    transform = Transform(F, arithmetic, shift, first, last, real_axis=method == "stehfest")
    if not transform.width:
        raise ValueError("F must return at least one number, not an empty array")
    # One survey serves times up to a factor 1e12 apart.
    parts = [_positive(transform, request._replace(t=t[zeros:][run])) for run in windows(positive, 1e12)]
    if zeros:
        parts.append(origin(transform, shift, last, method == "stehfest"))
    if not parts:
        return transform, unknown(arithmetic.array(np.empty((0, transform.width))), "")
    if len(parts) == 1:
        return transform, parts[0]
    return transform, Estimate(*(np.concatenate(field) for field in zip(*reversed(parts), strict=True)))


def _positive(transform: Transform, request: _Request) -> Estimate:
    """Invert at distinct ascending positive times."""
    t, method, log_tol, abscissa, frequency = request
    first, last = float(t[0]), float(t[-1])
    shift = 0.0 if abscissa is None else float(abscissa)
    if method == "stehfest":
        return stehfest(transform, t, shift)
    if frequency is None or abscissa is None:
        found = survey(transform, first, last, shift, abscissa is None)
        if transform.arithmetic is not DOUBLE and found.analytic:
            from inversion.general.faint import with_faint_features

            found = with_faint_features(transform, found, first, last)
    else:
        found = Survey(shift, np.array([frequency]), np.zeros(1), np.full((1, 1), np.inf))
    thorough = transform.arithmetic is DOUBLE or abscissa is None
    estimate = _on_line(transform, t, found, shift, method, log_tol, thorough)
    if found.analytic and found.shift > shift:
        _rescue_drowned(transform, request, estimate)
    return estimate


def _rescue_drowned(transform: Transform, request: _Request, estimate: Estimate) -> None:
    """The line that a growing component needs drowns those that grow less. Give them a line of their own."""
    drowned = transform.pooled(estimate.short_components(request.log_tol))
    if drowned.all() or not drowned.any():
        return
    if transform.half_spent:
        failed = ~estimate.meets(request.log_tol)
    else:
        again = _positive(transform.only(drowned), request)
        apart = transform.arithmetic.log_abs(again.value - estimate.value[:, drowned])
        again.log_error[apart > estimate.log_error[:, drowned] + 2] = np.inf
        estimate.improve((slice(None), drowned), again)
        # The size of the growing component excuses noise in the others, but no other cause of a miss.
        failed = (
            ~again.acceptable(request.log_tol) & ~estimate.meets(request.log_tol) & (again.cause != NOISY)
        )
        estimate.cause[failed] = again.cause[failed]
    estimate.log_error[np.ix_(failed, drowned)] = np.inf


def _on_line(
    transform: Transform, t: NDArray, found: Survey, shift: float, method: str, log_tol: float, thorough: bool
) -> Estimate:
    """Sum the series on the line that the survey found, and hold a named method against it."""
    if not found.analytic:
        line = unknown(euler(transform, t, Survey(shift), log_tol, False).value, _GROWTH)
        found = Survey(shift)
    elif found.shift > shift:
        # A growing oscillation is judged by its size a moment earlier too, lest it be caught at a zero.
        earlier = t - np.minimum(np.asarray(t, float) / 8, 0.7 / (found.shift - shift))
        both, order = np.unique(np.concatenate([t, earlier]), return_inverse=True)
        line = euler(transform, both, found, log_tol, thorough).at(order[: len(t)])
        # Where the shifted line sees only noise, what the survey found may be a mere seam in a piecewise F.
        blank = ~line.acceptable(-2.0) & ~(line.log_scale > 700).any(1)
        if blank.any():
            line.put(blank, unknown(euler(transform, t[blank], Survey(shift), log_tol, False).value, _GROWTH))
    else:
        line = euler(transform, t, found, log_tol, thorough)
    lost = (line.cause == NOT_FINITE) & (line.log_error == np.inf).any(1)
    if method == "auto" and lost.any():
        # Unconfirmed values from fewer nodes are better than none.
        line.value[lost] = next(dehoog(transform, t, found.shift, lost))
        lost &= ~(transform.arithmetic.log_abs(line.value) < np.inf).all(1)
        if lost.any() and transform.arithmetic is DOUBLE:
            line.value[lost] = narrow_parabola(transform, t[lost], found.shift)
    if method in ("auto", "euler"):
        return line
    pending = np.ones(len(t), bool)
    attempts = (talbot if method == "talbot" else dehoog)(transform, t, found.shift, pending)
    return _confirmed(attempts, pending, line, transform.arithmetic, log_tol, _UNCONFIRMED[method])


def _confirmed(
    attempts: Iterator[NDArray],
    pending: NDArray[np.bool_],
    line: Estimate,
    arithmetic: Arithmetic,
    log_tol: float,
    cause: str,
) -> Estimate:
    """Keep a method's closest values. Their error is their distance from the line's, plus the line's own."""
    result = unknown(line.value * np.nan, cause)._replace(log_scale=line.log_scale)
    distance = np.full(line.value.shape, np.inf)
    for value in attempts:
        apart = arithmetic.log_abs(value - line.value[pending])
        closer = (apart < distance[pending]) | (distance[pending] == np.inf)
        result.value[pending] = np.where(closer, value, result.value[pending])
        distance[pending] = np.where(closer & (apart < np.inf), apart, distance[pending])
        result.log_error[:] = np.logaddexp(distance, line.log_error)
        pending &= ~result.meets(log_tol) & (distance > line.log_error).any(1)
        if not pending.any():
            break
    doubtful = ~line.acceptable(log_tol)
    result.cause[doubtful] = line.cause[doubtful]
    return result


def _join(transform: Transform, estimate: Estimate) -> tuple[NDArray, NDArray]:
    """The values and errors as [time, component], with real and imaginary parts put together again."""
    arithmetic = transform.arithmetic
    value, log_error = estimate.value, estimate.log_error
    if transform.is_complex:
        real, imaginary = np.split(value, 2, axis=1)
        errors = np.split(log_error, 2, axis=1)
        log_error = np.logaddexp(*errors)
        # Noise can make a real f look complex.
        if (arithmetic.log_abs(imaginary) <= log_error).all() and estimate.acceptable(-7.0).all():
            value = real
        else:
            value = real + 1j * imaginary
    return value, arithmetic.exp(arithmetic.array(log_error))
