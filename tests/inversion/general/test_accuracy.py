"""Values against closed forms, on ordinary transforms and on those that defeat textbook methods."""

import cmath
import math

import numpy as np
import pytest
from numpy import cos, exp, log, sin, sqrt
from scipy import special

from inversion import AccuracyWarning, invert
from tests.inversion.cases import COMPARISON


def assert_right(F, t, exact, rtol=1e-9, atol=1e-9, **options):
    result = invert(F, t, **options)
    assert np.all(result.converged)
    np.testing.assert_allclose(result.value, exact, rtol=rtol, atol=atol)


@pytest.mark.parametrize("name", COMPARISON)
def test_comparison_set(name):
    case = COMPARISON[name]
    result = invert(case.F, case.t)
    assert result.converged.all()
    assert case.errors(result.value).max() < 1e-9


@pytest.mark.parametrize("name", ["delayed step", "square wave", "M/D/1 wait"])
def test_jumps_fit_the_smaller_budget_of_a_scalar_F(name):
    case = COMPARISON[name]
    assert_right(lambda s: case.formula(s, cmath), case.t, case.f(case.t))


@pytest.mark.filterwarnings("ignore::inversion.AccuracyWarning")
@pytest.mark.parametrize(("method", "tol"), [("talbot", 1e-9), ("dehoog", 1e-9), ("stehfest", 1e-3)])
@pytest.mark.parametrize("name", COMPARISON)
def test_named_methods_are_right_or_flagged(name, method, tol):
    case = COMPARISON[name]
    result = invert(case.F, case.t, method, tol)
    assert result.method == method
    assert (case.errors(result.value)[result.converged] < 10 * tol).all()
    if name in ("inverse root", "logarithm"):
        assert result.converged.all()


def test_a_named_method_keeps_its_own_wrong_value():
    with pytest.warns(AccuracyWarning, match="Talbot"):
        result = invert(lambda s: 1 / (s * s + 1), 1000, "talbot")
    assert abs(result.value) < 1e-3
    assert result.error == pytest.approx(sin(1000), rel=0.01)


def _well(s):
    w = sqrt(0.064736 * s)
    return special.kve(0, w) / (s * special.kve(0, w) + 128 * w * special.kve(1, w))


REPORTED = [
    (
        lambda s: (1 + sqrt(s)) / (s * s * (1 + 1 / s + 1 / sqrt(s))),
        [0, 1, 2],
        [0, 0.7837570955988605, 0.8938591692383545],
    ),
    (lambda s: 1 / s - 1 / (s + 1), [0, 1e-5], [0, 9.999950000166666e-6]),
    (
        lambda s: exp(-sqrt(s) * np.tanh(0.0156 * sqrt(s))) / s,
        [0.009, 0.012, 0.02],
        [6.644696641863909e-7, 0.007921025985226059, 0.9952401258753808],
    ),
    (_well, [1e-7, 1e-3, 0.04], [0.9884780952883351, 0.4018268780228287, 0.05320293899681777]),
    (lambda s: 0, [0, 1], [0, 0]),
    (lambda s: 1 / (s - 1j), [0, 1, 5], exp([0, 1j, 5j])),
    (lambda s: np.array([s + 2, s**0]) / (s * (s + 3)), 0.5, [0.7410433867161432, 0.2589566132838567]),
    (lambda s: 1 / (s - 1), [0, 30], [1, 10686474581524.463]),
    (
        lambda s: 5 * (1 + exp(-4 * s)) / (s * (s * s + 620 * s + 4000)),
        [3.9, 4.1, 8],
        [0.0012499999999885712, 0.001841762560262089, 0.0024999999999940456],
    ),
    (lambda s: 1 / (s * s + 1), 1000, 0.8268795405320025),
]


@pytest.mark.parametrize(("F", "t", "exact"), REPORTED)
def test_reported_inputs(F, t, exact):
    assert_right(F, t, exact, atol=1e-14)


HARD = {
    "weak fast pole": (lambda s: 1 / s + 1e-4 / (s * s + 1e6), lambda t: 1 + 1e-7 * sin(1e3 * t), [1, 100]),
    "weak pole beside a delay": (
        lambda s: exp(-s) / s + 1 / (s * s + 1e8),
        lambda t: 1 + 1e-4 * sin(1e4 * t),
        [2, 7],
    ),
    "delayed fast pole": (
        lambda s: 1 / s + exp(-s) / (s * s + 1e8),
        lambda t: 1 + 1e-4 * sin(1e4 * (t - 1)),
        [7],
    ),
    "all delayed": (
        lambda s: exp(-s) * (1 / s + 1 / (s * s + 4e8)),
        lambda t: 1 + sin(2e4 * (t - 1)) / 2e4,
        [7],
    ),
    "long damped": (lambda s: 1 / s + 1 / ((s + 0.2) ** 2 + 1), lambda t: 1 + 0 * t, [1e3, 1e7, 1e12]),
    "weak growth": (lambda s: 1 / (s + 1) + 1e-3 / (s - 1), lambda t: exp(-t) + 1e-3 * exp(t), [1, 10, 200]),
    "growing wave": (
        lambda s: 1 / s + 1 / ((s - 0.5) ** 2 + 900),
        lambda t: 1 + exp(t / 2) * sin(30 * t) / 30,
        [1, 50],
    ),
    "two rates of growth": (
        lambda s: 1 / (s - 0.1) + 1e-2 / (s - 3),
        lambda t: exp(0.1 * t) + 1e-2 * exp(3 * t),
        [1, 99],
    ),
    "delayed growth": (lambda s: exp(-100 * s) / (s - 1), lambda t: exp(t - 100), [101, 500]),
    "complex growth": (lambda s: 1 / (s - 1 + 20j), lambda t: exp((1 - 20j) * t), [1, 50]),
    "growing cut": (lambda s: 1 / sqrt((s - 1) ** 2 + 1), lambda t: exp(t) * special.j0(t), [1, 10, 100]),
    "logarithmic cut": (lambda s: log((s * s + 1) / s**2), lambda t: 2 * (1 - cos(t)) / t, [0.1, 10, 100]),
    "essential singularity": (lambda s: exp(-1 / s) / s, lambda t: special.j0(2 * sqrt(t)), [0, 1, 1e4]),
    "impulse at zero": (lambda s: s / (s + 1), lambda t: -exp(-t), [0.1, 1, 30]),
    "around a jump": (lambda s: exp(-5 * s) / s, lambda t: 1.0 * (t > 5), [0, 1e-3, 0.9, 4.99, 5.01, 1e6]),
    "late square wave": (lambda s: 1 / (s * (1 + exp(-s))), lambda t: 1 - np.floor(t) % 2, [100.5, 101.5]),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_transforms(name):
    F, f, t = HARD[name]
    assert_right(F, t, f(np.array(t, float)))


@pytest.mark.parametrize("power", [2, 10, 40])
def test_high_powers_keep_their_relative_accuracy(power):
    assert_right(lambda s: s ** -(power + 1.0), 2.0, 2.0**power / math.factorial(power), atol=0)


@pytest.mark.parametrize("order", [6, 14, 30])
@pytest.mark.parametrize("pole", [0, 1, 1j, 0.3 + 2j])
def test_a_pole_of_high_order_is_right_at_early_times_too(pole, order):
    t = np.linspace(1, 30, 30)
    exact = t ** (order - 1) * exp(pole * t) / math.factorial(order - 1)
    assert_right(lambda s: (s - pole) ** -order, t, exact, atol=0)


def test_a_runaway_is_not_judged_by_its_later_size():
    t = np.geomspace(100, 1e4, 10)
    assert_right(lambda s: exp(1 / s) / s, t, special.i0(2 * sqrt(t)), atol=0)


@pytest.mark.filterwarnings("ignore::inversion.AccuracyWarning")
@pytest.mark.parametrize("method", ["auto", "talbot", "dehoog"])
def test_a_growing_component_does_not_drown_the_others(method):
    t = np.array([20, 100.0])
    result = invert(lambda s: [1 / s, 1 / (s - 2), 1 / (s - 0.5 - 1j)], t, method)
    right = np.isclose(result.value, exp(np.outer(t, [0, 2, 0.5 + 1j])), rtol=1e-8, atol=0).all(1)
    assert result.converged.tolist() == right.tolist() == [True, method == "auto"]


def test_a_steep_power_beside_a_delay_does_not_exhaust_the_budget():
    t = np.geomspace(0.01, 99, 12)
    result = invert(lambda s: [(s - 1.6 - 3j) ** -4.6 + (s - 1.6 + 3j) ** -4.6, exp(-3 * s) / s**6], t)
    np.testing.assert_allclose(result.value[:, 1], np.maximum(t - 3, 0) ** 5 / 120, atol=1e-12, rtol=1e-9)


def test_an_overflow_does_not_hide_jumps_from_stehfest():
    with pytest.warns(AccuracyWarning):
        result = invert(lambda s: 1 / (s * math.expm1(s)), [4.2, 9.9], "stehfest", tol=1e-3)
    assert not result.converged.any()


@pytest.mark.parametrize("method", ["auto", "talbot", "dehoog"])
@pytest.mark.parametrize("size", [1e-200, 1e200])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_change_nothing(unit, size, method):
    t = np.array([0, 1, 5.0])
    exact = size * exp(-0.2 * t) * sin(t)
    assert_right(
        lambda s: size * unit / ((s * unit + 0.2) ** 2 + 1), t * unit, exact, atol=1e-9 * size, method=method
    )


def test_a_small_component_has_its_own_scale():
    result = invert(lambda s: [1 / (s + 1), 1e-30 / (s * s + 1)], 500)
    assert result.value[1] == pytest.approx(1e-30 * sin(500), rel=1e-9, abs=0)


def test_a_negative_abscissa_gives_a_decaying_f_its_digits():
    assert_right(lambda s: 1 / (s + 1), 500, exp(-500), atol=0, abscissa=-1)


@pytest.mark.parametrize("method", ["auto", "talbot", "dehoog"])
def test_nothing_is_evaluated_left_of_the_abscissa_unless_by_talbot(method):
    least = []
    invert(lambda s: (least.append(np.min(s.real)), 1 / (s - 2))[1], [0, 1, 30], method, abscissa=2)
    assert (min(least) > 2) == (method != "talbot")


def test_a_tight_tolerance_is_met():
    assert_right(lambda s: 1 / (s + 1) ** 2, 1.0, exp(-1), rtol=1e-13, atol=0, tol=1e-13)


@pytest.mark.parametrize(
    ("F", "limit"),
    [
        (lambda s: 1 / s + 1 / (s + 1e12), 2),
        (lambda s: s**9 / (s**10 + 1), 1),
        (lambda s: exp(-sqrt(s)), 0),
        (lambda s: s**-0.7 / (s**0.3 + 1), 1),
        (lambda s: (1 - exp(-s)) / s, 1),
        (lambda s: log(s + 2) - log(s + 1), 1),
    ],
)
def test_limits_at_zero(F, limit):
    assert_right(F, 0, limit)


def test_the_error_at_zero_covers_the_rounding_of_F():
    result = invert(lambda s: np.pi / 2 - np.arctan(s), [0, 50])
    assert abs(result.value[0] - 1) < 10 * result.error[0] < 1e-8


MISSES = {
    "not a transform": (sin, 50, "right half-plane"),
    "no limit": (lambda s: 1 / sqrt(s), 0, "no limit"),
    "slow divergence": (lambda s: log(s) / s, 0, "no limit"),
    "weak divergence": (lambda s: 1 / s + 1e-9 / sqrt(s), 0, "no limit"),
    "at a jump": (lambda s: exp(-5 * s) / s, 5, "jump"),
    "cancellation": (lambda s: 1 / s - 1 / (s + 1), 1e-15, "cancellation"),
    "cancellation to zero": (lambda s: 1 / s - 1 / (s + 1), 1e-20, "cancellation"),
    "too many periods": (lambda s: 1 / (s * s + 1), 1e12, "oscillates"),
    "overflow of f": (lambda s: 1 / (s - 1), 1e4, "too large"),
    "growth lost in rounding": (lambda s: 1 / (s + 1) + 1e-11 / (s - 1), 50, "rounding"),
    "cut across every line": (lambda s: 1 / sqrt((s + 1) ** 3), 1, "branch cut"),
    "not analytic": (lambda s: 1 / (1 + abs(s)), 1, "right half-plane"),
    "single precision": (lambda s: np.complex64(1 / (s + 1)), 1, "noise"),
    "NaN around a pole": (
        lambda s: np.where(abs(abs(s) - 50) < 20, np.nan, 1 / s + 1 / (s * s + 2500)),
        100,
        "NaN",
    ),
    "NaN": (lambda s: s * np.nan, 1, "NaN"),
}


@pytest.mark.parametrize("name", MISSES)
def test_misses_are_flagged_with_their_cause(name):
    F, t, cause = MISSES[name]
    with pytest.warns(AccuracyWarning, match=cause):
        assert not invert(F, t).converged


def test_an_abscissa_that_is_too_small_is_flagged():
    with pytest.warns(AccuracyWarning, match="abscissa"):
        assert not invert(lambda s: 1 / (s - 1), 300, abscissa=0).converged


def test_a_seam_in_F_still_gives_the_best_value():
    def F(s):
        return np.where(abs(s) < 1e4, 1 / (s + 1), 1 / s - 1 / s**2)

    with pytest.warns(AccuracyWarning, match="seam"):
        assert invert(F, 1).value == pytest.approx(exp(-1))
    assert_right(F, 1, exp(-1), abscissa=0, tol=1e-6)
