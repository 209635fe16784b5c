"""Transforms that mislead an error estimate, or overflow, or cost much, are right or flagged."""

import cmath
import io
import sys

import mpmath
import numpy as np
import pytest
import scipy
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy import exp, sqrt
from scipy import special

from inversion import AccuracyWarning, invert, invert_pgf
from inversion.calling import progress
from tests.inversion.general import kinds
from tests.inversion.general.test_accuracy import assert_right

quiet = pytest.mark.filterwarnings("ignore::inversion.AccuracyWarning")


def test_a_fast_wave_that_starts_late():
    assert_right(lambda s: exp(-5 * s) * 5000 / (s * s + 5000**2), 9.1, np.sin(20500))


def test_a_runaway_is_judged_by_its_own_value():
    assert_right(lambda s: exp(10 / s) / s, 1234.5, special.i0(2 * sqrt(12345)))


def test_impulses_are_no_measure_of_f():
    with pytest.warns(AccuracyWarning, match="polynomial part"):
        result = invert(lambda s: (s * s + 3 * s + 1) / (s + 1), [1e-6, 2])
    assert result.converged.tolist() == [False, True]
    assert (np.abs(result.value + exp([-1e-6, -2])) < result.error).all()


def test_a_closed_loop_less_its_impulse():
    def F(s):
        return 1 / (1 + 0.1 * exp(-5 * s) / ((10 * s + 1) * (100 * s + 1))) - 1

    assert_right(F, [0, 3, 20], [0, 0, -0.0007074386193], atol=1e-12)


@pytest.mark.skipif(scipy.__version__.startswith("1.13."), reason="its complex kv is wrong near underflow")
def test_bessel_functions_that_underflow():
    def F(s):
        w = sqrt(0.064736 * s)
        return special.kv(0, w) / (s * special.kv(0, w) + 128 * w * special.kv(1, w))

    assert_right(F, [0, 1e-7, 1e-3], [1, 0.9884780952883351, 0.4018268780228287])


def test_the_warning_names_the_scaled_form_where_it_cannot_be_applied():
    with pytest.warns(AccuracyWarning, match="sinh x/sinh y .* kve"):
        assert not invert(lambda s: cmath.cosh(0.999 * s**0.5) / (s * cmath.cosh(s**0.5)), 1e-6).converged


def converged_and_right(kind, seed, method="auto", tol=1e-9):
    F, t, f, size = kind(np.random.default_rng(seed))
    result = invert(F, t, method, tol)
    assert (np.abs(result.value - f) <= 10 * tol * np.maximum(size, np.abs(f)))[result.converged].all()
    return result.converged.all()


@pytest.mark.parametrize("kind", [kinds.delayed_ringing, kinds.closed_loop, kinds.slab, kinds.sphere])
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
def test_ordinary_kinds_converge(kind, seed):
    assert converged_and_right(kind, seed)


@quiet
@pytest.mark.parametrize("kind", [kinds.delayed_wave, kinds.runaway, kinds.impulses])
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), method=st.sampled_from(["auto", "auto", "talbot", "dehoog"]))
@example(seed=49, method="auto")  # a wave that the survey's ray sees only faintly
@example(seed=936, method="auto")  # a weak wave before a large step
def test_hard_kinds_are_right_or_flagged(kind, seed, method):
    converged_and_right(kind, seed, method)


@quiet
@pytest.mark.parametrize("seed", [21, 38])
def test_stehfest_takes_no_scale_from_an_impulse(seed):
    converged_and_right(kinds.impulses, seed, "stehfest", 1e-3)


def test_a_costly_F_is_not_spent_on_a_time_that_cannot_settle():
    t = np.linspace(0, 10, 11)
    with pytest.warns(AccuracyWarning, match="At t = 5: the series did not settle"):
        result = invert(lambda s: mpmath.exp(-5 * s) / s, t)
    np.testing.assert_allclose(result.value[t != 5], t[t != 5] > 5, atol=1e-9)
    assert result.evaluations < 30_000


@pytest.mark.parametrize("words", ["math domain error", "expected a finite input"])
def test_a_refusal_far_out_is_known_by_its_type(words):
    def F(s):
        if abs(s) > 1e9:
            raise ValueError(words)
        return 1 / (s + 1)

    assert_right(F, 1, exp(-1))


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("wait", [0, 1e9])
def test_long_work_shows_one_count_on_a_terminal(monkeypatch, terminal, wait):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", wait)
    invert_pgf(lambda z: invert(lambda s: 1 / (s + 1 - z), 1.0), 0)
    assert ("invert_pgf: " in screen.getvalue()) == (terminal and not wait)
    assert "invert: " not in screen.getvalue()
