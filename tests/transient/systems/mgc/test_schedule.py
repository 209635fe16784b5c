import math
import pickle
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from tests.transient.support import assert_close
from tests.transient.systems.mgc.support import CYCLIC, DISGUISED, Labelled, fixed, gauss, queue, unlimited
from tests.transient.systems.mgc.test_totals import assert_same_totals
from transient import MMc, Schedule
from transient.engines.simulation import bands
from transient.laws import Deterministic, Empirical, Erlang, Exponential


def wave(t):
    """It swings, has a kink at 4.4, and jumps at 6.3."""
    return 2 + 1.5 * math.sin(t) + 0.2 * max(t - 4.4, 0) if t < 6.3 else 1.25


def arrived(t):
    early = min(t, 6.3)
    return 2 * early + 1.5 * (1 - math.cos(early)) + 0.1 * max(early - 4.4, 0) ** 2 + 1.25 * (t - early)


def waving(model, t):
    return replace(model, arrival_rate=wave(t))


def smooth(model):
    return Schedule([(10, partial(waving, model))])


def rising(model):
    return Schedule([(10, lambda t: replace(model, arrival_rate=1 + t / 4))])


def stepped(model, steps, **options):
    return Schedule([(duration, replace(model, arrival_rate=rate)) for duration, rate in steps], **options)


@pytest.mark.parametrize(
    "law", [stats.weibull_min(0.7, scale=2), stats.uniform(1, 2)], ids=["weibull", "uniform"]
)
def test_infinitely_many_match_quadrature(law):
    t, day = [0, 2, 6.3, 10], smooth(queue(0, law, math.inf))
    solution = pickle.loads(pickle.dumps(day.solve(t, 4, n_max=20)))
    assert solution.converged.all()
    np.testing.assert_allclose(
        solution.p, [unlimited(wave, law, x, 4, 21, (4.4, 6.3)) for x in t], rtol=0, atol=1e-10
    )
    days = stepped(queue(0, law, math.inf), [(1.5, 4), (0.5, 0)], repeat=True)
    expected = unlimited(lambda u: 4 * (u % 2 < 1.5), law, 7.2, 0, 21, np.arange(0, 8, 0.5))
    np.testing.assert_allclose(days.solve(7.2, n_max=20).p, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("samples", [[0.5, 2, 3.25], np.random.default_rng(1).lognormal(0, 1, 900)], ids=len)
def test_atoms_under_a_smooth_rate(samples):
    t, law = [0.01, 1, 7, 9.5], Empirical(samples)
    expected = [np.mean([arrived(x) - arrived(max(x - y, 0)) for y in law.samples]) for x in t]
    np.testing.assert_allclose(smooth(queue(0, law, math.inf)).solve(t).mean, expected, rtol=1e-11)


def test_a_fixed_time_under_a_smooth_rate():
    t, day = [0, 0.5, 3, 7.3, 10], smooth(queue(0, Deterministic(1), 2))
    solution = day.solve(t, 4, n_max=30)
    assert solution.converged.all()
    np.testing.assert_allclose(solution.p, [fixed(arrived, 2, x, 4, 80)[:31] for x in t], rtol=0, atol=1e-11)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.floats(0.01, 90), st.floats(0, 4)), min_size=1, max_size=4), st.integers(0, 9))
def test_a_fixed_time_in_steps(steps, initial):
    ends, sums = np.cumsum([(0, 0), *((duration, duration * rate) for duration, rate in steps)], axis=0).T
    t = np.floor(ends[-1] * np.array([0.3, 0.77, 1]) * 1e6) / 1e6
    solution = stepped(queue(0, Deterministic(1), 3), steps).solve(t, initial, n_max=99)
    expected = [fixed(lambda u: np.interp(u, ends, sums), 3, x, initial, 800)[:100] for x in t]
    assert solution.converged.all()
    np.testing.assert_allclose(solution.p, expected, rtol=0, atol=1e-10)


def test_phases_under_a_smooth_rate_match_labelled_servers():
    chain, t = Labelled(CYCLIC, 2, 6), [0, 2, 4.4, 6.3, 10]
    expected = [chain.start(3)]
    for span in pairwise(t):
        slope = lambda u, p, end=span[1]: p @ (chain.serving + wave(min(u, end - 1e-14)) * chain.arriving)  # noqa: E731
        expected.append(
            integrate.solve_ivp(slope, span, expected[-1], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        )
    solution = smooth(queue(0, CYCLIC, 2, 6)).solve(t, 3)
    assert solution.converged.all()
    np.testing.assert_allclose(solution.p, expected @ chain.by_level, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "make", [rising, partial(stepped, steps=[(3, 5), (0, 9), (2, 0), (math.inf, 2)])], ids=["smooth", "steps"]
)
@pytest.mark.parametrize(
    ("law", "servers"), [(DISGUISED, 3), (Exponential(1), math.inf)], ids=["phases", "unlimited"]
)
def test_every_question_matches_the_exponential_model(make, law, servers):
    ours, theirs = make(queue(0, law, servers)), make(MMc(arrival_rate=0, service_rate=1, servers=servers))
    t, between = [0, 3, 5.5, 10], [0, 2.5, 4, 10]
    np.testing.assert_allclose(
        ours.solve(t, 5, n_max=25).p, theirs.solve(t, 5, n_max=25).p, rtol=0, atol=1e-9
    )
    assert_same_totals(ours.totals(between, 5, within=0.4), theirs.totals(between, 5, within=0.4))
    assert_close(ours.waiting_cdf(t, [0, 1], 5), theirs.waiting_cdf(t, [0, 1], 5).value)
    for to in (2, 9):
        assert_close(ours.first_passage(t, to, 5), theirs.first_passage(t, to, 5).value)


def test_totals_of_a_fixed_time_match_quadrature():
    day = smooth(queue(0, Deterministic(1), 2))
    totals, (t, weights) = day.totals([2, 7, 10], 4, within=0.5), gauss(np.arange(2, 7.01, 0.1), 4)
    seen = weights * [wave(u) for u in t] / (arrived(7) - arrived(2))
    assert totals.converged.all()
    assert totals.arrivals[0] == pytest.approx(arrived(7) - arrived(2), rel=1e-12)
    np.testing.assert_allclose(
        totals.time_at[0, :15], weights @ day.solve(t, 4, n_max=14).p, rtol=0, atol=1e-9
    )
    assert totals.answered[0] == pytest.approx(seen @ day.waiting_cdf(t, 0.5, 4).value, abs=1e-9)
    x, steps = gauss(np.arange(0, 25, 0.5), 2)
    assert totals.mean_wait[0] == pytest.approx(seen @ (1 - day.waiting_cdf(t, x, 4).value) @ steps, abs=2e-3)


def test_all_who_come_wait_as_long_as_the_line_lasts():
    day = stepped(queue(0, Deterministic(0.7), 2), [(30, 3), (25.1, 1), (math.inf, 0)])
    totals = day.totals([0, 10, 41, 55.1, 400])
    line = totals.time_at @ (np.arange(totals.time_at.shape[1]) - 2).clip(0)
    assert totals.mean_wait[:3] @ totals.arrivals[:3] == pytest.approx(line.sum(), rel=1e-9)
    assert np.isnan(totals.mean_wait[3])


@pytest.mark.parametrize(
    ("model", "reference"),
    [
        (queue(0, stats.lognorm(1), math.inf), "simulation"),
        (queue(0, Deterministic(1), 2), "simulation"),
        (queue(0, Erlang(2, 1), 2), "ode"),
    ],
    ids=["unlimited", "fixed", "phases"],
)
def test_checks_and_paths(model, reference, monkeypatch):
    monkeypatch.setattr(bands, "_EVENTS", 3e5)
    t, day = [1, 5, 9], smooth(model)
    check, paths = day.check(t, 2), pickle.loads(pickle.dumps(day.simulate(t, 2, paths=4000, rng=3)))
    assert (check.passed, check.reference) == (True, reference)
    assert (
        np.abs(paths.level.mean(axis=0) - check.solution.mean) < 4.5 * np.sqrt(check.solution.variance / 4000)
    ).all()


def test_a_rate_that_swings_faster_than_the_service():
    model = queue(0, DISGUISED, 1, 2)
    day = Schedule([(4, lambda t: replace(model, arrival_rate=1 + math.sin(9 * t)))])
    check = day.check([0.5, 4], tol=1e-10)
    assert (check.passed, check.reference, check.solution.converged.all()) == (True, "ode", True)


def test_a_fixed_time_that_outlasts_the_schedule():
    model = queue(0, Deterministic(1), 1)
    day = Schedule([(0.5, lambda t: replace(model, arrival_rate=1 + math.sin(90 * t)))])
    t, weights = gauss(np.linspace(0, 0.45, 20), 10)
    totals = day.totals([0, 0.45], 1)
    assert totals.converged.all()
    assert totals.mean[0] == pytest.approx(1 + weights @ (t + (1 - np.cos(90 * t)) / 90) / 0.45, abs=1e-10)


@pytest.mark.parametrize("rate", [0, 1e-20, 1e-9])
def test_time_passes_while_nothing_happens(rate):
    totals = stepped(queue(0, CYCLIC, 2), [(3, rate), (1, 2)]).totals([0, 3])
    assert totals.converged.all()
    assert totals.time_at.sum() == pytest.approx(3, abs=1e-12)


@pytest.mark.parametrize("law", [Deterministic(1), Erlang(2, 1)], ids=repr)
def test_arrivals_that_die_out_leave_no_shares(law):
    model = queue(0, law, 2)
    day = Schedule([(90, lambda t: replace(model, arrival_rate=5 * math.exp(-t)))])
    totals = day.totals([0, 60, 90], within=1)
    assert totals.converged.all()
    assert totals.arrivals == pytest.approx([5, 0], abs=1e-11)
    assert 0 < totals.answered[0] < 1
    assert not totals.answered[1] < 1 - 1e-9


def test_only_the_arrival_rate_may_change():
    model = queue(1, Erlang(2, 1), 2)
    for change in {"servers": 3}, {"service": Erlang(2, 2)}, {"capacity": 9}:
        with pytest.raises(ValueError, match=f"only arrival_rate may change.*{next(iter(change))}"):
            Schedule([(1, model), (1, replace(model, **change))])
    with pytest.raises(ValueError, match=r"steps\[0\] at t = .* has servers=3"):
        Schedule([(2, lambda t: replace(model, servers=2 + (t > 1)))]).solve(2)
    for order in (1, -1):
        with pytest.raises(ValueError, match="one kind"):
            Schedule([(1, model), (1, MMc(arrival_rate=1, service_rate=1, servers=2))][::order])
    with pytest.raises(ValueError, match=r"PhaseType\.fit"):
        Schedule([(1, queue(1, stats.lognorm(1), 1))]).solve(1)
    day = Schedule([(1, model)], repeat=True)
    for question, message in [
        (lambda: day.solve(1, method="euler"), "must be 'auto'"),
        (day.periodic_state, "a few cycles"),
        (lambda: day.staffed([0, 1], within=1, share=0.5), "MMc"),
        (lambda: Schedule([(1, model)]).solve(2), "ends at 1"),
        (lambda: smooth(queue(0, Deterministic(1), 2)).first_passage(1, 3), r"PhaseType\.fit"),
    ]:
        with pytest.raises(ValueError, match=message):
            question()
