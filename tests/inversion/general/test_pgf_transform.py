"""A double transform, against closed forms and the queues' own routes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from inversion import AccuracyWarning, invert_pgf_transform
from transient import MM1, PairedArrivalQueue


def poisson(s, z):
    return 1 / (s + 2 * (1 - z))


def mm1(load, start, slip=0.0):
    """The textbook formula, which is 0/0 at its root unless there is a `slip` in the idle probability."""

    def P(s, z):
        b = s + load + 1
        root = 2 / (b + np.sqrt(b - 2 * load**0.5) * np.sqrt(b + 2 * load**0.5))
        idle = (1 + slip) * root ** (start + 1) / (1 - root)
        return (z ** (start + 1) - (1 - z) * idle) / (b * z - 1 - load * z * z)

    return P


@pytest.mark.parametrize("unit", [1, 1e-20, 1e6])
def test_a_poisson_process_with_one_call_for_each_s(unit):
    seen, t, n = [], np.array([3, 0, 0.5]), [7, 0, 3, 3, 40]

    def P(s, z):
        assert isinstance(s, complex) and s.real > 0 and np.abs(z).max() < 1
        seen.append(s)
        return unit * poisson(s, z)

    result = invert_pgf_transform(P, t, n)
    assert len(seen) == len(set(seen)) == result.evaluations
    assert result.converged.tolist() == [True] * 3
    assert result.value.dtype == float
    assert (np.abs(result.value - unit * stats.poisson.pmf(n, 2 * t[:, None])) <= result.error).all()
    assert result.error.max() < 1e-9 * unit


@settings(max_examples=5)
@given(load=st.floats(0.1, 2), start=st.integers(0, 60), t=st.floats(0.01, 200))
def test_a_quotient_against_the_forward_equations(load, start, t):
    result = invert_pgf_transform(mm1(load, start), t, range(20))
    expected = MM1(arrival_rate=load, service_rate=1).solve(t, start, n_max=19, method="ode").p
    assert result.converged
    np.testing.assert_allclose(result.value, expected, atol=1e-8)


@pytest.mark.parametrize("fault", [np.nan, 1e-4])
def test_a_root_on_or_beside_a_node(fault):
    def P(s, z):
        return poisson(s, z) * (1 + np.where(np.arange(len(z)) == 5, fault, 0))

    result = invert_pgf_transform(P, 1, range(4))
    np.testing.assert_allclose(result.value, stats.poisson.pmf(range(4), 2), atol=1e-10)


def test_the_phases_of_a_queue_follow_the_levels():
    queue = PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7)
    result = invert_pgf_transform(queue.pgf_transform, [1, 5], range(6))
    np.testing.assert_allclose(result.value, queue.solve([1, 5], n_max=5, method="ode").joint, atol=1e-8)


def test_a_fast_wave_in_one_coefficient_is_not_lost():
    result = invert_pgf_transform(lambda s, z: 1 / s + 1e-5 * z**3 * s / (s * s + 900), 7, [0, 3])
    np.testing.assert_allclose(result.value, [1, 1e-5 * np.cos(210)], atol=1e-10)


@pytest.mark.parametrize("slip", [1e-7, 1e-3, 1])
def test_a_numerator_that_misses_the_root_is_flagged(slip):
    with pytest.warns(AccuracyWarning, match="numerator vanishes at every root"):
        assert not invert_pgf_transform(mm1(0.8, 0, slip), [1, 5], range(5)).converged.any()


def test_an_impulse_is_no_measure_of_the_coefficients():
    with pytest.warns(AccuracyWarning):
        assert not invert_pgf_transform(lambda s, z: 1 + poisson(s, z), 1e-7, 0).converged


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((3, 1, 0), TypeError, "P must be a function"),
        ((lambda s, z: None, 1, 0), TypeError, "P must return"),
        ((lambda s, z: z[:3], 1, 0), TypeError, "P must return"),
        ((lambda s, z: 1 / 0, 1, 0), ZeroDivisionError, None),
        ((poisson, -1, 0), ValueError, "t must"),
        ((poisson, 1, 0.5), ValueError, "n must"),
        ((poisson, 1, 100_001), ValueError, "100,000; lower it"),
        ((poisson, 1, range(5001)), ValueError, "5,000; split n"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        invert_pgf_transform(*arguments)
