"""Arbitrary precision."""

import cmath
from fractions import Fraction

import numpy as np
import pytest
from mpmath import mp

from inversion import AccuracyWarning, invert


def assert_digits(F, f, t, digits, **options):
    result = invert(F, t, digits=digits, **options)
    assert mp.dps == 15
    with mp.workdps(digits + 20):
        for time, value, error in zip(t, result.value, result.error, strict=True):
            exact = f(mp.convert(time))
            assert abs(value - exact) <= min(10 * error, mp.mpf(10) ** -digits * max(1, abs(exact)))


@pytest.mark.parametrize("method", ["auto", "talbot", "dehoog", "stehfest"])
def test_every_method(method):
    assert_digits(lambda s: 1 / (s + 1) ** 2, lambda t: t * mp.exp(-t), [0, 1, 5], 25, method=method)


CASES = {
    "crowded times": (lambda s: 1 / (s + 1), lambda t: mp.exp(-t), np.linspace(1, 2, 60), 50),
    "exact times": (lambda s: 1 / s**2, lambda t: t, [Fraction(1, 3)], 40),
    "diffusion": (lambda s: mp.exp(-mp.sqrt(s)) / s, lambda t: mp.erfc(1 / (2 * mp.sqrt(t))), [1], 50),
    "late oscillation": (lambda s: 1 / (s * s + 1), mp.sin, [500], 30),
    "growth": (lambda s: 1 / (s - 1), mp.exp, [2000], 20),
    "complex": (lambda s: 1 / (s - 1j), mp.expj, [3], 20),
    "delay": (lambda s: mp.exp(-5 * s) / s, lambda t: int(t > 5), [4, 6], 20),
    "cancellation": (lambda s: 1 / s - 1 / (s + 1), lambda t: -mp.expm1(-t), [1e-15, 1e-90], 30),
    "weak oscillation": (
        lambda s: 1 / s + s / (s * s + 10**4) / 10**22,
        lambda t: 1 + mp.cos(100 * t) / 10**22,
        [20],
        30,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_cases(name):
    assert_digits(*CASES[name])


def test_a_vector_with_a_declared_abscissa():
    def F(s):
        assert s.real > 0
        return np.array([1 / s, 1 / (s + 1)])

    value = invert(F, 1, abscissa=0, digits=30).value
    with mp.workdps(40):
        assert abs(value[0] - 1) + abs(value[1] - mp.exp(-1)) < 1e-30


@pytest.mark.parametrize(
    "F",
    [
        lambda s: np.exp(-np.log(s + 1)),
        lambda s: cmath.exp(-cmath.log(s + 1)),
        lambda s: mp.mpc(complex(s) / complex(s + 1)) / s,
        lambda s: 1 / (s + 1) + 1e-8 * cmath.exp(-cmath.log(s + 1)),
    ],
)
def test_double_precision_inside_F_is_reported(F):
    with pytest.warns(AccuracyWarning, match="double precision"):
        result = invert(F, 1, digits=30)
    assert not result.converged
    assert isinstance(result.value, mp.mpf)
    assert float(result) == pytest.approx(np.exp(-1))


def test_weak_growth_is_flagged():
    with pytest.warns(AccuracyWarning):
        assert not invert(lambda s: 1 / s + 1 / (s - 3) / 10**20, 50, digits=30).converged


def test_the_precision_is_restored_after_an_exception():
    with mp.workprec(77):
        with pytest.raises(KeyError):
            invert(lambda s: {}[s], 1, digits=50)
        assert mp.prec == 77
