import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from transient.laws import Deterministic, Erlang, Exponential, HyperExponential, PhaseType
from transient.numerics.arithmetic import exactly, solve

SPECIAL = [Exponential(0.3), Erlang(3, 1.1), Erlang(19, 0.7), HyperExponential([0.1, 0.9], [0.3, 5])]
NODES = np.array([1e-9, 0.3 + 2j, -0.2 + 3j])


def everything(law, x):
    rows = [law.transform(x), *law._survival_and_slope(x), law._derivative(x, 2), law._counts(x, 2.5, 7)]
    return np.vstack([*rows, x * 0 + law.mean, x * 0 + law._moment(3)])


@pytest.mark.parametrize("law", SPECIAL, ids=repr)
def test_special_forms_match_the_matrix_form_on_both_sides_of_the_axis(law):
    initial, generator = law._phase_type
    for order in (slice(None), slice(None, None, -1)):
        general = PhaseType(initial[order], generator[order, order])
        np.testing.assert_allclose(everything(law, NODES), everything(general, NODES), rtol=1e-13)


@pytest.mark.parametrize(
    ("law", "transform"),
    [
        (Exponential(0.3), lambda x: 3 / (3 + 10 * x)),
        (Erlang(19, 0.7), lambda x: (1 + 7 * x / 190) ** -19),
        (HyperExponential([0.1, 0.9], [0.3, 5]), lambda x: 3 / (30 + 100 * x) + 9 / (10 + 2 * x)),
        (PhaseType([1, 0], [[-0.3, 0.1], [0.1, -0.3]]), lambda x: 2 / (2 + 10 * x)),
        (PhaseType([1, 0], [[-0.3, 0.3], [0, -0.3]]), lambda x: (3 / (3 + 10 * x)) ** 2),
    ],
)
def test_exact_copies_keep_forty_digits(law, transform):
    assert law.mean > 0  # The copy must not inherit this cached float.
    with mpmath.workdps(45):
        x = mpmath.mpc(1, 2)
        at = [mpmath.diff(transform, x, n) for n in range(3)]
        counts = mpmath.taylor(lambda z: transform(x + 2.5 * (1 - z)), 0, 6)
        moments = [-mpmath.diff(transform, 0, n) for n in (1, 3)]
        expected = [at[0], (1 - at[0]) / x, at[1], at[2], *counts, *moments]
        assert max(abs(everything(exactly(law), np.array([x]))[:, 0] - expected)) < 1e-40


@given(st.integers(1, 5), st.integers(0, 1000))
def test_solve_pivots_in_object_arrays(m, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(3, m, m)) + 1j * rng.normal(size=(3, m, m)), rng.normal(size=(m, 2))
    a[:, 0, 0] *= m == 1
    x = solve(np.frompyfunc(mpmath.mpc, 1, 1)(a), b).astype(complex)
    np.testing.assert_allclose(a @ x, [b] * 3, atol=1e-10)


def test_many_stages_lose_no_accuracy_and_do_not_underflow():
    law, x = Erlang(10_000, 1), np.array([0.01 + 3j])
    with mpmath.workdps(30):
        expected = complex((1 + mpmath.mpc(x[0]) / 10_000) ** -10_000)
    assert abs(law.transform(x) - expected) < 2e-15
    assert abs(1 - x * law._survival_transform(x) - expected) < 5e-15
    assert abs(law._counts(x, 5000.0, 7000).sum() - expected) < 1e-14


@pytest.mark.parametrize("stages", [3, 20, 300])
def test_bandwidth_covers_the_poles_of_the_renewal_density(stages):
    poles = stages * (np.exp(2j * np.pi * np.arange(stages) / stages) - 1)
    for t in (1.0, 10.0, 100.0, 1000.0):
        assert Erlang(stages, 1)._bandwidth(np.array(t)) >= poles.imag[poles.real * t > -25].max()


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (Exponential, [0], "rate must"),
        (Deterministic, [np.inf], "value must"),
        (Erlang, [2.5, 1], "stages must"),
        (Erlang, [2, -1], "mean must"),
        (HyperExponential, [[0.5, 0.4], [1, 2]], "sum to 1"),
        (HyperExponential, [[0.5, 0.5], [1]], "one rate for each"),
        (HyperExponential, [[0.5, 0.5], [1, 0]], "above 0"),
        (PhaseType, [[1, 0], [[-1]]], "2 by 2"),
        (PhaseType, [[1, 0], [[-1, 1], [0, 0]]], "absorbing"),
        (PhaseType, [[1, 0], [[-1, 2], [0, -1]]], "row 0 sums to 1"),
        (PhaseType, [[1, 0], [[-1, 1], [1, -1]]], "never lets"),
    ],
)
def test_bad_parameters_are_named(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(*arguments)


def test_survival_holds_for_nearly_equal_and_for_stiff_rates():
    y = np.r_[-1, 0, np.geomspace(1e-9, 1e9, 400), 1e300, np.inf]
    rates = 3 + np.array([0, 4e-16, 1e-14])
    close = PhaseType([1, 0, 0], np.diag(rates[:-1], 1) - np.diag(rates))
    np.testing.assert_allclose(close._survival(y), Erlang(3, 1)._survival(y), rtol=1e-11, atol=1e-290)
    stiff, after = PhaseType([1, 0], [[-1e6, 1e6], [0, -1e-6]]), y.clip(0)
    expected = (np.exp(-1e-6 * after) - 1e-12 * np.exp(-1e6 * after)) / (1 - 1e-12)
    np.testing.assert_allclose(stiff._survival(y), expected, rtol=0, atol=1e-14)
