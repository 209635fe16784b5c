"""Euler's method on the lines that suit each window of times.

More terms cure truncation only. Against noise in F, and aliasing from later and larger values, the line moves.
An f that rises fast needs the line through the saddle point of F(s)·e^{st}.
"""

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.double import DOUBLE, Arithmetic
from inversion.arithmetic.fourier import windows
from inversion.calling.transform import Transform
from inversion.general.scale import LOG_LATER
from inversion.methods.euler import NOISY, NOT_FINITE, Line, Series, Spectrum
from inversion.result import Estimate, joined

_WINDOW, _PRECISE_WINDOW = 8, 2  # the ratio of the times that share a line
_LADDER = 7.2 * 1.45 ** np.arange(12)  # σ·t, in steps that cannot miss a saddle point by more than a digit


def _lines(arithmetic: Arithmetic) -> tuple[Line, list[Line], list[Line]]:
    """The usual line; steeper ones, for an f that rises fast or starts late; and any that is kind to noise."""
    if arithmetic is DOUBLE:
        return Line(5, 7.2), [Line(5, 11), Line(5, 17), Line(5, 34)], [Line(16, 2.4)]
    damping = arithmetic.depth / 1.44
    return Line(3, damping), [Line(4, damping), Line(9, damping)], []


def euler(
    transform: Transform,
    t: NDArray,
    found: Spectrum,
    log_tol: float,
    thorough: bool,
    scale: NDArray | None = None,
) -> Estimate:
    """Invert at ascending positive times, on the log `scale` if one is known.

    Only if `thorough` does the line move for small components, or for small values before larger ones.
    """
    runs = windows(np.asarray(t, float), _WINDOW if transform.arithmetic is DOUBLE else _PRECISE_WINDOW)[::-1]
    parts = []
    for index, run in enumerate(runs):
        # Each window gets an equal share of what is left. Late ones tend to need most, so they come last.
        keep = transform.remaining - transform.remaining // (len(runs) - index)
        window = _Window(transform, t[run], found, log_tol, keep, None if scale is None else scale[run])
        parts.append(window.solve(thorough))
    return joined(parts)


class _Window:
    """The best values at one window of times, over the lines tried so far. It leaves `keep` nodes unspent."""

    def __init__(
        self,
        transform: Transform,
        t: NDArray,
        found: Spectrum,
        log_tol: float,
        keep: int,
        scale: NDArray | None,
    ):
        self.transform, self.t, self.found, self.log_tol, self.keep = transform, t, found, log_tol, keep
        self.sizes: list[tuple[float, NDArray]] = []
        series = Series(transform, t, found, _lines(transform.arithmetic)[0], self.sizes)
        self.best = series.sum(log_tol, keep, scale)
        self.rising, self.peak = series.rising, series.peak

    def solve(self, thorough: bool) -> Estimate:
        """Try other lines for the times that more terms would not help."""
        best, log_tol = self.best, self.log_tol
        _, steeper, gentle = _lines(self.transform.arithmetic)
        for lines in (steeper, gentle):
            for line in lines:
                met = best.meets(log_tol) if thorough else best.acceptable(log_tol)
                if thorough and lines is steeper and self.rising.any():
                    # The scale is that of later values, so try for the digits of these ones too.
                    own = np.where(self.rising, self.transform.arithmetic.log_abs(best.value), np.inf)
                    could = (own > best.log_error) | (not self.found.delayed)
                    met &= ~((best.log_error > log_tol + own) & could).any(1)
                if met.all() or (not self._retry(~met, line) and line is not steeper[0]):
                    break
        if thorough and self.rising.any():
            self._pass_saddle()
        return best

    def _retry(self, where: NDArray[np.bool_], line: Line) -> bool:
        """Sum on `line` at those of the times `where` that it may help; say whether it did."""
        best = self.best
        retry = np.flatnonzero(where & ((best.cause == NOISY) | (best.cause == NOT_FINITE)))
        if not len(retry) or self.transform.remaining <= self.keep:
            return False
        found = self.found._replace(delayed=False) if self.rising.all() else self.found
        old, series = best.at(retry), Series(self.transform, self.t[retry], found, line, self.sizes)
        new = series.sum(self.log_tol, self.keep, old.log_scale)
        better = best.improve(retry, new)
        changed = (better & (old.log_error > self.log_tol + old.log_scale)).any(1)
        best.cause[retry[changed]] = new.cause[changed]
        return bool(better.any())

    def _runaway(self) -> NDArray[np.bool_]:
        """Which components rise with no sign of levelling off, like a high power and unlike a front."""
        x = np.array([32, 8, 2, 0.5]) / float(self.t[-1])
        values = self.transform.look(self.found.shift + x + 1j * self.peak)
        sizes = self.transform.pooled(self.transform.arithmetic.log_abs(values), 0) + np.log(x)
        rise = np.diff(sizes)
        levelling = (rise[:, 1:] < 0.75 * rise[:, :-1]) | (sizes[:, :-2] == -np.inf)
        return np.asarray(self.rising & ~levelling.all(1))

    def _pass_saddle(self) -> None:
        """Steepen the line for a rising f. Later values are no measure of one that never levels off."""
        best, runaway = self.best, self._runaway()
        later = best.log_scale.copy()

        def missed() -> NDArray[np.bool_]:
            if runaway.any():
                own = np.maximum.accumulate(self.transform.trusted(best))
                best.log_scale[:, runaway] = own[:, runaway]
            return np.asarray((self.rising & ~(best.log_error <= self.log_tol + best.log_scale)).any(1))

        for run in windows(np.asarray(self.t, float), 1.4)[::-1] if missed().any() else []:
            among = np.zeros(len(self.t), bool)
            among[run] = True
            for damping in _LADDER:
                if (among & missed()).any():
                    self._retry(among & missed(), Line(5, damping))
        # What no line can tell from zero has not begun yet.
        np.copyto(
            best.log_scale,
            np.minimum(later, LOG_LATER),
            where=missed()[:, None] & (best.log_scale == -np.inf),
        )
