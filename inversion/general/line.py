"""Euler's method: a tapered Fourier series on the Bromwich line (Abate and Whitt, 1995; see `_fourier`).

    f(t) ≈ (2/T) e^{σt} Re Σ'_k w_k F(σ + 2πik/T) e^{2πikt/T}

A smooth taper w takes the place of Euler's binomial one, so that a window of times shares its nodes. Each
source of error is measured apart:

- Truncation, by how far the complex sum moves when the taper comes sooner. The real part alone would pass
  through zero by chance, and would settle on the midpoint at a jump.
- Noise in F, aliasing, and cuts across the line, by the series just left of t = 0, where it must vanish.
- Aliasing from far ahead, by the size of F on a line further left.
- Oscillations above the last node, by the survey.

The number of terms doubles until truncation is small. If another error remains, the line is moved. The size
of F on the line gives the scale of f, unless f rises so fast that this size belongs to much later times.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.fourier import windows
from inversion.arithmetic.operations import DOUBLE, Arithmetic
from inversion.calling.transform import Transform
from inversion.general.survey import Survey
from inversion.result import Estimate, unknown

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
_LADDER = 7.2 * 1.45 ** np.arange(12)  # of σ·t, for an f that runs away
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
    runs = windows(np.asarray(t, float), 8 if transform.arithmetic is DOUBLE else 2)[::-1]
    parts = []
    for index, run in enumerate(runs):
        # Each window gets an equal share of what is left. Late ones tend to need most, so they come last.
        keep = transform.remaining - transform.remaining // (len(runs) - index)
        parts.append(_Window(transform, t[run], found, log_tol, keep).solve(thorough))
    return Estimate(*(np.concatenate(field) for field in zip(*parts, strict=True)))


class _Window:
    """The best values at one window of times, over the lines tried so far. It leaves `keep` nodes unspent."""

    def __init__(self, transform: Transform, t: NDArray, found: Survey, log_tol: float, keep: int):
        self.transform, self.t, self.found, self.log_tol, self.keep = transform, t, found, log_tol, keep
        self.sizes: list[tuple[float, NDArray]] = []
        series = _Series(transform, t, found, _lines(transform.arithmetic)[0], self.sizes)
        self.best = series.sum(log_tol, keep, None)
        self.rising, self.peak = series.rising, series.peak

    def solve(self, thorough: bool) -> Estimate:
        """Try other lines for the times that more terms would not help."""
        best, log_tol = self.best, self.log_tol
        _, steeper, gentle = _lines(self.transform.arithmetic)
        for lines in (steeper, [gentle] if gentle else []):
            for line in lines:
                met = best.meets(log_tol) if thorough else best.acceptable(log_tol)
                if thorough and lines is steeper and self.rising.any():
                    # The scale is that of later values, so try for the digits of these ones too.
                    own = np.where(self.rising, self.transform.arithmetic.log_abs(best.value), np.inf)
                    could = (own > best.log_error) | (not self.found.delayed)
                    met &= ~((best.log_error > log_tol + own) & could).any(1)
                if met.all() or (not self._retry(~met, line) and line is not steeper[0]):
                    break
        if thorough and self.rising.any() and not self.found.delayed and (runaway := self._runaway()).any():
            self._judge_on_own_scale(runaway)
        return best

    def _retry(self, where: NDArray[np.bool_], line: _Line) -> bool:
        """Sum on `line` at those of the times `where` that it may help; say whether it did."""
        best = self.best
        retry = np.flatnonzero(where & ((best.cause == NOISY) | (best.cause == NOT_FINITE)))
        if not len(retry) or self.transform.remaining <= self.keep:
            return False
        found = self.found._replace(delayed=False) if self.rising.all() else self.found
        old, series = best.at(retry), _Series(self.transform, self.t[retry], found, line, self.sizes)
        new = series.sum(self.log_tol, self.keep, old.log_scale)
        better = best.improve(retry, new)
        changed = (better & (old.log_error > self.log_tol + old.log_scale)).any(1)
        best.cause[retry[changed]] = new.cause[changed]
        return bool(better.any())

    def _runaway(self) -> NDArray[np.bool_]:
        """Which components rise with no sign of levelling off, like a high power and unlike a front."""
        x = np.array([32, 8, 2, 0.5]) / float(self.t[-1])
        arithmetic = self.transform.arithmetic
        values = self.transform.look(arithmetic.complex_array(self.found.shift + x + 1j * self.peak))
        sizes = self.transform.pooled(arithmetic.log_abs(values), 0) + np.log(x)
        rise = np.diff(sizes)
        levelling = (rise[:, 1:] < 0.75 * rise[:, :-1]) | (sizes[:, :-2] == -np.inf)
        return np.asarray(self.rising & ~levelling.all(1))

    def _judge_on_own_scale(self, runaway: NDArray[np.bool_]) -> None:
        """Later values are no measure of a runaway. Steepen the line until it passes the saddle point."""
        best, log_abs = self.best, self.transform.arithmetic.log_abs

        def own() -> NDArray[np.float64]:
            size = self.transform.pooled(log_abs(best.value))
            return np.maximum.accumulate(np.where(size > best.log_error + 2, size, -np.inf))

        def missed() -> NDArray[np.bool_]:
            return np.asarray((runaway & ~(best.log_error <= self.log_tol + own())).any(1))

        for run in windows(np.asarray(self.t, float), 1.4)[::-1]:
            among = np.zeros(len(self.t), bool)
            among[run] = True
            for damping in _LADDER:
                if not (among & missed()).any():
                    break
                self._retry(among & missed(), _Line(5, damping))
        least = np.min([size for _, size in self.sizes], axis=0, initial=np.inf) if self.sizes else -np.inf
        scale = np.where(missed()[:, None], np.maximum(own(), least), own())  # f may be at a zero
        best.log_scale[:, runaway] = scale[:, runaway]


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
        self.peak = 0.0  # Im s where F is largest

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
        log_ahead = log_terms[:, 0] + math.log(ahead)
        peak = int(log_terms[:, 1:].max(0).argmax())
        if peak > 0 and self.felt.any() and not self.found.delayed:  # an oscillation may be what rises
            self.peak = peak * self.step
            beside = transform.look(arithmetic.line(self.found.shift + ahead, self.step, peak, peak + 1))
            log_ahead = np.fmax(log_ahead, arithmetic.log_abs(beside[:, 0]) + math.log(ahead))
        log_ahead = transform.pooled(log_ahead)
        self.rising = (log_ahead > log_size + 7) | (~(log_ahead < np.inf) & ~(log_size < 600))
        if not (log_size < np.inf).all():
            return unknown(arithmetic.array(np.full((len(self.t), transform.width), np.nan)), NOT_FINITE)
        self.log_size = log_size + min(self.found.shift, 0) * float(self.t[-1])
        floor = self._floor(log_ahead, log_size)
        if log_size.max() == -np.inf and self._cancelled():
            floor[:] = np.inf

        times = np.asarray(self.t, float)[:, None]
        # The mean of |f| that F gives holds e^{-σt}, so it may be scaled up to a later time only for decay.
        scale = log_size + min(self.found.shift, 0) * times
        if arithmetic is DOUBLE:  # below this, F has underflowed
            scale = np.maximum(scale, math.log(self.margin) + min(self.sigma, 0) * times - 680)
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
            longer = min(2 * count, most)
            work = longer * len(active) * transform.width
            if not len(active) or longer < 1.2 * count or work > (1.5e9 if arithmetic is DOUBLE else 2e7):
                break
            more = transform(arithmetic.line(self.sigma, self.step, count, longer))
            if not (arithmetic.log_abs(more) < np.inf).all():
                result.cause[active] = NOT_FINITE
                break
            terms, count, length = np.concatenate([terms, more], axis=1), longer, length * longer // count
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
            reach = max(reach, min(_BLIND_TERMS, self.transform.budget // 32, most // 4))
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
