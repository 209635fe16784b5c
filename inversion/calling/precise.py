"""Running F in arbitrary precision.

F is written against mpmath's global context, so the precision is set there, under a lock, and put back.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpmath import mp

from inversion.arithmetic.precise import Precise
from inversion.calling.function import TRIALS, Function

_LOCK = threading.RLock()
_CANCELLED = {"stehfest": 3.0, "dehoog": 2.2}  # working digits for each digit that is left; otherwise 1.7
_HARMLESS_BITS = 8  # that F may cancel without guard digits
_DOUBLE_NOISE = -80  # the log of a relative noise that even a small term in double precision exceeds


@contextmanager
def working_precision(log_tol: float, method: str) -> Iterator[Precise]:
    """Set mpmath's precision to that of the tolerance, plus the digits that the sums of `method` cancel."""
    depth = max(25.0, 6 - log_tol)
    bits = math.ceil((_CANCELLED.get(method, 1.7) * depth + 12) / math.log(2))
    with _LOCK, mp.workprec(bits):
        yield Precise(depth, bits)


def with_guard_digits(F: Callable, points: list[complex], arithmetic: Precise) -> Callable:
    """F, run with as many extra digits as it cancels at `points`."""
    trial = (1 + arithmetic.array(np.arange(1, TRIALS + 1)) / 300) * points[0]
    try:
        function = Function(F, "F", trial, arithmetic)
        nodes = np.array(points, object) * (mp.mpf(301) / 300)
        plain = function(nodes)
        with mp.workprec(3 * arithmetic.bits):
            finer = function(nodes)
    except TypeError:  # F may refuse mpmath numbers; `in_double_only` tells that from a mistake
        return F
    lost = arithmetic.log_abs(plain - finer) - arithmetic.log_abs(finer) - arithmetic.log_epsilon
    bits = float(np.max(lost[np.isfinite(lost)], initial=0)) / math.log(2)
    extra = 2 * arithmetic.bits if bits > arithmetic.bits - _HARMLESS_BITS else math.ceil(bits) + 32

    def guarded(s: Any) -> Any:
        with mp.workprec(arithmetic.bits + extra):
            return F(s)

    return F if bits < _HARMLESS_BITS else guarded


def in_double_only(F: Callable, s: complex, arithmetic: Precise) -> Callable | None:
    """If F cannot keep the precision of mpmath numbers near `s`, return a form of it to call with doubles."""
    nodes = (arithmetic.array(np.arange(TRIALS)) * 1e-8 / 3 + 1) * s
    try:
        values = Function(F, "F", nodes, arithmetic)(nodes)
    except TypeError as error:
        try:
            F(s)
        except Exception:
            raise error from None
        return F  # as with NumPy's and SciPy's functions, which refuse mpmath numbers
    noise, size = (arithmetic.log_abs(x).max(initial=-np.inf) for x in (np.diff(values, TRIALS - 1), values))
    return (lambda z: F(mp.convert(z))) if noise > size + max(_DOUBLE_NOISE, 9 - arithmetic.depth) else None
