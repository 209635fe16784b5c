import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from tests.transient.support import assert_close
from tests.transient.systems.mgc.support import CYCLIC, DISGUISED, Labelled, queue
from transient import AccuracyWarning, MMc
from transient.engines.forward import krylov, ladder
from transient.laws import Erlang, HyperExponential


@settings(max_examples=12)
@given(
    st.sampled_from([CYCLIC, Erlang(3, 1), HyperExponential([0.9, 0.1], [30, 0.2])]),
    st.floats(0, 2),
    st.integers(2, 3),
    st.integers(0, 4),
    st.floats(0, 1),
)
def test_matches_labelled_servers(law, load, servers, places, full):
    top, rate, t = servers + places, load * servers / law.mean, [0, 0.3, 4, 3000]
    chain, model, initial = Labelled(law, servers, top), queue(rate, law, servers, top), round(full * top)
    solution = model.solve(t, initial)
    expected = [
        chain.start(initial) @ expm((chain.serving + rate * chain.arriving) * x) @ chain.by_level for x in t
    ]
    assert solution.converged.all()
    np.testing.assert_allclose(solution.p, expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(model.steady_state().p, expected[-1], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("rate", "servers", "capacity", "initial", "horizon"),
    [
        (2.7, 3, None, 0, 1e12),
        (3, 3, None, 0, 2e4),
        (3.6, 3, None, 0, 2e3),
        (2, 3, None, 900, 1e4),
        (4, 3, 300, 0, 1e7),
        (37, 40, None, 70, 1e4),
    ],
)
def test_long_horizons_match_the_exponential_model_within_the_error(
    rate, servers, capacity, initial, horizon
):
    t = np.geomspace(0.1, horizon, 12)
    solution = queue(rate, DISGUISED, servers, capacity).solve(t, initial)
    other = MMc(arrival_rate=rate, service_rate=1, servers=servers, capacity=capacity)
    expected = other.solve(t, initial, n_max=solution.p.shape[1] - 1, tol=2e-11)
    assert solution.converged.all()
    assert (np.abs(solution.p - expected.p).max(axis=1) <= solution.error + expected.error).all()
    np.testing.assert_allclose(solution.mean, expected.mean, rtol=1e-8)


def test_the_bound_holds_while_nearly_regular_services_ring(monkeypatch):
    model, t = queue(0.6, Erlang(8, 1), 2, 90), np.linspace(0.37, 150, 60)
    monkeypatch.setattr(krylov, "_SECONDS", 1e-7)  # so that Krylov spaces take over early
    solution, expected = model.solve(t, 90, tol=1e-5), model.solve(t, 90, method="uniformisation")
    assert (np.abs(solution.p - expected.p).sum(axis=1) <= solution.error + expected.error).all()


def test_rates_ten_million_times_apart_match_the_transform():
    model, t = queue(1, HyperExponential([0.5, 0.499, 0.001], [1e5, 1, 1e-2]), 2), np.geomspace(1e-6, 1e7, 14)
    solution = model.solve(t, n_max=30)
    assert solution.converged.all()
    np.testing.assert_allclose(solution.p, model.solve(t, n_max=30, method="euler").p, rtol=0, atol=1e-9)


@pytest.mark.parametrize("capacity", [None, 5, 10**6])
def test_the_steady_state_matches_the_exponential_model(capacity):
    ours = queue(4.5, DISGUISED, 5, capacity).steady_state(2000)
    theirs = MMc(arrival_rate=4.5, service_rate=1, servers=5, capacity=capacity).steady_state(2000)
    np.testing.assert_allclose(ours.p, theirs.p, rtol=1e-10)
    np.testing.assert_allclose(
        [ours.mean, ours.variance, ours.tail], [theirs.mean, theirs.variance, theirs.tail], rtol=1e-9
    )


def test_a_loss_system_is_insensitive():
    assert queue(2, Erlang(5, 1), math.inf, 3).steady_state().p[-1] == pytest.approx(4 / 19, abs=1e-13)


def test_passage_and_waiting_match_labelled_servers():
    chain, model, t = Labelled(CYCLIC, 2, 7), queue(1.3, CYCLIC, 2, 7), [0, 0.5, 6, 900]
    generator, start = chain.serving + 1.3 * chain.arriving, chain.start(3)
    for to in (0, 1, 3, 6, 7):
        stopped = generator * (chain.level != to)[:, None]
        assert_close(
            model.first_passage(t, to, 3), [start @ expm(stopped * x) @ (chain.level == to) for x in t]
        )
    assert_close(model.first_passage(t, 8, 3), 0)
    assert_close(
        model.first_passage(t, 2, {0: 0.5, 3: 0.5}, direction="up"), 0.5 + model.first_passage(t, 2).value / 2
    )
    assert_close(model.busy_period(t), model.first_passage(t, 0, 1).value)
    found = np.array([start @ expm(generator * x) * (chain.level < 7) for x in t])
    waits = [2, 0, 0.4, 1e5]
    served = np.array([expm(chain.serving * x) @ (chain.level < 2) for x in waits])
    assert_close(model.waiting_cdf(t, waits, 3), found @ served.T / found.sum(axis=1, keepdims=True))
    assert_close(model.waiting_cdf(0, waits, 7), served @ chain.start(6))


def test_passage_and_waiting_without_a_capacity_match_the_exponential_model():
    model, other = queue(2.4, DISGUISED, 3), MMc(arrival_rate=2.4, service_rate=1, servers=3)
    t, x = [0, 2, 300, 1e6], [0, 0.01, 3, 70]
    assert_close(model.first_passage(t, 50), other.first_passage(t, 50).value, 2e-9)
    assert_close(model.first_passage(t, 4, 200), other.first_passage(t, 4, 200).value, 2e-9)
    for initial in (0, 200):
        assert_close(model.waiting_cdf(t, x, initial), other.waiting_cdf(t, x, initial).value, 2e-9)


def test_what_does_not_fit_in_memory_takes_another_route_or_is_refused(monkeypatch):
    expected = queue(3, Erlang(3, 1), 3, 40).solve(400).p
    monkeypatch.setattr(ladder, "MOST_HELD", 1000)
    monkeypatch.setattr(krylov, "MOST_HELD", 10**6)
    model = queue(3, Erlang(3, 1), 3, 40)
    np.testing.assert_allclose(model.solve(400).p, expected, rtol=0, atol=1e-10)
    with pytest.raises(ValueError, match="lower t or the capacity"):
        model.solve(1e12)
    with pytest.raises(ValueError, match="lower the capacity"):
        model.steady_state()
    assert queue(1, Erlang(3, 1), 3, 900).steady_state().mean == pytest.approx(
        queue(1, Erlang(3, 1), 3).steady_state().mean
    )


def test_a_miss_is_flagged_and_a_runaway_refused():
    with pytest.warns(AccuracyWarning, match="larger tol"):
        assert not queue(2, Erlang(2, 1), 3).solve(50, tol=1e-15).converged
    with pytest.raises(ValueError, match="lower t or the load"):
        queue(6, Erlang(4, 1), 5).solve(1e9, n_max=5)
