"""The ways in which people write F and t, and what comes back."""

import cmath
import math
import pickle
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from scipy import linalg, special

from inversion import AccuracyWarning, invert
from inversion.calling.function import SCALAR_BUDGET
from inversion.calling.transform import ARRAY_BUDGET
from inversion.methods.talbot import talbot_values

T = np.array([0.5, 2.0])


def _in_place(s):
    s += 1
    return 1 / s


def _guarded(s):
    if not isinstance(s, complex):
        raise RuntimeError("one point at a time")
    return 1 / (s + 1)


@pytest.mark.parametrize(
    "F",
    [
        lambda s: cmath.exp(-cmath.log(s + 1)),
        lambda s: mpmath.power(s + 1, -1),
        lambda s: mpmath.mpf(1) / (s + 1),
        lambda s: 1 / (s + 1) if s != 0 else 1,
        lambda s: np.array([1 / (x + 1) for x in s]),
        lambda s: (1 / (s[:, None] + np.ones(4))).mean(1),
        lambda s: np.mean(1 / (s + np.ones(7))),
        lambda s: np.linalg.solve(s * np.eye(7) + np.eye(7), np.ones(7))[0],
        lambda s: 1 / (np.atleast_1d(s) + 1),
        np.vectorize(lambda s: 1 / (s + 1)),
        _in_place,
        _guarded,
    ],
)
def test_ways_to_write_a_scalar_transform(F):
    np.testing.assert_allclose(invert(F, T).value, np.exp(-T), strict=True)


@pytest.mark.parametrize("count", [2, 7, 11, 25])
@pytest.mark.parametrize(
    "write",
    [
        lambda s, rates: [1 / (s + rate) for rate in rates],
        lambda s, rates: 1 / (s + rates),
        lambda s, rates: 1 / (np.asarray(s)[..., None] + rates),
        lambda s, rates: 1 / (s[None, :] + rates[:, None]),
        lambda s, rates: 1 / (s[:, None] + rates),
        lambda s, rates: mpmath.matrix([1 / (s + float(rate)) for rate in rates]),
    ],
)
def test_ways_to_write_a_vector_transform(write, count):
    rates = np.arange(1, count + 1) / count
    result = invert(lambda s: write(s, rates), T)
    np.testing.assert_allclose(result.value, np.exp(-np.outer(T, rates)), strict=True)
    assert result.error.shape == result.value.shape
    assert result.converged.shape == T.shape


def test_a_matrix_transform_and_a_list_with_a_constant():
    generator = np.array([[0.0, 1.0], [-1.0, 0.0]])
    result = invert(lambda s: np.linalg.inv(s * np.eye(2) - generator), 2.0)
    np.testing.assert_allclose(result.value, np.cos(2) * np.eye(2) + np.sin(2) * generator)
    np.testing.assert_allclose(invert(lambda s: [1 / s, 0], 1).value, [1, 0])


def test_stehfest_touches_only_the_real_axis():
    result = invert(lambda s: 1 / math.sqrt(s + 1) ** 2, [0, 0.5], "stehfest", tol=1e-3)
    np.testing.assert_allclose(result.value, np.exp([0, -0.5]), atol=1e-5)


@pytest.mark.parametrize(
    ("method", "tol"), [("auto", 1e-9), ("talbot", 1e-9), ("dehoog", 1e-9), ("stehfest", 1e-3)]
)
def test_a_complex_f_is_recognised(method, tol):
    result = invert(lambda s: 1 / (s + 1) + 1e-2j / s**2, 0.5, method, tol)
    assert complex(result) == pytest.approx(math.exp(-0.5) + 5e-3j, abs=tol)
    with pytest.raises(TypeError, match="complex"):
        float(result)


@pytest.mark.parametrize(
    "t", [2, [3, 0, 1, 3], [[1.0, 2.0], [0.0, 1.0]], [], np.empty((0, 3)), range(3), np.float32(2)]
)
def test_the_result_is_shaped_like_t(t):
    result = invert(lambda s: 1 / (s + 1), t)
    np.testing.assert_allclose(np.asarray(result), np.exp(-np.asarray(t, float)), strict=True)
    assert np.shape(result.error) == np.shape(result.converged) == np.shape(t)
    assert np.shape(invert(lambda s: [1 / s, 2 / s], t).value) == (*np.shape(t), 2)


def test_the_result_converts_and_pickles():
    points = []
    result = pickle.loads(pickle.dumps(invert(lambda s: (points.append(np.size(s)), 1 / s)[1], 1)))
    assert float(result) == pytest.approx(1)
    assert result.evaluations == sum(points)


@pytest.mark.parametrize(
    ("options", "error", "name"),
    [
        ({"t": -1}, ValueError, "t must"),
        ({"t": [1, math.nan]}, ValueError, "t must"),
        ({"t": math.inf}, ValueError, "t must"),
        ({"t": "1"}, TypeError, "t must"),
        ({"t": 1j}, TypeError, "t must"),
        ({"t": [1, None]}, TypeError, "t must"),
        ({"method": "simpson"}, ValueError, "method"),
        ({"tol": 0}, ValueError, "tol"),
        ({"tol": math.nan}, ValueError, "tol"),
        ({"tol": "tight"}, TypeError, "tol"),
        ({"abscissa": math.inf}, ValueError, "abscissa"),
        ({"abscissa": 1j}, TypeError, "abscissa"),
        ({"digits": 0}, ValueError, "digits"),
        ({"digits": 10**6}, ValueError, "digits"),
        ({"digits": 2.5}, TypeError, "digits"),
        ({"F": 3}, TypeError, "F must"),
        ({"F": lambda s: None}, TypeError, "F must"),
        ({"F": lambda s: []}, ValueError, "F must"),
    ],
)
def test_bad_input(options, error, name):
    with pytest.raises(error, match=name):
        invert(**{"F": lambda s: 1 / s, "t": 1} | options)


@pytest.mark.parametrize("kind", [KeyError, TypeError, ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("beyond", [0, 100])
@pytest.mark.parametrize("digits", [None, 20])
def test_an_error_in_F_arrives_unchanged(kind, beyond, digits):
    error = kind("mine")

    def F(s):
        if np.any(abs(s) > beyond):
            raise error
        return 1 / s

    with pytest.raises(kind) as caught:
        invert(F, 1, digits=digits)
    assert caught.value is error


@pytest.mark.parametrize(
    "F",
    [
        lambda s: cmath.exp(cmath.log(cmath.exp(-cmath.sqrt(s)))) / s,
        lambda s: np.exp(-2 * s**0.5) * np.linalg.inv([[np.exp(-(s**0.5))]])[0, 0] / s,
        lambda s: linalg.solve_triangular([[np.exp(s**0.5)]], [1 / s])[0],
    ],
)
def test_a_breakdown_matters_only_at_nodes_that_the_answer_needs(F):
    np.testing.assert_allclose(invert(F, [0, 1]).value, [0, special.erfc(0.5)], atol=1e-12)
    with pytest.raises((ValueError, np.linalg.LinAlgError)):
        invert(F, 1e-7)


def test_the_survey_stops_where_F_has_become_slow(monkeypatch):
    clock = [0.0]

    def F(s):
        clock[0] += 1e-6 * abs(complex(s))
        return 1 / (s + 1)

    monkeypatch.setattr(time, "thread_time", lambda: clock[0])
    np.testing.assert_allclose(invert(F, [0, 1]).value, np.exp([0, -1]))
    assert clock[0] < 10


def test_overflow_flags_only_the_times_that_need_those_nodes():
    with pytest.warns(AccuracyWarning, match="overflow"):
        result = invert(lambda s: cmath.sinh(cmath.sqrt(s)) / cmath.sinh(cmath.sqrt(s)) / s, [1e-7, 1])
    assert result.converged.tolist() == [False, True]
    assert result.value[1] == pytest.approx(1)


def test_one_warning_names_the_times_and_points_at_the_caller():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = invert(
            lambda s: 1 / np.sqrt(s) + np.exp(-5 * s) / s + 0 / np.cosh(np.sqrt(s)).real, [5, 1, 0]
        )
    assert result.converged.tolist() == [False, True, False]
    assert [(w.category, w.filename) for w in caught] == [(AccuracyWarning, __file__)]
    assert "At t = 5:" in str(caught[0].message)
    assert "At t = 0:" in str(caught[0].message)


@pytest.mark.parametrize(("exp", "budget"), [(np.exp, ARRAY_BUDGET), (cmath.exp, SCALAR_BUDGET)])
def test_the_budget_holds_when_every_time_is_at_a_jump(exp, budget):
    with pytest.warns(AccuracyWarning):
        result = invert(lambda s: 1 / (s * (1 + exp(-s))), np.arange(1, 101))
    assert not result.converged.any()
    assert result.evaluations <= budget


def test_threads_do_not_disturb_each_other():
    def work(digits):
        return invert(lambda s: 1 / (s + 1), 1, digits=digits).value

    jobs = [None, 20, 40, None]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, jobs)) == list(map(work, jobs))


def test_mpmath_is_imported_on_first_use():
    code = "import inversion, sys; inversion.invert(lambda s: 1 / s, 1); sys.exit('mpmath' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("nodes", [32, 64, 256])
def test_plain_contour_sums(nodes):
    t = np.geomspace(1e-3, 1e3, 40)
    values = talbot_values(lambda s: np.array([1 / (s + 1), 1 / s]), t, nodes)
    np.testing.assert_allclose(values, np.transpose([np.exp(-t), t**0]), atol=1e-11)
