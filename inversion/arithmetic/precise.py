"""Arbitrary precision: `Arithmetic` on object arrays of mpmath numbers.

The long sums run on Python integers in fixed point, which is many times faster than mpmath's floating point.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any

import numpy as np
from mpmath import libmp, mp
from numpy.typing import ArrayLike, NDArray

from inversion.arithmetic.double import Arithmetic
from inversion.arithmetic.fixed_point import fourier_sums

_LOG_2 = math.log(2)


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
        self.exp, self.real = partial(_each, mp.exp), partial(_each, lambda number: number.real)
        self.divide = partial(_each, lambda top, bottom: top / bottom if bottom else mp.nan)
        self.doubles = lambda values: _each(lambda x: complex(*map(_double, _parts(x))), values).astype(
            complex
        )

    def array(self, values: ArrayLike) -> NDArray:
        return _each(_real, np.asarray(values).astype(object))

    def complex_array(self, values: Any) -> NDArray:
        if type(values) is list and all(type(value) is mp.mpc for value in values):
            return np.fromiter(values, object, len(values))
        return _each(_complex, np.array(getattr(values, "value", values), object))

    def log_abs(self, values: NDArray) -> NDArray[np.float64]:
        return _each(_log_abs, values).astype(float)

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
    """The falling part of `fourier.taper`, in fixed point."""
    scale, width = round(beta), length + 1
    roots = (math.isqrt((width**2 - x**2) << 2 * bits) // width for x in range(-length, 1, 2))
    half = [int(libmp.libelefun.exp_fixed(scale * root, bits)) for root in roots]
    remaining = list(accumulate(half + half[: width - len(half)][::-1]))[::-1]
    return [(part << bits) // remaining[0] for part in remaining[1:]]
