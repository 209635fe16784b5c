"""Transforms with known inverses, shared by the tests and the benchmark."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import special


def _besselk(order, z):
    """SciPy 1.13's own `kv` is wrong for complex z where it is about to underflow."""
    return special.kve(order, z) * np.exp(-z)


NUMPY = SimpleNamespace(sqrt=np.sqrt, log=np.log, exp=np.exp, tanh=np.tanh, besselk=_besselk)


class Case(NamedTuple):
    """`formula(s, m)` takes its functions from `m`, which is `NUMPY` or mpmath."""

    formula: Callable
    f: Callable
    t: np.ndarray
    relative: bool = False

    def F(self, s):
        return self.formula(s, NUMPY)

    def errors(self, values):
        exact = self.f(self.t)
        return np.abs(values - exact) / (np.abs(exact) if self.relative else 1)


def _waiting_time(t):
    k = np.arange(10)[:, None]
    x = 0.8 * (k - t)
    return 0.2 * np.where(k <= t, x**k * np.exp(-x) / special.factorial(k), 0).sum(0)


def _front(t):
    width = np.sqrt(t / 50)
    behind = (1 + t) / width
    return (special.erfc((1 - t) / width) + np.exp(200 - behind**2) * special.erfcx(behind)) / 2


def _up_to(last):
    return np.linspace(last / 200, last, 200)


_LOG = np.geomspace(0.01, 100, 200)
_MIDPOINTS = (np.arange(200) + 0.5) / 20

COMPARISON = {
    "double pole": Case(lambda s, m: 1 / (s + 1) ** 2, lambda t: t * np.exp(-t), _up_to(10)),
    "inverse root": Case(lambda s, m: 1 / m.sqrt(s), lambda t: 1 / np.sqrt(np.pi * t), _LOG),
    "logarithm": Case(lambda s, m: m.log(s) / s, lambda t: -np.euler_gamma - np.log(t), _LOG),
    "diffusion": Case(
        lambda s, m: m.exp(-m.sqrt(s)), lambda t: np.exp(-1 / (4 * t)) / (2 * np.sqrt(np.pi * t**3)), _LOG
    ),
    "well": Case(
        lambda s, m: m.besselk(0, m.sqrt(s)) / s,
        lambda t: special.exp1(1 / (4 * t)) / 2,
        np.geomspace(0.1, 1e4, 200),
    ),
    "busy period": Case(
        lambda s, m: (1.8 + s - m.sqrt((1.8 + s) ** 2 - 3.2)) / 1.6,
        lambda t: np.exp(-1.8 * t) * special.iv(1, 2 * np.sqrt(0.8) * t) / (t * np.sqrt(0.8)),
        _up_to(50),
    ),
    "damped sine": Case(
        lambda s, m: 1 / ((s + 0.2) ** 2 + 1), lambda t: np.exp(-0.2 * t) * np.sin(t), _up_to(20)
    ),
    "Bessel": Case(lambda s, m: 1 / m.sqrt(s**2 + 1), special.j0, _up_to(50)),
    "sine": Case(lambda s, m: 1 / (s**2 + 1), np.sin, _up_to(100)),
    "growth": Case(lambda s, m: 1 / (s - 1), np.exp, _up_to(50), relative=True),
    "delayed step": Case(lambda s, m: m.exp(-5 * s) / s, lambda t: 1.0 * (t > 5), _MIDPOINTS),
    "square wave": Case(lambda s, m: 1 / (s * (1 + m.exp(-s))), lambda t: 1 - np.floor(t) % 2, _MIDPOINTS),
    "M/D/1 wait": Case(lambda s, m: 0.2 / (s - 0.8 + 0.8 * m.exp(-s)), _waiting_time, _MIDPOINTS),
    "sharp front": Case(lambda s, m: m.exp(100 * (1 - m.sqrt(1 + s / 50))) / s, _front, _up_to(2)),
}
