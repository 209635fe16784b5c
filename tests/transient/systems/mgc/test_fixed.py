import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.transient.systems.mgc.support import fixed, queue
from transient import MG1, UnstableError
from transient.laws import Deterministic, Empirical

ONE = Deterministic(1)


@given(
    st.floats(0, 1.5),
    st.integers(1, 12),
    st.integers(0, 80),
    st.lists(st.floats(0, 150), min_size=1, max_size=3),
)
def test_matches_one_service_time_after_another(load, servers, initial, t):
    t = np.round(t, 6)
    solution = queue(load * servers, ONE, servers).solve(t, initial)
    levels = solution.p.shape[1]
    expected = [fixed(lambda u: load * servers * u, servers, x, initial, levels + 200)[:levels] for x in t]
    assert solution.converged.all()
    np.testing.assert_allclose(solution.p, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(("rate", "initial"), [(2.9, 0), (3, 0), (3.2, 0), (2, 700)])
def test_leaps_match_single_steps(rate, initial):
    solution = queue(rate, ONE, 3).solve([100.25, 613.5, 2000.75], initial, n_max=1199)
    for t, p, error in zip(solution.t, solution.p, solution.error, strict=True):
        assert np.abs(p - fixed(lambda u: rate * u, 3, t, initial, 1400)[:1200]).max() < error + 1e-13 < 1e-10


def test_one_server_matches_the_transform():
    model, other = queue(0.4, Deterministic(2), 1), MG1(arrival_rate=0.4, service=Deterministic(2))
    t, x = [0, 1, 2, 7.7, 40], [0, 0.5, 2, 6, 7.1]
    np.testing.assert_allclose(
        model.solve(t, 3, n_max=20).p, other.solve(t, 3, n_max=20).p, rtol=0, atol=1e-6
    )
    np.testing.assert_allclose(model.waiting_cdf(t, x, 3), other.waiting_cdf(t, x, 3), rtol=0, atol=1e-6)
    ours, theirs = model.steady_state(60), other.steady_state(60)
    np.testing.assert_allclose(ours.p, theirs.p, rtol=1e-9, atol=1e-13)
    np.testing.assert_allclose([ours.mean, ours.variance], [theirs.mean, theirs.variance], rtol=1e-12)


@pytest.mark.parametrize(("rate", "servers"), [(1e-3, 2), (1.6, 2), (4.9, 5), (20, 60), (195, 200)])
def test_the_steady_state_is_the_limit(rate, servers):
    model = queue(rate, ONE, servers)
    steady = model.steady_state()
    late = model.solve(1e9 + 0.3, 2 * servers, n_max=len(steady.p) - 1)
    np.testing.assert_allclose(steady.p, late.p, rtol=0, atol=1e-11)
    np.testing.assert_allclose([steady.mean, steady.variance], [late.mean, late.variance], rtol=1e-7)
    assert steady.p @ np.minimum(np.arange(len(steady.p)), servers) == pytest.approx(rate, abs=1e-8)


def test_the_long_run_wait_obeys_littles_law():
    model, (nodes, weights) = queue(2.1, ONE, 3), np.polynomial.legendre.leggauss(10)
    x = (np.arange(20)[:, None] + (1 + nodes) / 2).ravel()
    mean = (1 - model.waiting_cdf(1e4, x).value) @ np.tile(weights / 2, 20)
    assert 2.1 * (mean + 1) == pytest.approx(model.steady_state().mean, abs=1e-9)


def test_a_service_ends_at_its_multiple_despite_rounding():
    model, t = queue(0, Empirical([0.1, 0.1]), 2), [0, 0.0999, 0.1, 0.3, 0.1 + 0.2, 0.7]
    assert model.solve(t, 15).mean.tolist() == [15, 15, 13, 9, 9, 1]
    assert model.simulate(t, 15).level.tolist() == [[15, 15, 13, 9, 9, 1]]
    assert model.waiting_cdf(0, [0.69, 0.7], 15).value.tolist() == [0, 1]


def test_overload():
    model = queue(4, ONE, 3)
    solution = model.solve([1e6, 2e6], n_max=3)
    np.testing.assert_allclose(
        [np.diff(solution.mean), np.diff(solution.variance)], [[1e6], [4e6]], rtol=1e-9
    )
    with pytest.raises(UnstableError):
        model.steady_state()
    with pytest.raises(ValueError, match="give a lower n_max"):
        model.solve(1e7)
    with pytest.raises(ValueError, match="earlier or fewer times"):
        queue(3, ONE, 3).solve(1e10, n_max=3)


def test_too_many_service_times_are_refused_by_name():
    model = queue(2, Deterministic(1), 3)
    for name, question in {
        "t": lambda: model.solve(1e15),
        "x": lambda: model.waiting_cdf(1, 1e15),
        "between": lambda: model.totals([0, 1e300]),
    }.items():
        with pytest.raises(ValueError, match=f"^{name} reaches .* limit of 1e.14"):
            question()
