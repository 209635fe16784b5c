"""M/M/c with callers who give up, and with no server."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.transient.planning.centre import Centre, desk
from tests.transient.support import assert_close, assert_matches_ode, assert_transforms_agree
from transient import MM1, MMc, UnstableError


def test_callers_who_hang_up():
    queue = desk(10 / 3, 1 / 3, 11, 0.5)
    assert queue.solve(30).mean == pytest.approx(9.6860436526, abs=1e-8)
    assert_close(queue.waiting_cdf(30, 1 / 3), 0.742219818)
    totals = queue.totals([0, 30], within=1 / 3)
    found = [*totals.mean, *totals.answered, *totals.abandoned]
    assert found == pytest.approx([8.7848308318, 0.7931062821, 0.0753233385], abs=1e-9)


@given(
    st.floats(0.1, 4),
    st.floats(0.2, 2),
    st.integers(0, 4),
    st.sampled_from([0, 0.05, 1.7]),
    st.none() | st.integers(5, 8),
    st.integers(0, 4),
)
def test_every_curve_matches_dense_matrices(arrivals, service, servers, patience, capacity, initial):
    queue = desk(arrivals, service, servers, patience, capacity)
    centre = Centre([(1, queue)], initial)
    np.testing.assert_allclose(queue.solve(1.5, initial, n_max=39).p, centre.p(1.5), rtol=0, atol=1e-9)
    assert_close(
        queue.waiting_cdf(1.5, [0, 0.7]), [Centre([(1, queue)]).waiting_cdf(1.5, x) for x in (0, 0.7)]
    )
    assert_close(queue.first_passage(1.5, 2, initial), centre.p(1.5, stop=2)[2])


@pytest.mark.parametrize("servers", [0, 3, 400])
def test_patience_as_long_as_a_service_gives_poisson_levels_at_any_load(servers):
    queue, t = desk(500, 0.5, servers, 0.5), np.array([0.1, 4, 1e5])
    solution, mean = queue.solve(t), 1000 * -np.expm1(-t / 2)
    expected = stats.poisson.pmf(np.arange(solution.p.shape[1]), mean[:, None])
    np.testing.assert_allclose(solution.p, expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose([solution.mean, solution.variance], [mean, mean], rtol=1e-6)
    steady = queue.steady_state()
    assert (steady.mean, steady.variance) == pytest.approx((1000, 1000), rel=1e-10)
    gaps = np.abs(expected[1] - stats.poisson.pmf(np.arange(len(expected[1])), 1000))
    assert_close(queue.distance_to_steady_state(4), gaps.sum() / 2, 2e-9)


def test_an_overloaded_queue_has_every_answer():
    queue = MM1(arrival_rate=2, service_rate=1, abandonment_rate=0.1)
    assert_matches_ode(queue, [0.5, 30], 40)
    assert_transforms_agree(queue, 3)
    assert queue.check([1, 100]).passed
    assert_close(queue.busy_period(2), Centre([(1, queue)], 1).p(2, stop=0)[0])
    assert queue.distance_to_steady_state(queue.settling_time(0.01)).value == pytest.approx(0.01, abs=1e-6)
    assert float(queue.solve(3, n_max=0, digits=20).p[0]) == pytest.approx(
        Centre([(1, queue)]).p(3)[0], 1e-13
    )
    levels = queue.simulate(20, paths=4000, rng=1).level
    assert levels.mean() == pytest.approx(queue.solve(20).mean, abs=4 * levels.std() / 4000**0.5)


def test_in_the_long_run_those_who_give_up_are_the_flow_out_of_the_queue():
    queue = desk(12, 1, 10, 0.3)
    steady = queue.steady_state()
    share = 0.3 * (np.arange(len(steady.p)) - 10).clip(0) @ steady.p / 12
    assert_close(queue.waiting_cdf(5, 1e9, steady), 1 - share)
    totals = queue.totals([0, 2], steady)
    assert [*totals.abandoned, *totals.mean_wait] == pytest.approx([share, share / 0.3], abs=1e-9)


def test_with_no_server_everyone_stays():
    closed = desk(2, 1, 0)
    np.testing.assert_allclose(
        closed.solve(3, 1, n_max=30).p, stats.poisson.pmf(np.arange(31) - 1, 6), atol=1e-9
    )
    assert_close(closed.waiting_cdf(1, 100), 0)
    assert closed.load == math.inf
    with pytest.raises(UnstableError):
        closed.steady_state()
    assert desk(2, 1, 0, capacity=3).steady_state().p.tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("rate", [-1, math.inf, math.nan, "2"])
def test_a_bad_rate_of_abandonment_is_refused(rate):
    with pytest.raises((TypeError, ValueError), match="abandonment_rate"):
        desk(1, 1, 1, rate)


def test_too_many_busy_servers_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(MMc, "_transform", None)
    queue = desk(9e5, 1, 10**6)
    for ask in (queue.solve, queue.check, lambda t: queue.totals([0, t])):
        with pytest.raises(ValueError, match="568,909 servers are busy here, past the limit of 300,000"):
            ask(1)
