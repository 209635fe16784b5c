"""The coefficients of a generating function G(z) = Σ c_n zⁿ, by the trapezoidal rule on a circle.

    c_n + Σ_{j≥1} c_{n+jN} r^{jN} = (1 / N rⁿ) Σ_k G(r e^{2πik/N}) e^{-2πikn/N}

This is the lattice-Poisson formula of Abate and Whitt (1992), summed by an FFT. With N at least eight times n
and r^N = e^{-36}, aliasing is at rounding level while r^{-n} is below 100. The last terms of the FFT stand
for negative powers of z and must vanish. What is left in them measures noise and aliasing, and if it stands
out of the noise then G has a singularity inside the circle. Weight far beyond N can miss those terms, but then
the polynomial does not match G between the nodes. The circle shrinks until it passes both tests, and further
for early coefficients that are lost in the rounding of later, larger ones.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion.arguments import checked_indices, log_tolerance
from inversion.calling.function import SCALAR_BUDGET, TRIALS, Function, caller, report_misses
from inversion.calling.progress import showing_progress
from inversion.result import TRUSTED, Estimate, Inversion, unknown

LOG_ALIASING = -36  # N·log r: rounding level

_ARRAY_BUDGET = 20_000_000  # evaluations × components
_MOST_VALUES = 1 << 24  # nodes × components on one circle
_LEAST_LOG_RADIUS = -200
_OFF_NODE = 0.382  # of a step; no small multiple of it is whole
_NOT_A_SERIES = (
    "G is not finite or not analytic on any circle that was tried; it must be a power series about 0"
)
_NOISY = "rounding or noise in G, or overflow, limits the accuracy; raise tol, or rescale z"
_TRIAL = 0.3 * np.exp(1j * np.linspace(0.4, 2.9, TRIALS))


def invert_pgf(G: Callable, n: ArrayLike, tol: float = 1e-9) -> Inversion:
    """Find coefficients of a generating function G(z) = Σ c_n zⁿ, with an estimate of the error.

    Parameters
    ----------
    G : callable
        The generating function, written for arrays or for one complex z at a time, and returning a number or
        an array of them. It is evaluated inside the unit circle only. The coefficients need not be
        probabilities: they may be complex, or grow.
    n : array_like of int
        The indices wanted, of any shape and order. ``range(10)`` gives the first ten.
    tol : float
        The error allowed, relative to the largest coefficient up to c_n or, failing that, to the size of G.
        For probabilities the error is then at most `tol`.

    Returns
    -------
    Inversion
        With `value`, `error` and `converged` shaped like `n`; the first two add the axes of G.

    Warns
    -----
    AccuracyWarning
        Once, if any coefficient missed the tolerance.

    Examples
    --------
    >>> invert_pgf(lambda z: z / (1 - z - z**2), [10, 20, 30]).value.round(3)
    array([5.5000e+01, 6.7650e+03, 8.3204e+05])
    """
    log_tol = log_tolerance(tol)
    given = checked_indices(n)
    indices, order = np.unique(given.ravel(), return_inverse=True)
    with np.errstate(all="ignore"), showing_progress("invert_pgf"):
        function = Function(G, "G", _TRIAL)
        if not 0 < node_count(indices.max(initial=0)) * function.size <= _MOST_VALUES:
            raise ValueError(
                f"G must return at least one number, and n times their count at most {_MOST_VALUES // 8:,}"
            )
        thorough = caller.get() is None and not function.nests
        estimate, is_real = _coefficients(function, np.arange(function.size), indices, log_tol, thorough)
        converged = function.judge(estimate, log_tol)
        value, error = estimate.value, np.exp(estimate.log_error)
        if is_real and not (np.abs(value.imag) > error).any():
            value = value.real
    report_misses("n", indices, converged, estimate.cause)
    value, error = (part[order].reshape(given.shape + function.shape)[()] for part in (value, error))
    return Inversion(value, error, converged[order].reshape(given.shape)[()], "fft", function.evaluations)


def node_count(index: int) -> int:
    """At least 8·(index + 1) nodes, and a length that suits the FFT."""
    least = max(64, 8 * (int(index) + 1))
    grain = 1 << (least.bit_length() - 4)
    return -(-least // grain) * grain


def _coefficients(
    function: Function, components: NDArray[np.intp], n: NDArray[np.intp], log_tol: float, thorough: bool
) -> tuple[Estimate, bool]:
    """The coefficients n of some components of G, and whether all of theirs, wanted or not, look real."""
    best = unknown(np.full((len(n), len(components)), np.nan, complex), _NOT_A_SERIES)
    if not len(n):
        return best, True
    circles = _Circles(function, components)
    count = node_count(n[-1])
    usual = _Circle(circles, count, LOG_ALIASING / count)
    circle = usual if usual.analytic else circles.largest(count)
    if circle is None:
        best.value[:] = usual.estimate(n).value
        return best, True
    # Probabilities may have their weight far beyond N, which makes G tiny on the circle but not near 1.
    log_size = np.maximum(circle.log_size, np.log(np.minimum(circles.total, 1)))
    best = circles.shrink(circle, n, log_tol, -np.inf if thorough else log_size)
    np.maximum(best.log_scale, log_size, out=best.log_scale)
    if circle is not usual and not circles.spent:
        # The small circle that one component needs drowns the others. They get circles of their own.
        drowned = best.short_components(log_tol)
        if drowned.any() and not drowned.all():
            again, _ = _coefficients(function, components[drowned], n, log_tol, thorough)
            best.improve((slice(None), drowned), again)
    return best, circle.is_real


class _Circles:
    """The search among circles for some components of G, within the budget. `total` is |G| near 1."""

    def __init__(self, function: Function, components: NDArray[np.intp]):
        self._function, self._components = function, components
        self.total = np.nan_to_num(np.abs(self.values(np.array([1 - 1e-6 + 0j])))[:, 0], posinf=0)

    @property
    def spent(self) -> bool:
        G = self._function
        return G.evaluations >= (_ARRAY_BUDGET // G.size if G.takes_arrays and not G.nests else SCALAR_BUDGET)

    def values(self, z: NDArray) -> NDArray:
        return self._function(z)[self._components]

    def shrink(
        self, circle: "_Circle", n: NDArray[np.intp], log_tol: float, enough: NDArray | float
    ) -> Estimate:
        """Shrink `circle` until each coefficient is accurate on the scale of those before it, or none gains.

        Accuracy on the scale e^enough ends the search too.
        """
        best, stride, failures = circle.estimate(n), 2 / (n[-1] + 1), 0
        while failures < 3 and circle.log_radius >= _LEAST_LOG_RADIUS and not self.spent:
            lenient = best._replace(log_scale=np.maximum(best.log_scale, enough))
            retry = np.flatnonzero(~lenient.meets(log_tol))
            if not len(retry):
                break
            # A coefficient's error is |G|·r^{-n}. Step towards its minimum in r for the last n that missed.
            last = retry[-1]
            stride = max(1.5 * stride, 2 / (n[last] + 1))
            circle = _Circle(self, node_count(n[last]) + 8 * failures, circle.log_radius - min(stride, 3))
            failures += 1
            if circle.analytic:
                new = circle.estimate(n[retry])
                if (new.log_error < best.log_error[retry] - 1).any():
                    failures = 0
                np.maximum(new.log_scale, best.log_scale[retry], out=new.log_scale)
                best.improve(retry, new)
            if best.meets(log_tol)[last]:
                stride /= 2
        return best

    def largest(self, count: int) -> "_Circle | None":
        """Bisect for the largest circle within the usual one that holds no singularity."""
        found, outside, stride = None, LOG_ALIASING / count, 0.25
        for attempt in range(1, 80):
            if self.spent or outside < _LEAST_LOG_RADIUS:
                break
            if found is None:
                log_radius, stride = outside - stride, 2 * stride
            elif outside - found.log_radius > 4 / count:
                log_radius = (outside + found.log_radius) / 2
            else:
                break
            # The length varies, so that a high power of z cannot pass for a negative one on every circle.
            circle = _Circle(self, count + count // 8 * (attempt % 3), log_radius)
            if circle.analytic:
                found = circle
            else:
                outside = log_radius
        return found


class _Circle:
    """The FFT of G on `count` points of the circle with radius e^log_radius."""

    def __init__(self, circles: _Circles, count: int, log_radius: float):
        function, total, radius = circles.values, circles.total, math.exp(log_radius)
        self.log_radius = math.log(radius)
        values = function(radius * np.exp(2j * np.pi * np.fft.fftfreq(count)))
        self.terms = np.fft.fft(values / count)
        size = np.abs(values).max(1)
        self.log_size = np.log(size + 1e-290)  # below that, G has underflowed
        sizes = np.abs(self.terms)
        # A singularity inside shows most in the first negative powers; noise is alike in all of them.
        inside = sizes[:, -4:].max(1)
        noise = sizes[:, -count // 4 : -count // 8].max(1)
        # A zero may be an underflow that G multiplied by a large factor afterwards.
        underflow = 1e-320 * np.where(values.all(1), 1, np.maximum(total, 1))
        rounding = 2e-16 * np.abs(values).mean(1) + underflow
        self.residual = np.maximum(sizes[:, -count // 8 :].max(1), rounding)
        clean = (inside < 10 * noise + 20 * rounding) & (inside <= 1e-7 * size.max() + rounding)
        # Aliasing falls towards the last term, unlike noise, and is small only on a smaller circle.
        aliased = (noise > 10 * inside) & (inside > 100 * rounding)
        self.analytic = bool((clean & ~aliased).all()) and self._interpolates(function, values, radius)
        self.is_real = not (np.abs(self.terms.imag).max(1) > 10 * self.residual + 1e-15 * size).any()

    def _interpolates(self, function: Callable, values: NDArray, radius: float) -> bool:
        """Whether the polynomial matches G between two nodes, beside the peaks of G."""
        count = values.shape[1]
        peaks = np.unique(np.abs(values - self.terms[:, :1]).argmax(1))[:4]
        peaks = np.where(2 * peaks > count, peaks - count, peaks)
        k = np.arange(count)[:, None]
        fitted = self.terms @ np.exp(2j * np.pi / count * (k * peaks % count + k * _OFF_NODE))
        actual = function(radius * np.exp(2j * np.pi / count * (peaks + _OFF_NODE)))
        return bool((np.abs(fitted - actual).max(1) <= 10 * count * self.residual).all())

    def estimate(self, n: NDArray[np.intp]) -> Estimate:
        every = np.arange(n[-1] + 1)[:, None]
        terms = self.terms[:, : n[-1] + 1].T
        gain = -self.log_radius * every
        log_terms = np.log(np.abs(terms))
        log_error = np.log(4 * self.residual + 2e-16 * (1 + every + np.abs(gain)) * np.abs(terms))
        certain = np.where(log_terms > log_error + TRUSTED, log_terms + gain, -np.inf)
        half = np.exp(gain[n] / 2)
        result = unknown(terms[n] * half * half, _NOISY)
        result.log_error[:] = np.where(np.isfinite(result.value), (log_error + gain)[n], np.inf)
        result.log_scale[:] = np.maximum.accumulate(certain)[n]
        return result
