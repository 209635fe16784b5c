"""Euler's method: a tapered Fourier series on the Bromwich line (Abate and Whitt, 1995; see `_fourier`).

    f(t) ≈ (2/T) e^{σt} Re Σ'_k w_k F(σ + 2πik/T) e^{2πikt/T}

A smooth taper w takes the place of Euler's binomial one, so that a window of times shares its nodes. Each
source of error is measured apart:

- Truncation, by how far the complex sum moves when the taper comes sooner. The real part alone would pass
  through zero by chance, and would settle on the midpoint at a jump.
- Noise in F, aliasing, and cuts across the line, by the series just left of t = 0, where it must vanish.
- Aliasing from far ahead, by the size of F on a line further left.
- Oscillations above the last node, by the survey.

The number of terms doubles until truncation is small. If another error remains, the line is moved.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inversion._arithmetic import DOUBLE, Arithmetic
from inversion._fourier import windows
from inversion._result import Estimate, unknown
from inversion._survey import Survey
from inversion._transform import Transform

NOT_FINITE = "F overflowed or was NaN at some nodes; rewrite it in a scaled form, or use mpmath with digits="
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

_SPREAD = np.array([0.0, 0.13, 0.31, 0.52, 0.77, 1.0])
_MOST_TERMS = 1 << 21
_BLIND_TERMS = 1 << 14  # summed in any case where a delay may hide something from the survey


class _Line(NamedTuple):
    """A line's period T and its distance σ from the abscissa, as T/t_max and σ·t_max."""

    period: float
    damping: float


def _lines(arithmetic: Arithmetic) -> tuple[_Line, list[_Line], _Line | None]:
    """The usual line; steeper ones, for an f that rises fast or starts late; and one kind to noise."""
    if arithmetic is DOUBLE:
        return _Line(5, 7.2), [_Line(5, 11), _Line(5, 17), _Line(5, 34)], _Line(16, 2.4)
    damping = arithmetic.depth / 1.44
    return _Line(3, damping), [_Line(4, damping), _Line(9, damping)], None


def euler(transform: Transform, t: NDArray, found: Survey, log_tol: float, thorough: bool = True) -> Estimate:
    """Invert at ascending positive times.

    If not `thorough`, the line is not moved for the sake of components far smaller than the largest.
    """
    runs = windows(np.asarray(t, float), 8 if transform.arithmetic is DOUBLE else 2)
    parts = []
    for index, run in enumerate(runs):
        later = len(runs) - index - 1
        keep = min(transform.remaining // 2, 20_000 * later)
        parts.append(_window(transform, t[run], found, log_tol, keep, thorough))
    return Estimate(*(np.concatenate(field) for field in zip(*reversed(parts), strict=True)))


def _window(
    transform: Transform, t: NDArray, found: Survey, log_tol: float, keep: int, thorough: bool
) -> Estimate:
    """Try the usual line, then others for the times that more terms would not help. Leave `keep` nodes."""
    usual, steeper, gentle = _lines(transform.arithmetic)
    sizes: list[tuple[float, NDArray]] = []
    series = _Series(transform, t, found, usual, sizes)
    best = series.sum(log_tol, keep, None)
    seen = found._replace(delayed=False) if series.rising.all() else found
    for lines in (steeper, [gentle] if gentle else []):
        for line in lines:
            met = best.meets(log_tol) if thorough else best.acceptable(log_tol)
            if thorough and lines is steeper and series.rising.any():
                # The scale is that of later values, so try for the digits of these ones too.
                own = np.where(series.rising, transform.arithmetic.log_abs(best.value), np.inf)
                met &= ~(
                    (best.log_error > log_tol + own) & ((own > best.log_error) | (not found.delayed))
                ).any(1)
            if met.all():
                return best
            retry = np.flatnonzero(~met & ((best.cause == NOISY) | (best.cause == NOT_FINITE)))
            if not len(retry) or transform.remaining <= keep:
                return best
            old = best.at(retry)
            new = _Series(transform, t[retry], seen, line, sizes).sum(log_tol, keep, old.log_scale)
            better = new.log_error < old.log_error
            best.value[retry] = np.where(better, new.value, old.value)
            best.log_error[retry] = np.where(better, new.log_error, old.log_error)
            best.log_scale[retry] = np.where(better, new.log_scale, old.log_scale)
            changed = (better & (old.log_error > log_tol + old.log_scale)).any(1)
            best.cause[retry[changed]] = new.cause[changed]
            if not better.any() and line is not steeper[0]:
                break
    return best


class _Series:
    """The series on one line for one window of times.

    `sizes` collects pairs (x, log of x·|F| on the line x right of the abscissa). Each is a mean of
    |f|e^{-xt}.
    """

    def __init__(
        self, transform: Transform, t: NDArray, found: Survey, line: _Line, sizes: list[tuple[float, NDArray]]
    ):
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
            clearance, self.beta, self.parts = min(first, last / 3), depth + 3, 4
            self.before_zero = -clearance - _SPREAD * (last / 2 - clearance)
        else:
            clearance, self.beta, self.parts = min(first, last / 2), depth + line.damping, 14
            self.before_zero = -clearance * (1 + _SPREAD[::2] / 8)
        self.length = math.ceil(1.02 * self.beta * self.period / (math.pi * clearance))
        self.flat = math.ceil(line.damping * line.period / (4 if transform.arithmetic is DOUBLE else 10))
        self.felt = found.distance * first < depth
        self.log_size = np.zeros(transform.width)
        self.rising = np.zeros(transform.width, bool)  # whether most of f lies beyond the window

    def sum(self, log_tol: float, keep: int, known_scale: NDArray | None) -> Estimate:
        """Double the terms until each time meets the tolerance, or its error is not one of truncation."""
        transform, arithmetic = self.transform, self.transform.arithmetic
        most = min(_MOST_TERMS, 2 * _MOST_TERMS // transform.width, transform.remaining - keep)
        flat, length, unseen = self._first_size(most)
        count = flat + length + length // self.parts
        if count > max(transform.remaining, transform.budget // 4) or transform.remaining <= 0:
            return unknown(arithmetic.array(np.full((len(self.t), transform.width), np.nan)), SLOW)
        ahead = self.margin / 7
        s = arithmetic.line(self.sigma, self.step, -1, count)
        s[0] = arithmetic.line(self.found.shift + ahead, ahead / 3, 1, 2)[0]
        terms = transform(s)
        log_terms = arithmetic.log_abs(terms)
        terms = terms[:, 1:]
        log_size = transform.pooled(log_terms[:, 1:].max(1)) + math.log(self.margin)
        if not (log_size < np.inf).all():
            return unknown(arithmetic.array(np.full((len(self.t), transform.width), np.nan)), NOT_FINITE)
        log_ahead = log_terms[:, 0] + math.log(ahead)
        self.log_size, self.rising = (
            log_size + min(self.found.shift, 0) * float(self.t[-1]),
            log_ahead > log_size + 7,
        )
        floor = self._floor(log_ahead, log_size)
        if log_size.max() == -np.inf and self._cancelled():
            floor[:] = np.inf

        times = np.asarray(self.t, float)[:, None]
        # The mean of |f| that F gives holds e^{-σt}, so it may be scaled up to a later time only for decay.
        scale = log_size + min(self.found.shift, 0) * times
        if arithmetic is DOUBLE:
            scale = np.maximum(
                scale, math.log(self.margin) + self.sigma * times * (self.sigma < 0) - 680
            )  # F has underflowed
        if known_scale is not None:
            scale = np.maximum(scale, known_scale)
        result, active = None, np.arange(len(self.t))
        while True:
            new, unsettled = self._estimate(terms, length, active, floor[active], scale[active], log_tol)
            if result is None:
                result = new
            else:
                result.put(active, new)
            active = active[unsettled]
            work = 2 * count * len(active) * transform.width
            if not len(active) or 2 * count > most or work > (1.5e9 if arithmetic is DOUBLE else 2e7):
                break
            more = transform(arithmetic.line(self.sigma, self.step, count, 2 * count))
            if not (arithmetic.log_abs(more) < np.inf).all():
                result.cause[active] = NOT_FINITE
                break
            terms, count, length = np.concatenate([terms, more], axis=1), 2 * count, 2 * length
        if unseen is not None:
            unseen = unseen + self.found.shift * times
            result.cause[(unseen > result.log_error).any(1)] = TOO_FAST
            np.logaddexp(result.log_error, unseen, out=result.log_error)
        return result

    def _first_size(self, most: int) -> tuple[int, int, NDArray | None]:
        """The untapered and tapered terms to start with, and the log size of features beyond `most` terms."""
        found, reach, unseen = self.found, 0.0, None
        if self.felt.any():
            needed = found.height[self.felt] / self.step
            within = needed < 0.55 * most - self.length
            reach = needed[within].max(initial=0)
            if not within.all():
                decay = np.maximum(found.distance[self.felt][~within, None], 0) * float(self.t[0])
                unseen = (found.log_strength[self.felt][~within] - decay).max(0)
        if found.delayed and self.transform.arithmetic is DOUBLE:
            reach = max(reach, min(_BLIND_TERMS, most // 32))
        return self.flat + math.ceil(reach), max(self.length, math.ceil(reach / 2)), unseen

    def _cancelled(self) -> bool:
        """Whether an F that is zero on the line got there by a sudden drop, and not by underflow."""
        s = self.found.shift + (1 + 0.3j) * np.ldexp(self.margin, -np.arange(1, 160))
        sizes = np.fmax.reduce(np.log(np.abs(self.transform.probe(s))))
        sizes = sizes[np.isfinite(sizes)]
        return len(sizes) > 0 and sizes[0] > max(sizes.max() - 200, -690)

    def _floor(self, log_ahead: NDArray, log_size: NDArray) -> NDArray[np.float64]:
        """The log of the errors that more terms do not lessen: rounding, and aliasing from a period ahead."""
        times = np.asarray(self.t, float)[:, None]
        shift = self.found.shift
        rounding = log_size + self.transform.arithmetic.log_epsilon + 1 + self.sigma * times
        aliasing = np.where(log_ahead < np.inf, log_ahead, log_size) + 1
        aliasing = aliasing - 6 / 7 * self.margin * self.period + (shift + self.margin / 7) * times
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
        t, count, gap = self.t[active], terms.shape[1], length // self.parts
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

        certain = np.where(log_value > error + 2, log_value, -np.inf)
        scale = np.maximum(scale, np.maximum.accumulate(certain))
        wanting = error > log_tol + scale
        unsettled = (wanting & (moved > residual + 1.5) & (truncation > floor)).any(1)
        cause = np.empty(len(t), object)
        cause.fill(NOISY)
        cause[unsettled] = SLOW
        if arithmetic is DOUBLE and not (finite := np.isfinite(value)).all():
            error[~finite] = np.inf
            cause[~finite.all(1)] = OVERFLOW
        return Estimate(value, error, scale, cause), unsettled
