"""The coefficients p_n(t) of a double transform P(s, z) = Σ zⁿ ∫ p_n(t) e^{-st} dt.

At each s, one call of P covers two circles, and an FFT gives the transforms of all the p_n, which `invert` then
treats as one vector. A formula from a functional equation is 0/0 at the roots of its denominator, and so loses
digits at a node beside one. The negative powers of z, which must vanish, show which circle has no such node.

If the numerator does not vanish at a root, P has a pole there, and the negative powers remain. A plain pole ends
the work. A faint one is inverted along with the p_n, and counts as error.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inversion.arguments import checked_indices, checked_times, log_tolerance
from inversion.arithmetic.double import DOUBLE
from inversion.calling.function import caller, report_misses
from inversion.calling.progress import showing_progress
from inversion.calling.transform import Transform
from inversion.general.invert import Request, answer, span_of
from inversion.general.pgf import LOG_ALIASING, node_count
from inversion.result import Inversion

MOST_COEFFICIENTS = 5000  # all are kept for each s, and the survey alone takes 1,500 values of s
LARGEST_INDEX = 100_000  # P gets 24 times as many z

_KEPT = 10_000_000  # coefficients × values of s, which is 160 MB
_LEAST_BUDGET = 8000  # values of s, which a smooth function never needs
_SPARE_DAMPING = 0.9  # of the second circle, as a share of the first one's
_NEAR_ONE = 1 - 1e-6  # P there is the total, even of weight far beyond the circles
_PLAIN_POLE = 1e-5  # a principal part of this share of P is no rounding of the roots
_ALWAYS_NEEDED = 30  # |s|·t, which every series passes
_WITNESSES = 2  # sums of the negative powers; one alone could pass through zero
_TOO_LARGE = (
    "these coefficients are lost in the rounding of a far larger P; ask for the large ones too, or raise tol"
)
_POLE = (
    "P has a pole or a cut in the disc |z| < 1, so it is not the transform of a generating function; check that "
    "its numerator vanishes at every root of its denominator there, and that the roots are accurate"
)


def invert_pgf_transform(P: Callable, t: ArrayLike, n: ArrayLike, tol: float = 1e-9) -> Inversion:
    """Find p_n(t) from P(s, z) = Σ zⁿ ∫ p_n(t) e^{-st} dt, with an estimate of the error.

    Parameters
    ----------
    P : callable
        ``P(s, z)`` gets one complex s, with Re s > 0, and an array of z with |z| < 1. It is called once for
        each s. It returns a number for each z, or an array of them, such as [z, phase]. It must be analytic in
        the disc, but may be written as a quotient that is 0/0 at some points.
    t : array_like
        Times of any shape and order, none negative. At 0 the limit from the right is returned.
    n : array_like of int
        The indices wanted, of any shape and order. ``range(10)`` gives the first ten.
    tol : float
        The error allowed: absolute for probabilities, and otherwise relative to the largest coefficient so far.

    Returns
    -------
    Inversion
        `value` and `error` are [time, n], followed by any further axes of P; `converged` is [time].
        `evaluations` counts the calls of P.

    Warns
    -----
    AccuracyWarning
        Once, if any time missed the tolerance, or if P has a pole in the disc.

    Examples
    --------
    >>> poisson = invert_pgf_transform(lambda s, z: 1 / (s + 2 * (1 - z)), [0.5, 1], range(3))
    >>> poisson.value.round(6)
    array([[0.367879, 0.367879, 0.18394 ],
           [0.135335, 0.270671, 0.270671]])
    """
    if not callable(P):
        raise TypeError(f"P must be a function of s and z, not {type(P).__name__}")
    times, given, log_tol = checked_times(t), checked_indices(n), log_tolerance(tol)
    indices, order = np.unique(given.ravel(), return_inverse=True)
    if indices.max(initial=0) > LARGEST_INDEX:
        raise ValueError(f"n holds {indices[-1]:,}, past the limit of {LARGEST_INDEX:,}; lower it")
    F = _Coefficients(P, indices, span_of(times)[0])
    try:
        with np.errstate(all="ignore"), showing_progress("invert_pgf_transform"):
            value, error, converged, causes = _inverted(F, times.ravel(), log_tol)
    except _Pole:
        value = np.full((times.size, len(indices) * math.prod(F.shape)), np.nan)
        error, converged = np.full(value.shape, np.inf), np.zeros(times.size, bool)
        causes = np.full(times.size, _POLE, object)
    report_misses("t", t, converged, causes)
    value, error = (
        part.reshape(len(part), len(indices), *F.shape)[:, order].reshape(times.shape + given.shape + F.shape)
        for part in (value, error)
    )
    return Inversion(value[()], error[()], converged.reshape(times.shape)[()], "euler", len(F.known))


def _inverted(F: "_Coefficients", t: NDArray, log_tol: float) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The values and errors [time, component], which times converged, and the cause of any miss."""
    transform = Transform(F, DOUBLE, 0.0, span_of(t), False)
    if not transform.function.shape:  # P raised an error at every s that was tried
        F(next(iter(F.known)))
    transform.budget = min(transform.budget, max(_LEAST_BUDGET, _KEPT // transform.function.size))
    # The offset at most doubles the scale of a probability, and the witnesses take a share too.
    result, causes = answer(transform, t, Request("auto", log_tol - math.log(3), 0.0, True))
    value = result.value - F.offset
    sizes = np.fmax(np.abs(value) - result.error, 0)
    residue = F.gain * sizes[:, :_WITNESSES].max(1)
    error = result.error[:, _WITNESSES:] + residue[:, None]
    # An offset above 1 may come from impulses, so there only the values so far give the scale.
    scale, order = sizes[:, _WITNESSES:].max(1, initial=min(F.offset, 1)), t.argsort()
    scale[order] = np.maximum.accumulate(scale[order])
    missed = result.converged & (error.max(1, initial=0) > math.exp(log_tol) * scale)
    causes[missed] = np.where(residue[missed] > 0, _POLE, _TOO_LARGE)
    return value[:, _WITNESSES:], error, result.converged & ~missed, causes


class _Pole(Exception):
    """P has a plain pole in the disc, at an s as near as those that the answer needs."""


class _Coefficients:
    """The transforms of the witnesses and of the p_n, at one s.

    Each has the transform of a constant added, the size of P. The rounding of the FFT is then rounding
    in every component, however small its own p_n.
    """

    def __init__(self, P: Callable, indices: NDArray[np.intp], earliest: float):
        self._P, self._indices = P, indices
        self._count = count = node_count(3 * indices.max(initial=0) // 2)
        log_radii = LOG_ALIASING / count * np.array([[1], [_SPARE_DAMPING]])
        # Half a step keeps the nodes off the real axis, where roots lie for real s.
        turns = 2j * np.pi * (np.fft.fftfreq(count) + 0.5 / count)
        self._z = np.append(np.exp(log_radii + turns), _NEAR_ONE)
        self._factors = np.exp(-(log_radii + turns[0]) * indices)[..., None]
        powers = np.arange(-(count // 8), 0)
        self._mixtures = np.cos(np.outer(np.arange(1, _WITNESSES + 1), powers**2)) * np.exp(
            -turns[0] * powers
        )
        self.known: dict[complex, NDArray | Exception] = {}
        self.shape: tuple[int, ...] = ()
        self.offset, self.gain = 0.0, float(np.abs(self._factors).max(initial=1))
        # Both are |s|. Far beyond what is needed, a pole may be mere rounding in the formula.
        self._nearest_pole, self._farthest_needed = math.inf, _ALWAYS_NEEDED / earliest

    def __call__(self, s: complex) -> NDArray:
        if np.ndim(s):
            raise TypeError("P takes one s at a time")
        s, outer = complex(s), caller.get()
        if outer is not None and not outer.exploring:
            self._farthest_needed = max(self._farthest_needed, abs(s))
        if s not in self.known:
            try:
                self.known[s] = self._at(s)
            except Exception as error:
                self.known[s] = error
        if self._nearest_pole <= self._farthest_needed:
            raise _Pole
        if isinstance(known := self.known[s], Exception):
            raise known
        return known

    def _values(self, s: complex) -> NDArray:
        """P as [z, component]."""
        returned = self._P(s, self._z.copy())
        values = np.asarray(returned)
        if values.ndim == 0:
            values = np.broadcast_to(values, self._z.shape)
        if returned is None or values.dtype.kind not in "iufcO" or len(self._z) not in values.shape:
            raise TypeError(f"P must return a number, or an array of them, for each z, not {returned!r:.60}")
        values = np.moveaxis(values.astype(complex), values.shape.index(len(self._z)), 0)
        self.shape = values.shape[1:]
        if not 0 < max(1, len(self._indices)) * values[0].size <= MOST_COEFFICIENTS:
            raise ValueError(
                f"n and the axes of P ask for {len(self._indices) * values[0].size:,} coefficients, outside the "
                f"limits of 1 and {MOST_COEFFICIENTS:,}; split n over several calls"
            )
        return values.reshape(len(self._z), -1)

    def _at(self, s: complex) -> NDArray:
        values, count = self._values(s), self._count
        if not self.known:
            self.offset = abs(s) * float(np.nan_to_num(np.abs(values), posinf=0).max())
        circles = values[:-1].reshape(2, count, -1)
        terms = np.fft.fft(circles, axis=1) / count
        # A pole shows most in the first negative powers; noise, even of one node, is alike in all of them.
        sizes = np.abs(terms[:, -count // 4 :]).max(2)
        negative = np.where(np.isfinite(sizes).all(1), sizes[:, count // 8 :].max(1), np.inf)
        circle = int(sizes[0, : count // 8].min() > 10 * sizes[1].max() or negative[0] == np.inf)
        terms, floor = terms[circle], 100 * sizes[circle, : count // 16].max()
        wanted = terms[self._indices] * self._factors[circle]
        witnesses = self._mixtures @ terms[-count // 8 :] @ np.cos(np.arange(terms.shape[1]))
        if negative[circle] > max(floor, _PLAIN_POLE * (np.abs(terms).max() + self.offset / abs(s))):
            self._nearest_pole, wanted = min(self._nearest_pole, abs(s)), wanted * np.nan
        return np.append(witnesses, wanted) + self.offset / s
