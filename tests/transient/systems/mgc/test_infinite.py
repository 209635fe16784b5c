import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tests.transient.support import assert_close
from tests.transient.systems.mgc.support import DISGUISED, gauss, queue, unlimited
from transient import MMc, UnstableError
from transient.laws import Deterministic, Empirical, Erlang, Exponential


@pytest.mark.parametrize(
    "law",
    [stats.weibull_min(0.6), stats.uniform(1, 2), stats.lognorm(0.05), stats.pareto(0.8)],
    ids=lambda x: x.dist.name,
)
def test_matches_quadrature(law):
    t = [7.5, 0, 0.4, 1.02, 2.5]
    solution = queue(6, law, math.inf).solve(t, 9)
    assert solution.converged.all()
    expected = [unlimited(lambda _: 6, law, x, 9, solution.p.shape[1]) for x in t]
    np.testing.assert_allclose(solution.p, expected, rtol=0, atol=1e-11)
    assert solution.tail.max() < 1e-9


@given(st.floats(0, 40), st.lists(st.floats(0.01, 1), min_size=1, max_size=70), st.integers(0, 300))
def test_any_start_matches_the_exponential_model(rate, weights, lowest):
    start, t = np.r_[np.zeros(lowest), weights] / sum(weights), [0, 1e-9, 0.3, 4]
    solution = queue(rate, Exponential(0.7), math.inf).solve(t, start, n_max=150)
    expected = MMc(arrival_rate=rate, service_rate=0.7, servers=math.inf).solve(t, start, n_max=150)
    np.testing.assert_allclose(solution.p, expected.p, rtol=0, atol=1e-9)
    np.testing.assert_allclose(solution.tail, expected.tail, rtol=0, atol=1e-9)
    np.testing.assert_allclose(solution.mean, expected.mean, rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(solution.variance, expected.variance, rtol=1e-5, atol=1e-5)


def test_atoms_end_exactly_at_their_times():
    solution = queue(2, Empirical([0, 0.3, 0.3, 1]), math.inf).solve([0, 0.29, 0.1 + 0.2, 0.3, 1], 8)
    np.testing.assert_allclose(solution.mean, [6, 6.435, 2.45, 2.45, 0.8], rtol=1e-13)
    assert queue(0, Deterministic(0.1 + 0.2), math.inf).solve(0.3, 5).p[0] == 1


def test_a_hundred_thousand_present():
    model, t = queue(2e4, stats.weibull_min(2, scale=5), math.inf), np.array([0.01, 3, 30])
    solution, left = model.solve(t, 100_000), np.exp(-((t / 5) ** 2))
    new = 2e4 * 2.5 * math.sqrt(math.pi) * special.erf(t / 5)
    assert solution.converged.all()
    np.testing.assert_allclose(solution.mean, new + 1e5 * left, rtol=1e-13)
    np.testing.assert_allclose(solution.variance, new + 1e5 * left * (1 - left), rtol=1e-11)
    n, k = round(solution.mean[1]), np.arange(100_001)
    assert solution.p[1, n] == pytest.approx(
        stats.binom.pmf(k, 100_000, left[1]) @ stats.poisson.pmf(n - k, new[1]), abs=1e-11
    )
    steady = model.steady_state()
    assert (steady.converged, steady.tail < 1e-12) == (True, True)
    assert model.solve(3, steady, n_max=0).variance == pytest.approx(
        new[1] + steady.mean * left[1], rel=1e-10
    )


def test_the_steady_state_depends_on_the_mean_alone():
    steady = queue(3, Erlang(7, 2), math.inf).steady_state()
    np.testing.assert_allclose(steady.p, stats.poisson.pmf(np.arange(len(steady.p)), 6), rtol=1e-12)
    with pytest.raises(UnstableError):
        queue(3, stats.pareto(0.8), math.inf).steady_state()


def test_too_many_present_are_refused():
    with pytest.raises(ValueError, match="lower t or arrival_rate"):
        queue(1e12, Erlang(2, 1), math.inf).solve(5, n_max=3)


@pytest.mark.parametrize(
    ("rate", "to", "initial"), [(2, 7, 3), (2, 1, 6), (0, 0, 4), (20, 12, {5: 0.5, 30: 0.5})]
)
def test_passage_with_phases_matches_the_exponential_model(rate, to, initial):
    t, other = [0, 0.3, 4, 50], MMc(arrival_rate=rate, service_rate=1, servers=math.inf)
    assert_close(
        queue(rate, DISGUISED, math.inf).first_passage(t, to, initial),
        other.first_passage(t, to, initial).value,
    )


def test_the_mean_busy_period_depends_on_the_mean_alone():
    t, weights = gauss(np.arange(0, 81, 2), 12)
    assert weights @ (1 - queue(1.1, Erlang(3, 1), math.inf).busy_period(t).value) == pytest.approx(
        math.expm1(1.1) / 1.1, abs=1e-7
    )


def test_a_passage_through_too_many_states_is_refused():
    with pytest.raises(ValueError, match=r"follow 30 busy servers.*at most 3 phases"):
        queue(20, Erlang(4, 1), math.inf).first_passage(1, 30)
    with pytest.raises(ValueError, match="at most 500"):
        queue(1e9, Erlang(2, 1), math.inf).first_passage(1, 3, initial=5)
