import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from inversion import AccuracyWarning
from transient import (
    MG1,
    MM1,
    InterruptedArrivalQueue,
    MarkovQueue,
    MergedLossSystem,
    MMc,
    Schedule,
    StartupQueue,
)
from transient.laws import Deterministic, Erlang, Exponential

METHODS = ["auto", "euler", "ode"]
DAY = [(1.0, MM1(arrival_rate=rate, service_rate=2)) for rate in (1, 6, 0.5)]


def by_exponentials(steps, t, initial, levels=160):
    """The levels of a schedule of M/M/c queues at one time, from dense matrix exponentials."""
    p, n = np.eye(levels)[initial], np.arange(levels)
    for duration, queue in steps:
        births = queue.arrival_rate * (n[:-1] < (queue.capacity or levels))
        rates = np.diag(births, 1) + np.diag(queue.service_rate * np.minimum(n[1:], queue.servers), -1)
        p = p @ linalg.expm((rates - np.diag(rates.sum(axis=1))) * min(duration, t))
        t -= min(duration, t)
    return p


def assert_exact(steps, t, initial, method, n_max=None):
    solution = Schedule(steps).solve(t, initial, n_max=n_max, method=method)
    expected, n = np.array([by_exponentials(steps, time, initial) for time in t]), np.arange(160)
    difference = np.abs(solution.p - expected[:, : solution.p.shape[1]]).max(axis=1)
    assert (difference <= solution.error + 1e-13).all()
    assert solution.converged.all()
    assert n_max is not None or (solution.tail < 1e-9).all()
    np.testing.assert_allclose(solution.mean, expected @ n, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(solution.variance, expected @ n**2 - (expected @ n) ** 2, rtol=1e-6, atol=1e-6)
    return solution


@st.composite
def shifts(draw):
    servers, room = draw(st.integers(1, 8)), draw(st.none() | st.integers(0, 5))
    queue = MMc(
        arrival_rate=draw(st.floats(0, 8)),
        service_rate=draw(st.floats(0.1, 3)),
        servers=draw(st.sampled_from([servers, math.inf])),
        capacity=None if room is None else servers + room,
    )
    return draw(st.floats(0.01, 2)), queue


@settings(max_examples=25)
@given(st.lists(shifts(), min_size=1, max_size=4), st.sampled_from(METHODS), st.sampled_from([None, 2]))
def test_any_shifts_match_matrix_exponentials(steps, method, n_max):
    ends = np.cumsum([duration for duration, _ in steps])
    assert_exact(steps, [ends[-1], 0, ends[0], 0.6 * ends[-1]], 1, method, n_max)


@pytest.mark.parametrize("method", METHODS)
def test_a_backlog_above_a_new_capacity_is_served_out(method):
    steps = [(2, MM1(arrival_rate=12, service_rate=2)), (9, MM1(arrival_rate=5, service_rate=2, capacity=3))]
    assert_exact(steps, [2, 2.5, 11], 0, method, n_max=5)
    assert_exact(steps, [2.5, 11], 0, method)


@pytest.mark.parametrize("method", METHODS)
def test_the_errors_of_many_steps_add_up_within_the_tolerance(method):
    rates = 200 + 150 * np.sin(np.arange(48) / 4)
    steps = [(0.1, MMc(arrival_rate=rate, service_rate=2, servers=math.inf)) for rate in rates]
    mean, means = 0.0, []
    for rate in rates:
        mean = rate / 2 + (mean - rate / 2) * math.exp(-0.2)
        means.append(mean)
    solution = Schedule(steps).solve(0.1 * np.arange(1, 49), method=method)
    expected = stats.poisson.pmf(np.arange(solution.p.shape[1]), np.array(means)[:, None])
    assert (np.abs(solution.p - expected).max(axis=1) <= solution.error).all()
    assert solution.error[0] < solution.error[20] < solution.error[-1] <= 1e-9


def test_both_routes_agree_on_a_long_queue_that_rises_and_drains():
    steps = [
        (1, MMc(arrival_rate=rate, service_rate=10, servers=30)) for rate in (1500, 400, 0, 0, 100, 0, 0)
    ]
    t = np.arange(0.5, 7.1, 0.5)
    expected = Schedule(steps).solve(t, n_max=1700, method="euler")
    np.testing.assert_allclose(Schedule(steps).solve(t, n_max=1700).p, expected.p, rtol=0, atol=2e-10)


def test_the_route_is_named():
    schedule = Schedule([*DAY, (math.inf, MM1(arrival_rate=1, service_rate=2))])
    assert [schedule.solve(2, method=method).method for method in METHODS] == ["ode", "euler", "ode"]
    late = schedule.solve([2, 1e7], n_max=5)
    assert late.method == "euler+ode"
    np.testing.assert_allclose(late.p[1], 0.5 ** np.arange(1, 7), rtol=0, atol=1e-9)
    assert late.mean[1] == pytest.approx(1)


def test_talbot_is_right_or_flagged():
    assert_exact(DAY, [0.5, 2.5], 0, "talbot")
    stiff = StartupQueue(arrival_rate=0.7, service=Exponential(1), threshold=100, startup_rate=1e4)
    with pytest.warns(AccuracyWarning, match="add up"):
        solution = Schedule([(3000, stiff)] * 2).solve(2500, method="talbot")
    assert not solution.converged


def test_an_endless_overload_needs_only_the_levels_asked_for():
    solution = Schedule([DAY[0], (math.inf, DAY[1][1])]).solve(1e4 + 1, n_max=3)
    assert solution.tail == pytest.approx(1)
    assert solution.mean == pytest.approx(4e4, abs=2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "queue",
    [
        StartupQueue(arrival_rate=0.8, service=Erlang(4, 1), threshold=3),
        MergedLossSystem(interarrival=Erlang(3, 0.5), poisson_rate=1, service_rate=1, servers=4),
        InterruptedArrivalQueue(arrival_rate=0.3, service_rate=2, off_rate=1, on_rate=1, batch=9),
        MarkovQueue(phases=["u", "d"], moves=lambda n, p: [(n + 2, "d", 1), (0, "u", 0.3)], repeats_from=0),
    ],
    ids=lambda queue: type(queue).__name__,
)
def test_cutting_one_queue_into_steps_changes_nothing(queue, method):
    t = [0.7, 1.5, 2.2, 6]
    cut, whole = (
        Schedule([(1.5, queue)] * 4).solve(t, 2, n_max=20, method=method),
        queue.solve(t, 2, n_max=20),
    )
    np.testing.assert_allclose(cut.joint, whole.joint, rtol=0, atol=1e-9)
    np.testing.assert_allclose(cut.mean, whole.mean, rtol=1e-8)


def test_a_service_under_way_keeps_its_stage_at_a_new_speed():
    steps = [(1, MG1(arrival_rate=0, service=Erlang(5, mean))) for mean in (2, 0.5)]
    assert Schedule(steps).solve(1.25, 1).p[0] == pytest.approx(stats.poisson.sf(4, 2.5 + 2.5), abs=1e-9)


def test_a_lower_threshold_starts_the_server_at_once():
    queues = [StartupQueue(arrival_rate=1, service=Erlang(2, 1), threshold=level) for level in (50, 2)]
    solution = Schedule([(3, queue) for queue in queues]).solve([3, 4], n_max=20)
    arrived = stats.poisson.pmf(np.arange(40), 3)
    np.testing.assert_allclose(solution.joint, queues[1].solve([0, 1], arrived, n_max=20).joint, atol=1e-9)


def test_times_and_durations_at_the_edges():
    schedule = Schedule([(0, DAY[1][1]), DAY[0], (0, DAY[2][1]), *DAY[1:], (0, DAY[0][1])])
    np.testing.assert_array_equal(schedule.solve([3, 1]).p, Schedule(DAY).solve([3, 1]).p)
    assert schedule.solve(0, 2).p.tolist() == [0, 0, 1]
    assert schedule.solve([]).mean.shape == (0,)
    assert Schedule([(0.1, DAY[0][1])] * 3).solve(0.1 + 0.2).converged
    with pytest.raises(ValueError, match="ends at 3"):
        schedule.solve(3.001)


def test_the_check_compares_two_routes_and_can_fail(monkeypatch):
    check = Schedule(DAY).check([0.5, 3])
    assert (check.passed, check.solution.method, check.reference) == (True, "euler", "ode")
    true = MMc._transform
    monkeypatch.setattr(MMc, "_transform", lambda self, s, *rest: 1.001 * true(self, 1.001 * s, *rest))
    assert not Schedule(DAY).check([0.5, 3]).passed


def test_what_is_not_offered_says_so():
    with pytest.raises(AttributeError, match="busy_period is not offered for a Schedule"):
        Schedule(DAY).busy_period(1)
    with pytest.raises(AttributeError, match="no attribute 'solved'"):
        Schedule(DAY).solved(1)
    with pytest.raises(ValueError, match="shorten the overload"):
        Schedule([(1e9, DAY[1][1]), DAY[0]]).solve(1e9 + 1, 999_990, n_max=3)


def test_a_solution_pickles_and_plots():
    solution = pickle.loads(pickle.dumps(Schedule(DAY).solve([1, 2, 3], n_max=3, method="euler")))
    assert len(solution.plot_mean().lines) == 1


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([], "at least one"),
        ([(0, DAY[0][1])], "at least one"),
        ([(-1, DAY[0][1])], r"duration of steps\[0\]"),
        ([(math.inf, DAY[0][1]), DAY[1]], "only the last"),
        ([DAY[0][::-1]], "must be a pair"),
        (DAY[0], "must be a pair"),
        ([DAY[0], (1, MG1(arrival_rate=1, service=Exponential(2)))], "one kind"),
        ([(1, MG1(arrival_rate=1, service=Deterministic(1)))], "Markovian"),
        ([(1, MG1(arrival_rate=1, service=Erlang(k, 1))) for k in (2, 3)], "no stage"),
        ([(1, MarkovQueue(phases=[p], moves=lambda *_: [], repeats_from=0)) for p in "ab"], "same phases"),
        (
            [
                (1, MergedLossSystem(interarrival=Exponential(1), poisson_rate=1, service_rate=1, servers=c))
                for c in (3, 2)
            ],
            "in excess",
        ),
    ],
)
def test_bad_steps_are_refused(steps, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Schedule(steps)
