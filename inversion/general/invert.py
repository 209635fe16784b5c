"""`invert`: check the arguments, run a method, confirm it, and shape and judge the answer."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion.arguments import check_options, checked_times, log_tolerance
from inversion.arithmetic.double import DOUBLE
from inversion.arithmetic.fourier import windows
from inversion.calling.function import report_misses
from inversion.calling.progress import showing_progress
from inversion.calling.transform import Transform
from inversion.general.initial_value import initial_value
from inversion.general.lines import euler
from inversion.general.scale import LOG_LATER, trusted_scale
from inversion.general.survey import survey
from inversion.methods.dehoog import dehoog_values
from inversion.methods.euler import NOISY, NOT_FINITE, Spectrum
from inversion.methods.stehfest import stehfest
from inversion.methods.talbot import narrow_parabola, talbot_values
from inversion.result import TRUSTED, Estimate, Inversion, joined, unknown

_SURVEYED_RATIO = 1e12  # of the times that one survey serves
_BEST_IN_DOUBLE = -27.0  # the log of the tightest tolerance worth trying without more digits
_OVERFLOW_PROBES = np.geomspace(1e-12, 1e8, 21)  # s·t, from where F is sure to be finite to past any series
_GROWTH = (
    "F has singularities, a branch cut or a seam between formulas further into the right half-plane than the "
    "line could go; write roots and logarithms factor by factor, or give an abscissa= right of all of them"
)
_OVERSHADOWED = (
    "f is lost in the rounding of a far larger F, as where F does not vanish for large s; subtract the "
    "polynomial part of F, which holds only impulses, or raise tol, or use digits="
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
    report_misses("t", t, result.converged, causes)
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
    given, log_tol = checked_times(t), log_tolerance(tol, digits)
    request = Request(method, log_tol, float(abscissa or 0), abscissa is None, frequency)
    span = span_of(given)
    with np.errstate(all="ignore"), showing_progress("invert"):
        if digits is None:
            return answer(Transform(F, DOUBLE, request.shift, span, method == "stehfest"), given, request)
        from inversion.calling.precise import in_double_only, with_guard_digits, working_precision

        with working_precision(log_tol, method) as precise:
            s = (3.3 / span[::-1] * (1 if method == "stehfest" else 1 + 0.7j) + request.shift).tolist()
            F = with_guard_digits(F, s, precise) if frequency is None else F
            if (in_double := in_double_only(F, s[0], precise)) is None:
                return answer(
                    Transform(F, precise, request.shift, span, method == "stehfest"), given, request
                )
            transform = Transform(in_double, DOUBLE, request.shift, span, method == "stehfest")
            result, causes = answer(transform, given, request, max(log_tol, _BEST_IN_DOUBLE))
            causes.fill(_DOUBLE_ONLY)
            value = (precise.complex_array if np.iscomplexobj(result.value) else precise.array)(result.value)
            return replace(result, value=value[()], error=precise.array(result.error)[()]), causes


class Request(NamedTuple):
    method: str
    log_tol: float
    shift: float  # the abscissa, or where the search for it starts
    search: bool
    frequency: float | None = None


def span_of(t: NDArray) -> NDArray:
    """The earliest and the latest positive time."""
    positive = np.asarray(t[t > 0], float)
    return np.array([positive.min(), positive.max()]) if len(positive) else np.ones(2)


def answer(
    transform: Transform, given: NDArray, request: Request, log_aim: float | None = None
) -> tuple[Inversion, NDArray]:
    """Invert at times of any shape and order, aiming at the request's tolerance or at `log_aim`."""
    if not transform.width:
        raise ValueError("F must return at least one number, not an empty array")
    t = transform.arithmetic.array(given).ravel()
    t, order = (t, slice(None)) if (t[1:] > t[:-1]).all() else np.unique(t, return_inverse=True)
    positive, aim = t[t > 0], request._replace(log_tol=log_aim or request.log_tol)
    runs = windows(np.asarray(positive, float), _SURVEYED_RATIO)
    parts = [_despite_overflow(transform, positive[run], aim) for run in runs]
    if len(positive) < len(t):
        at_zero = partial(initial_value, transform, request.shift, span_of(t)[1])
        parts.append(at_zero())
        if not parts[-1].acceptable(aim.log_tol).all() and _rescaled(transform, request, span_of(t)[1]):
            parts[-1] = at_zero()
    estimate = joined(
        parts[::-1] or [unknown(transform.arithmetic.array(np.empty((0, transform.width))), "")]
    )
    converged = transform.function.judge(estimate, request.log_tol)[order].reshape(given.shape)[()]
    shape = given.shape + transform.function.shape
    value, error = (part[order].reshape(shape)[()] for part in _recombined(transform, estimate))
    method = "euler" if request.method == "auto" else request.method
    return Inversion(value, error, converged, method, transform.function.evaluations), estimate.cause[order]


def _despite_overflow(transform: Transform, t: NDArray, request: Request) -> Estimate:
    """Invert, and try the times that missed again if F overflows in a way that can be avoided."""
    estimate = _positive(transform, t, request)
    missed = ~estimate.acceptable(request.log_tol)
    if missed.any() and not transform.half_spent and _rescaled(transform, request, t[missed][0]):
        estimate.put(missed, _positive(transform, t[missed], request))
    return estimate


def _rescaled(transform: Transform, request: Request, time: float) -> bool:
    """Give F its scaled form, if it overflows at the s that matter about `time` and that helps."""
    if transform.arithmetic is not DOUBLE:
        return False
    s = _OVERFLOW_PROBES / time * (1 if transform.real_axis else 1 + 1j)
    return transform.function.avoid_overflow(request.shift + s)


def _positive(transform: Transform, t: NDArray, request: Request) -> Estimate:
    """Invert at distinct ascending positive times."""
    method, log_tol, shift, search, frequency = request
    if method == "stehfest":
        solve = partial(stehfest, transform, shift=shift)
        estimate = solve(t)
        return estimate._replace(log_scale=trusted_scale(transform, t, estimate, log_tol, solve))
    if frequency is None or search:
        found = survey(transform, float(t[0]), float(t[-1]), shift, search)
        if transform.arithmetic is not DOUBLE and found.analytic:
            from inversion.general.precise_survey import with_weak_features

            found = with_weak_features(transform, found, float(t[0]), float(t[-1]))
    else:
        found = Spectrum(shift, np.array([frequency]), np.zeros(1), np.full((1, 1), np.inf))
    estimate = _on_line(transform, t, found, request)
    if method in _UNCONFIRMED:
        estimate = _confirmed(transform, t, found.shift if found.analytic else shift, request, estimate)
    if found.analytic and found.shift > shift:
        _rescue_drowned(transform, t, request, estimate)
    return estimate


def _rescue_drowned(transform: Transform, t: NDArray, request: Request, estimate: Estimate) -> None:
    """The line that a growing component needs drowns those that grow less. Give them a line of their own."""
    drowned = transform.pooled(estimate.short_components(request.log_tol))
    if drowned.all() or not drowned.any():
        return
    if transform.half_spent:
        failed = ~estimate.meets(request.log_tol)
    else:
        again = _positive(transform.only(drowned), t, request)
        apart = transform.arithmetic.log_abs(again.value - estimate.value[:, drowned])
        again.log_error[apart > estimate.log_error[:, drowned] + TRUSTED] = np.inf
        estimate.improve((slice(None), drowned), again)
        # The size of the growing component excuses noise in the others, but no other cause of a miss.
        failed = ~again.acceptable(request.log_tol) & ~estimate.meets(request.log_tol)
        failed &= again.cause != NOISY
        estimate.cause[failed] = again.cause[failed]
    estimate.log_error[np.ix_(failed, drowned)] = np.inf


def _on_line(transform: Transform, t: NDArray, found: Spectrum, request: Request) -> Estimate:
    """Sum the series on the line that the survey found."""
    log_tol, shift, thorough = request.log_tol, request.shift, request.frequency is None

    def unshifted(times: NDArray) -> Estimate:
        return unknown(euler(transform, times, Spectrum(shift), log_tol, False).value, _GROWTH)

    if not found.analytic:
        return unshifted(t)
    if found.shift > shift:
        # A growing oscillation is judged by its size a moment earlier too, lest it be caught at a zero.
        earlier = t - np.minimum(np.asarray(t, float) / 8, 0.7 / (found.shift - shift))
        both, order = np.unique(np.concatenate([t, earlier]), return_inverse=True)
        line = euler(transform, both, found, log_tol, thorough).at(order[: len(t)])
        # Where the shifted line sees only noise, what the survey found may be a mere seam in a piecewise F.
        if (blank := ~line.acceptable(-TRUSTED) & ~(line.log_scale > 700).any(1)).any():
            line.put(blank, unshifted(t[blank]))
    else:
        line = euler(transform, t, found, log_tol, thorough)
    if thorough:
        _judge_by_values(transform, t, found, log_tol, line)
    lost = (line.cause == NOT_FINITE) & (line.log_error == np.inf).any(1)
    if request.method == "auto" and transform.arithmetic is DOUBLE and lost.any():
        # Unconfirmed values from fewer nodes are better than none.
        line.value[lost] = dehoog_values(transform, t[lost], int(DOUBLE.depth), found.shift, DOUBLE)
        if (lost := lost & ~np.isfinite(line.value).all(1)).any():
            line.value[lost] = narrow_parabola(transform, t[lost], found.shift)
    return line


def _judge_by_values(
    transform: Transform, t: NDArray, found: Spectrum, log_tol: float, line: Estimate
) -> None:
    """Give the line's estimate a scale that f really has, and work on where that asks for more."""
    passed = line.acceptable(log_tol)
    if found.starts_late:  # until then F may be all noise, and its size no measure of what follows
        noisy = ~passed & (line.cause == NOISY)
        line.log_scale[noisy] = np.maximum(line.log_scale[noisy], LOG_LATER)
    rough = partial(
        euler, transform, found=found._replace(ripple_height=0), log_tol=-2 * TRUSTED, thorough=False
    )
    line.log_scale[:] = trusted_scale(transform, t, line, log_tol, rough)
    if (again := np.flatnonzero(passed & ~line.acceptable(log_tol))).size:
        new = euler(transform, t[again], found, log_tol, True, line.log_scale[again])
        line.improve(again, new)
        line.cause[again] = np.where(new.cause == NOISY, _OVERSHADOWED, new.cause)


def _confirmed(transform: Transform, t: NDArray, shift: float, request: Request, line: Estimate) -> Estimate:
    """A named method's closest values. Their error is their distance from the line's, plus the line's own."""
    arithmetic, log_tol = transform.arithmetic, request.log_tol
    values = talbot_values if request.method == "talbot" else dehoog_values
    result = unknown(line.value * np.nan, _UNCONFIRMED[request.method])._replace(log_scale=line.log_scale)
    distance, pending = np.full(line.value.shape, np.inf), np.ones(len(t), bool)
    for doubling in range(5 if arithmetic is DOUBLE else 3 if request.method == "talbot" else 2):
        nodes = math.ceil(arithmetic.depth * 2**doubling)
        if doubling and 1.5 * nodes * len(windows(np.asarray(t[pending], float), 2)) > transform.remaining:
            break
        value = values(transform, t[pending], nodes, shift, arithmetic)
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


def _recombined(transform: Transform, estimate: Estimate) -> tuple[NDArray, NDArray]:
    """The values and errors as [time, component], with real and imaginary parts put together again."""
    arithmetic = transform.arithmetic
    value, log_error = estimate.value, estimate.log_error
    if transform.is_complex:
        real, imaginary = np.split(value, 2, axis=1)
        log_error = np.logaddexp(*np.split(log_error, 2, axis=1))
        # Noise can make a real f look complex.
        is_real = (arithmetic.log_abs(imaginary) <= log_error).all() and estimate.acceptable(-7.0).all()
        value = real if is_real else real + 1j * imaginary
    return value, arithmetic.exp(arithmetic.array(log_error))
