"""Euler's method: a tapered Fourier series on the Bromwich line (Abate and Whitt, 1995; see `fourier`).

    f(t) ≈ (2/T) e^{σt} Re Σ'_k w_k F(σ + 2πik/T) e^{2πikt/T}

A smooth taper w takes the place of Euler's binomial one, so that a window of times shares its nodes. Each
source of error is measured apart:

- Truncation, by how far the complex sum moves when the taper comes sooner. The real part alone would pass
  through zero by chance, and would settle on the midpoint at a jump.
- Noise in F, aliasing, and cuts across the line, by the series just left of t = 0, where it must vanish.
- Aliasing from far ahead, by the size of F on a line further left.
- Oscillations above the last node, by the survey.

The number of terms doubles until truncation is small.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.double import DOUBLE
from inversion.calling.transform import Transform
from inversion.result import TRUSTED, Estimate, unknown

NOT_FINITE = (
    "F overflowed or was NaN at some nodes; use a scaled form, such as exp(x-y)·(1±exp(-2x))/(1±exp(-2y)) for "
    "cosh x/cosh y and sinh x/sinh y or scipy.special.ive and kve for iv and kv, or use mpmath's functions"
)
OVERFLOW = "f is too large for double precision; use digits=, or invert F(s + a) to get f(t)·exp(-a·t)"
SLOW = (
    "the series did not settle within the budget of evaluations, as happens at or very near a jump or kink "
    "of f; move the time a little or raise tol"
)
TOO_FAST = (
    "f oscillates too often before this time for the budget of evaluations; invert that term on its own"
)
NOISY = (
    "rounding or noise in F, or a branch cut across the line, limits the accuracy; raise tol, rewrite F "
    "without cancellation, or use digits="
)

_CAUSES = np.array([NOISY, SLOW], object)
_SPREAD = np.array([0.0, 0.13, 0.31, 0.52, 0.77, 1.0])  # uneven, so that no period hides from all of them
_MOST_TERMS = 1 << 21
_MOST_WORK, _MOST_PRECISE_WORK = 1.5e9, 2e7  # terms × times × components in one sum: a few seconds
_RIPPLE_TERMS = 1 << 14  # summed in any case where a delay's ripple may hide a pole from the survey
_AHEAD = 7  # a line this many times closer to the abscissa weighs times that much later
_RISING = 7  # f is rising if the log of its mean is larger by this on that line
_NEGLIGIBLE = 1e-18  # a share of F that no sum feels
_LOG_TINY, _LOG_HUGE = -680, 600  # close to underflow and to overflow


class Spectrum(NamedTuple):
    """Where the line must stand, and the features near it that a series must reach."""

    shift: float  # no singularity was found more than 1/t to the right of this
    height: NDArray = np.empty(0)  # [feature]: Im s
    distance: NDArray = np.empty(0)  # [feature]: each adds at most about strength·e^{-distance·t} to f
    log_strength: NDArray = np.empty((0, 1))  # [feature, component]
    delayed: bool = False  # F ripples along the line
    starts_late: bool = False  # all of f is delayed
    ripple_height: float = 0.0  # Im s up to which several delays ripple, which can hide weak features
    analytic: bool = True  # false if singularities were found right of every line, or of a given one

    def plus(self, height: NDArray, distance: NDArray, log_strength: NDArray) -> "Spectrum":
        known = np.broadcast_to(self.log_strength, (len(self.height), log_strength.shape[1]))
        return self._replace(
            height=np.append(self.height, height),
            distance=np.append(self.distance, distance),
            log_strength=np.concatenate([known, log_strength]),
        )


class Line(NamedTuple):
    """A line's period T and its distance σ from the abscissa, as T/t_max and σ·t_max."""

    period: float
    damping: float


class Series:
    """The series on one line for one window of times.

    `sizes` collects pairs (x, log of x·|F| on the line x right of the abscissa): means of |f|·e^{-xt}.
    """

    def __init__(self, transform: Transform, t: NDArray, found: Spectrum, line: Line, sizes: list[tuple]):
        self.transform, self.t, self.found, self.sizes = transform, t, found, sizes
        first, last = float(t[0]), float(t[-1])
        # A step with few bits makes every node exact, which matters beside a pole far up the line.
        mantissa, exponent = math.frexp(2 * math.pi / (line.period * last))
        self.step = math.ldexp(math.floor(mantissa * 256), exponent - 8)
        self.period = 2 * math.pi / self.step
        self.margin = line.damping / last
        self.sigma = found.shift + self.margin
        depth = transform.arithmetic.depth
        # The taper resolves what is `clearance` away from a jump, and there is one at t = 0.
        if transform.arithmetic is DOUBLE:
            clearance, self.beta, self.gaps_per_taper = min(first, last / 3), depth + 3, 4
            self.before_zero = -clearance - _SPREAD * (last / 2 - clearance)
        else:
            clearance, self.beta, self.gaps_per_taper = min(first, last / 2), depth + line.damping, 14
            self.before_zero = -clearance * (1 + _SPREAD[::2] / 8)
        self.length = math.ceil(1.02 * self.beta * self.period / (math.pi * clearance))
        self.flat = math.ceil(line.damping * line.period / (4 if transform.arithmetic is DOUBLE else 10))
        self.alive = found.distance * first < depth
        self.log_size = np.zeros(transform.width)
        self.rising = np.zeros(transform.width, bool)  # whether most of f lies beyond the window
        self.peak = 0.0  # Im s where F is largest

    def sum(self, log_tol: float, keep: int, known_scale: NDArray | None) -> Estimate:
        """Double the terms until each time meets the tolerance, or its error is not one of truncation."""
        transform, arithmetic = self.transform, self.transform.arithmetic
        most = min(_MOST_TERMS, 2 * _MOST_TERMS // transform.width, transform.remaining - keep)
        nothing = arithmetic.array(np.full((len(self.t), transform.width), np.nan))
        flat, length, unreached = self._first_size(most)
        count = flat + length + length // self.gaps_per_taper
        if count > max(transform.remaining, transform.budget // 4) or transform.remaining <= 0:
            return unknown(nothing, SLOW)
        ahead = self.margin / _AHEAD
        s = arithmetic.line(self.sigma, self.step, -1, count)
        s[0] = arithmetic.line(self.found.shift + ahead, ahead / 3, 1, 2)[0]
        terms = self._died_out(transform(s))
        log_terms = arithmetic.log_abs(terms)
        terms = terms[:, 1:]
        log_size = transform.pooled(log_terms[:, 1:].max(1)) + math.log(self.margin)
        log_ahead = log_terms[:, 0] + math.log(ahead)
        peak = int(log_terms[:, 1:].max(0).argmax())
        if peak > 0 and self.alive.any() and not self.found.delayed:  # an oscillation may be what rises
            self.peak = peak * self.step
            beside = transform.look(arithmetic.line(self.found.shift + ahead, self.step, peak, peak + 1))
            log_ahead = np.fmax(log_ahead, arithmetic.log_abs(beside[:, 0]) + math.log(ahead))
        log_ahead = transform.pooled(log_ahead)
        self.rising = (log_ahead > log_size + _RISING) | (~(log_ahead < np.inf) & ~(log_size < _LOG_HUGE))
        if not (log_size < np.inf).all():
            return unknown(nothing, NOT_FINITE)
        self.log_size = log_size + min(self.found.shift, 0) * float(self.t[-1])
        floor = self._floor(log_ahead, log_size, self._log_lost(terms, log_size) + math.log(self.margin))

        times = np.asarray(self.t, float)[:, None]
        # The mean of |f| that F gives holds e^{-σt}, so it may be scaled up to a later time only for decay.
        scale = log_size + min(self.found.shift, 0) * times
        if arithmetic is DOUBLE:  # below this, F has underflowed
            scale = np.maximum(scale, math.log(self.margin) + min(self.sigma, 0) * times + _LOG_TINY)
        if known_scale is not None:
            scale = known_scale
        most_work = _MOST_WORK if arithmetic is DOUBLE else _MOST_PRECISE_WORK
        result, active = None, np.arange(len(self.t))
        history: list[tuple[float, NDArray]] = []
        while True:
            new, unsettled = self._estimate(terms, length, active, floor[active], scale[active], log_tol)
            if result is None:
                result = new
            else:
                result.put(active, new)
            active = active[unsettled]
            if not transform.function.takes_arrays:  # each term is dear
                excess = (result.log_error - result.log_scale).max(1) - log_tol
                history.append((math.log(count - length / 2), excess))
                active = active[~_out_of_reach(history, most / count)[active]]
            # The taper alone grows, as its length is what resolves a jump.
            length = min(2 * length, (most - flat) * self.gaps_per_taper // (self.gaps_per_taper + 1))
            longer = flat + length + length // self.gaps_per_taper
            if not len(active) or longer < 1.1 * count or longer * len(active) * transform.width > most_work:
                break
            more = transform(arithmetic.line(self.sigma, self.step, count, longer))
            terms, count = self._died_out(np.concatenate([terms, more], axis=1)), longer
            if not (arithmetic.log_abs(terms[:, -more.shape[1] :]) < np.inf).all():
                result.cause[active] = NOT_FINITE
                break
        if unreached is not None:
            unreached = unreached + self.found.shift * times
            result.cause[(unreached > result.log_error).any(1)] = TOO_FAST
            np.logaddexp(result.log_error, unreached, out=result.log_error)
        return result

    def _first_size(self, most: int) -> tuple[int, int, NDArray | None]:
        """The untapered and tapered terms to start with, and the log size of features beyond `most` terms."""
        found, reach, unreached = self.found, 0.0, None
        if self.alive.any():
            needed = found.height[self.alive] / self.step
            within = needed < 0.55 * most - self.length
            reach = needed[within].max(initial=0)
            if not within.all():
                decay = np.maximum(found.distance[self.alive][~within, None], 0) * float(self.t[0])
                unreached = (found.log_strength[self.alive][~within] - decay).max(0)
        if self.transform.arithmetic is DOUBLE:
            hidden = min(
                found.ripple_height / self.step, _RIPPLE_TERMS, self.transform.budget // 32, most // 4
            )
            reach = max(reach, hidden)
        return self.flat + math.ceil(reach), max(self.length, math.ceil(reach / 2)), unreached

    def _died_out(self, terms: NDArray) -> NDArray:
        """Put zeros where the parts of F overflow, if F itself has become negligible before."""
        if self.transform.arithmetic is DOUBLE and not (finite := np.isfinite(terms)).all():
            for row, good in zip(terms, finite, strict=True):
                sizes = np.abs(row[1 : good[1:].argmin() + 1])
                sizes = sizes[sizes > 0]  # a zero may be an overflow in the divisor
                if len(sizes) > 8 and sizes[-4:].max() < _NEGLIGIBLE * sizes.max():
                    row[1:][~good[1:]] = 0
        return terms

    def _log_lost(self, terms: NDArray, log_size: NDArray) -> NDArray | float:
        """The log of what cancellation took from F, where it left exact zeros and so no noise to measure."""
        if log_size.max() > -np.inf:
            if self.transform.arithmetic is not DOUBLE or terms.real.all():
                return -np.inf
            halved = np.where(terms.real == 0, np.abs(terms), 0)  # as 1 + x - 1 keeps only Im x of a tiny x
            return np.log(halved.max(1) * (np.count_nonzero(halved, axis=1) > 8))
        s = self.found.shift + (1 + 0.3j) * np.ldexp(self.margin, -np.arange(1, 160))
        sizes = np.fmax.reduce(np.log(np.abs(self.transform.probe(s))))
        sizes = sizes[np.isfinite(sizes)]
        sudden = len(sizes) > 0 and sizes[0] > max(sizes.max() - 200, -690)  # an underflow is gradual
        return sizes[0] if sudden else -np.inf

    def _floor(self, log_ahead: NDArray, log_size: NDArray, log_lost: NDArray | float) -> NDArray[np.float64]:
        """The log of the errors that more terms do not lessen: rounding, and aliasing from a period ahead."""
        times = np.asarray(self.t, float)[:, None]
        shift, ahead = self.found.shift, self.margin / _AHEAD
        rounding = (
            np.maximum(log_size + self.transform.arithmetic.log_epsilon, log_lost) + 1 + self.sigma * times
        )
        aliasing = np.where(log_ahead < np.inf, log_ahead, log_size) + 1
        aliasing = aliasing - (self.margin - ahead) * self.period + (shift + ahead) * times
        for margin, size in self.sizes:
            if margin < self.margin:
                bound = size + 3 - (self.margin - margin) * self.period + (shift + margin) * times
                aliasing = np.minimum(aliasing, bound)
        self.sizes.append((self.margin, log_size))
        return np.logaddexp(rounding, aliasing)

    def _estimate(
        self, terms: NDArray, length: int, active: NDArray, floor: NDArray, scale: NDArray, log_tol: float
    ) -> tuple[Estimate, NDArray[np.bool_]]:
        """Sum `terms` at the `active` times. Also say at which of them more terms would help."""
        transform, arithmetic = self.transform, self.transform.arithmetic
        t, count, gap = self.t[active], terms.shape[1], length // self.gaps_per_taper
        points = np.concatenate([t, arithmetic.array(self.before_zero)])
        sums, moved = arithmetic.series(terms, self.step, points, length, gap, self.beta)
        half = arithmetic.exp(t * self.sigma / 2)[:, None]  # in two halves, as e^{σt} alone may overflow
        value = sums[: len(t)] * (self.step / arithmetic.pi) * half * half

        times = np.asarray(t, float)[:, None]
        gain = self.sigma * times + math.log(self.step / math.pi)
        log_sums = arithmetic.log_abs(sums)
        residual = np.maximum(log_sums[len(t) :], moved[len(t) :]).max(0)
        moved = moved[: len(t)]
        # Terms that fall off like a power leave a remainder of several times the last band.
        truncation = moved + (gain + math.log(2 * (count - length / 2) / gap))
        log_value = transform.pooled(log_sums[: len(t)]) + gain
        error = np.logaddexp(np.logaddexp(truncation, residual + gain + 1.1), floor)
        # Rounding t shifts the phase of every term.
        phase = arithmetic.log_epsilon + np.log(8 + (abs(self.sigma) + self.step * (count - length)) * times)
        error = np.logaddexp(error, np.maximum(log_value, self.log_size) + phase)
        error[np.isnan(error)] = np.inf

        certain = np.where(log_value > error + TRUSTED, log_value, -np.inf)
        scale = np.maximum(scale, np.maximum.accumulate(certain))
        wanting = error > log_tol + scale
        unsettled = (wanting & (moved > residual + 1.5) & (truncation > floor)).any(1)
        cause = _CAUSES[unsettled.astype(int)]
        if arithmetic is DOUBLE and not (finite := np.isfinite(value)).all():
            error[~finite] = np.inf
            cause[~finite.all(1)] = OVERFLOW
        return Estimate(value, error, scale, cause), unsettled


def _out_of_reach(history: list[tuple[float, NDArray]], growth: float) -> NDArray[np.bool_]:
    """The times that `growth` times as many terms would not settle, from (log terms, log error/allowed) so far.

    At a jump or kink the error follows a power of the terms. If n times as many would resolve a small distance
    to it, the taper's Gaussian core already bends that law by about 10/n².
    """
    if len(history) < 3:
        return np.zeros(len(history[0][1]), bool)
    (x0, y0), (x1, y1), (x2, y2) = history[-3:]
    slope = (y2 - y1) / (x2 - x1)
    steady = np.abs(slope * (x1 - x0) - (y1 - y0)) < 4 / growth**2
    return steady & (y2 + slope * math.log(growth) > 0)
