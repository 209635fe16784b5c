"""Arbitrary precision: `Arithmetic` on object arrays of mpmath numbers.

F is written against mpmath's global context, so that is where the precision must be set. It is set under a
lock and put back on the way out. The long sums run on Python integers in fixed point, which is many times
faster than mpmath's floating point.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
from mpmath import libmp, mp
from numpy.typing import ArrayLike, NDArray

from inversion.arithmetic.fixed_point import fourier_sums
from inversion.arithmetic.operations import Arithmetic
from inversion.calling.function import Function

_LOCK = threading.RLock()
_LOG_2 = math.log(2)


@contextmanager
def working_precision(log_tol: float, method: str) -> Iterator["Precise"]:
    """Set mpmath's precision to that of the tolerance, plus the digits that the sums of `method` cancel."""
    depth = max(25.0, 6 - log_tol)
    bits = math.ceil(({"stehfest": 3.0, "dehoog": 2.2}.get(method, 1.7) * depth + 12) / _LOG_2)
    with _LOCK, mp.workprec(bits):
        yield Precise(depth, bits)


def _each(function: Callable, *arrays: Any) -> NDArray:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _real(number: Any) -> Any:
    return mp.mpf(number.numerator) / number.denominator if isinstance(number, Fraction) else mp.mpf(number)


def _complex(number: Any) -> Any:
    if type(number) is complex:
        return mp.make_mpc((libmp.from_float(number.real), libmp.from_float(number.imag)))
    if isinstance(number, np.ndarray):
        number = number.item()
    return number if type(number) is mp.mpc else mp.mpc(mp.convert(number))


def _parts(number: Any) -> tuple[tuple, tuple]:
    return number._mpc_ if type(number) is mp.mpc else (mp.convert(number)._mpf_, libmp.fzero)


def _double(part: tuple) -> float:
    sign, mantissa, exponent, length = part
    if 0 < length < 1000 and -1000 < exponent + length < 1000:
        return math.ldexp(-float(mantissa) if sign else float(mantissa), exponent)
    return libmp.to_float(part)


def _log_abs(number: Any) -> float:
    """The log of the modulus, to within a factor of about 2; exact for a real number."""
    (_, real, real_exponent, real_length), (_, imaginary, exponent, length) = _parts(number)
    if (real_exponent and not real) or (exponent and not imaginary):
        return math.nan
    if not imaginary or (real and real_exponent + real_length > exponent + length):
        imaginary, exponent = real, real_exponent
    return math.log(int(imaginary)) + max(-1e15, min(exponent, 1e15)) * _LOG_2 if imaginary else -math.inf


class Precise(Arithmetic):
    """The precision of `bits` bits, aiming at relative errors of e^{-depth}."""

    def __init__(self, depth: float, bits: int):
        self.depth, self.bits = depth, bits
        self.log_epsilon = -bits * _LOG_2
        self.pi, self.log_two = +mp.pi, +mp.ln2

    def array(self, values: ArrayLike) -> NDArray:
        return _each(_real, np.asarray(values).astype(object))

    def complex_array(self, values: Any) -> NDArray:
        if type(values) is mp.mpc:
            out = np.empty((), object)
            out[()] = values
            return out
        if type(values) is list and all(type(value) is mp.mpc for value in values):
            return np.fromiter(values, object, len(values))
        return _each(_complex, np.array(getattr(values, "value", values), object))

    def doubles(self, values: NDArray) -> NDArray[np.complex128]:
        return _each(lambda number: complex(*map(_double, _parts(number))), values).astype(complex)

    def exp(self, values: NDArray) -> NDArray:
        return _each(mp.exp, values)

    def real(self, values: NDArray) -> NDArray:
        return _each(lambda number: number.real, values)

    def log_abs(self, values: NDArray) -> NDArray[np.float64]:
        return _each(_log_abs, values).astype(float)

    def divide(self, top: NDArray, bottom: NDArray) -> NDArray:
        return _each(lambda a, b: a / b if b else mp.nan, top, bottom)

    def line(self, real: float, step: float, start: int, stop: int) -> NDArray:
        _, mantissa, exponent, _ = libmp.from_float(step)
        x = libmp.from_float(real)
        nodes = (mp.make_mpc((x, libmp.from_man_exp(k * mantissa, exponent))) for k in range(start, stop))
        return np.fromiter(nodes, object, stop - start)

    def series(
        self, terms: NDArray, step: float, t: NDArray, length: int, gap: int, beta: float
    ) -> tuple[NDArray, NDArray[np.float64]]:
        width, count = terms.shape
        bits = math.ceil(beta / _LOG_2) + count.bit_length()
        ramp = _ramp(length, beta, bits)
        fine = np.array([1 << bits] * (count - length) + ramp, object)
        band = fine - np.array([1 << bits] * (count - length - gap) + ramp + [0] * gap, object)
        fine[0] >>= 1
        units = []
        parts = np.empty((2, width, count), object)
        for component, row in enumerate(terms):
            pairs = [_parts(number) for number in row]
            unit = max((x[2] + x[3] for pair in pairs for x in pair if x[1]), default=0) - bits
            parts[0, component] = [libmp.to_fixed(pair[0], -unit) for pair in pairs]
            parts[1, component] = [libmp.to_fixed(pair[1], -unit) for pair in pairs]
            units.append(unit)
        z = np.array(
            [[libmp.to_fixed(x._mpf_, bits) for x in mp.cos_sin(angle)] for angle in t * step], object
        )
        sums = fourier_sums(np.concatenate([parts * fine, parts * band], axis=1) >> bits, z.T, bits)
        values, moved = (
            _each(lambda whole, unit: mp.mpf((whole, unit)), wholes.T, np.array(units, object))
            for wholes in (sums[0, :width], np.abs(sums[:, width:]).sum(0))
        )
        return values, self.log_abs(moved)


@lru_cache(maxsize=32)
def _ramp(length: int, beta: float, bits: int) -> list[int]:
    """The falling part of `_fourier.taper`, in fixed point."""
    scale, width = round(beta), length + 1
    roots = (math.isqrt((width**2 - x**2) << 2 * bits) // width for x in range(-length, 1, 2))
    half = [int(libmp.libelefun.exp_fixed(scale * root, bits)) for root in roots]
    remaining = list(accumulate(half + half[: width - len(half)][::-1]))[::-1]
    return [(part << bits) // remaining[0] for part in remaining[1:]]


def with_guard_digits(F: Callable, points: list[complex], arithmetic: Precise) -> Callable:
    """F, run with as many extra digits as it cancels at `points`."""
    nodes = (arithmetic.array(np.ones(13)) + mp.mpf(1) / 300 * np.arange(1, 14)) * points[0]
    try:
        function = Function(F, "F", nodes, arithmetic)
        nodes = np.array(points, object) * (mp.mpf(301) / 300)
        plain = function(nodes)
        with mp.workprec(3 * arithmetic.bits):
            finer = function(nodes)
    except TypeError:  # F may refuse mpmath numbers; `in_double_only` tells that from a mistake
        return F
    lost = arithmetic.log_abs(plain - finer) - arithmetic.log_abs(finer) - arithmetic.log_epsilon
    bits = float(np.max(lost[np.isfinite(lost)], initial=0)) / _LOG_2
    if bits < 8:
        return F
    extra = 2 * arithmetic.bits if bits > arithmetic.bits - 8 else math.ceil(bits) + 32

    def guarded(s: Any) -> Any:
        with mp.workprec(arithmetic.bits + extra):
            return F(s)

    return guarded


def in_double_only(F: Callable, s: complex, arithmetic: Precise) -> Callable | None:
    """If F cannot keep the precision of mpmath numbers near `s`, return a form of it to call with doubles."""
    nodes = (arithmetic.array(np.arange(13)) * 1e-8 / 3 + 1) * s
    try:
        values = Function(F, "F", nodes, arithmetic)(nodes)
    except TypeError as error:
        try:
            F(s)
        except Exception:
            raise error from None
        return F  # as with NumPy's and SciPy's functions, which refuse mpmath numbers
    noise = arithmetic.log_abs(np.diff(values, 12)).max(initial=-np.inf)
    if noise > arithmetic.log_abs(values).max(initial=-np.inf) + max(-80, 9 - arithmetic.depth):
        return lambda z: F(mp.convert(z))
    return None
