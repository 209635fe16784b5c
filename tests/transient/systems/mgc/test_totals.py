import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.transient.systems.mgc.support import DISGUISED, gauss, queue
from transient import MG1, AccuracyWarning, MMc
from transient.laws import Deterministic, Empirical, Erlang, Exponential

FIGURES = "mean", "arrivals", "blocked", "abandoned", "answered", "mean_wait", "utilisation"


def assert_same_totals(ours, theirs, tol=2e-9, figures=FIGURES):
    assert ours.converged.all()
    levels, lengths = min(ours.time_at.shape[1], theirs.time_at.shape[1]), np.diff(ours.between)[:, None]
    np.testing.assert_allclose(
        ours.time_at[:, :levels] / lengths, theirs.time_at[:, :levels] / lengths, rtol=0, atol=tol
    )
    for name in figures:
        np.testing.assert_allclose(
            getattr(ours, name), getattr(theirs, name), rtol=10 * tol, atol=tol, err_msg=name
        )


@settings(max_examples=8)
@given(
    st.floats(0.1, 1.2), st.integers(1, 4), st.sampled_from([None, 0, 5]), st.integers(0, 1), st.floats(0, 3)
)
def test_phases_match_the_exponential_model(load, servers, places, busy, within):
    capacity, between = None if places is None else servers + places, [0.5, 0.501, 3, 40, 400]
    other = MMc(arrival_rate=load * servers, service_rate=1, servers=servers, capacity=capacity)
    ours = queue(load * servers, DISGUISED, servers, capacity).totals(between, busy * servers, within=within)
    assert_same_totals(ours, other.totals(between, busy * servers, within=within))


@pytest.mark.parametrize(
    "model",
    [queue(2.4, Erlang(3, 1), 3), queue(2.4, Deterministic(1), 3), queue(9, stats.lognorm(1), math.inf)],
    ids=repr,
)
def test_late_periods_are_in_the_steady_state(model):
    totals, steady = (
        pickle.loads(pickle.dumps(model.totals([0, 1e4, 1e4 + 0.25, 1e6], 7))),
        model.steady_state(),
    )
    assert totals.converged.all()
    np.testing.assert_allclose(
        totals.time_at[1:, :9] / np.diff(totals.between)[1:, None], [steady.p[:9]] * 2, atol=1e-9
    )
    np.testing.assert_allclose(totals.utilisation[1:], model.load, atol=1e-9)
    np.testing.assert_allclose(
        totals.mean_wait[1:], steady.mean / model.arrival_rate - model.service.mean, atol=1e-8
    )
    assert totals.answered is None


@pytest.mark.parametrize(("rate", "initial"), [(0, 30), (6, 0), (3000, 500)])
def test_infinitely_many_match_the_exponential_model(rate, initial):
    between, other = [0, 0.01, 2, 30], MMc(arrival_rate=rate, service_rate=2, servers=math.inf)
    ours = queue(rate, Exponential(2), math.inf).totals(between, initial, within=0)
    assert_same_totals(ours, other.totals(between, initial, within=0))


def test_infinitely_many_with_atoms():
    model = queue(3, Empirical([0.5, 1.25, 1.25, 3]), math.inf)
    totals, (t, weights) = model.totals([0.25, 4], 6, tol=1e-10), gauss([0.25, 0.5, 1.25, 3, 4], 16)
    assert totals.converged.all()
    np.testing.assert_allclose(
        totals.time_at[0, :15], weights @ model.solve(t, 6, n_max=14).p, rtol=0, atol=1e-10
    )
    samples = np.random.default_rng(0).lognormal(0, 0.5, 3000)
    totals, kept = queue(3, Empirical(samples), math.inf).totals([0, 2], 6), np.minimum(samples, 2)
    assert totals.converged.all()
    assert 2 * totals.mean == pytest.approx(np.mean(6 * kept + 3 * (2 * kept - kept**2 / 2)), abs=1e-6)


def test_a_fixed_time_matches_one_servers_transform():
    between, law = [0, 0.3, 2.5, 60], Deterministic(1.1)
    theirs = MG1(arrival_rate=0.7, service=law).totals(between, 3, within=1.5)
    assert_same_totals(queue(0.7, law, 1).totals(between, 3, within=1.5), theirs, 2e-6)


@pytest.mark.parametrize(("rate", "initial"), [(2.5, 8), (3.5, 0)])
def test_a_fixed_time_matches_quadrature(rate, initial):
    model, between = queue(rate, Deterministic(1), 3), [0.25, 0.5, 3, 27.5]
    totals = model.totals(between, initial, within=1.25)
    assert totals.converged.all()
    for i, (low, high) in enumerate(pairwise(between)):
        t, weights = gauss(np.arange(low, high + 0.1, 0.25), 6)
        np.testing.assert_allclose(
            totals.time_at[i, :15], weights @ model.solve(t, initial, n_max=14).p, rtol=0, atol=1e-9
        )
        assert totals.answered[i] == pytest.approx(
            weights @ model.waiting_cdf(t, 1.25, initial).value / (high - low), abs=1e-9
        )


def test_one_server_with_any_law_has_the_totals_of_that_model():
    law = stats.gamma(1.5, scale=0.5)
    assert_same_totals(
        queue(0.7, law, 1).totals([0, 4], 2, within=1),
        MG1(arrival_rate=0.7, service=law).totals([0, 4], 2, within=1),
    )
    with pytest.raises(ValueError, match=r"PhaseType\.fit"):
        queue(0.7, law, 1, 4).totals([0, 4], within=1)


def test_a_wait_that_is_lost_beside_a_backlog_is_flagged():
    """The few who come wait about 3.5. That is found as a difference of the waits of all."""
    with pytest.warns(AccuracyWarning):
        assert not queue(1e-13, Deterministic(1), 2).totals([0, 1], 9).converged.any()
    totals = queue(1e-4, Deterministic(1), 2).totals([0, 1], 9)
    assert totals.mean_wait[0] == pytest.approx(3.5, abs=1e-4)
