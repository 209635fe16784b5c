import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from tests.transient.support import assert_matches_ode, assert_transforms_agree
from transient import MM1, MMc, UnstableError

QUEUES = [
    MM1(arrival_rate=1, service_rate=2),
    MM1(arrival_rate=1, service_rate=1),
    MM1(arrival_rate=3, service_rate=1, capacity=40),
    MMc(arrival_rate=0, service_rate=1, servers=3),
    MMc(arrival_rate=9, service_rate=0.75, servers=3),
    MMc(arrival_rate=30, service_rate=1, servers=45, capacity=45),
    MMc(arrival_rate=2, service_rate=1, servers=3, capacity=5000),
    MMc(arrival_rate=30, service_rate=1, servers=math.inf),
    MMc(arrival_rate=30, service_rate=1, servers=math.inf, capacity=41),
    MMc(arrival_rate=30, service_rate=1, servers=100_000),
]


@pytest.mark.parametrize("queue", QUEUES, ids=repr)
@pytest.mark.parametrize("initial", [0, 3, 40])
def test_matches_the_forward_equations(queue, initial):
    assert_matches_ode(queue, [0, 1e-15, 0.1, 3, 20], initial, talbot=initial == 3)
    assert_matches_ode(queue, [0.1, 3], initial, n_max=1)
    assert_transforms_agree(queue, initial)


@settings(max_examples=25)
@given(
    load=st.floats(0, 2),
    servers=st.integers(1, 30),
    room=st.none() | st.integers(0, 20),
    weights=st.lists(st.integers(0, 3), max_size=30),
    unit=st.sampled_from([1e-30, 1.0, 1e30]),
)
def test_any_start_in_any_unit_of_time(load, servers, room, weights, unit):
    capacity = None if room is None else servers + room
    queue = MMc(arrival_rate=load * servers / unit, service_rate=1 / unit, servers=servers, capacity=capacity)
    start = np.array([1, *weights[:capacity]])
    assert_matches_ode(queue, np.array([0.05, 2]) * unit, start / start.sum())


@pytest.mark.parametrize(("offered", "t"), [(4, [0.01, 1, 1e6]), (5000, [0.1, 2]), (1e9, [1e-8])])
def test_infinitely_many_servers_are_poisson(offered, t):
    solution = MMc(arrival_rate=2 * offered, service_rate=2, servers=math.inf).solve(t)
    mean = offered * -np.expm1(-2 * np.array(t))
    expected = stats.poisson.pmf(np.arange(solution.p.shape[1]), mean[:, None])
    np.testing.assert_allclose(solution.p, expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(solution.mean, mean, rtol=1e-9)
    np.testing.assert_allclose(solution.variance, mean, rtol=1e-6)


def test_load_one_matches_the_bessel_formula_at_long_times():
    t, n = np.array([1.0, 1e3, 1e6, 1e8]), np.arange(50)
    solution = MM1(arrival_rate=1, service_rate=1).solve(t, initial=7, n_max=49)
    expected = special.ive(n - 7, 2 * t[:, None]) + special.ive(n + 8, 2 * t[:, None])
    np.testing.assert_allclose(solution.p, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "start", [np.eye(1001)[1000], np.kron(stats.binom.pmf(range(11), 10, 0.5), np.eye(100)[99])]
)
def test_a_backlog_drains_at_a_regular_pace(start):
    assert_matches_ode(MM1(arrival_rate=0.01, service_rate=1), [300, 520, 990, 1030], start, n_max=2)


@pytest.mark.parametrize("queue", [queue for queue in QUEUES if queue._stable], ids=repr)
def test_the_steady_state_stays_put(queue):
    steady = queue.steady_state()
    later = queue.solve(2.0, steady, n_max=len(steady.p) - 1, method="ode")
    np.testing.assert_allclose(later.p, steady.p, rtol=0, atol=1e-10)
    assert (later.mean, later.variance) == pytest.approx((steady.mean, steady.variance), rel=1e-7, abs=1e-9)


def test_steady_states_of_large_systems_do_not_overflow():
    blocking = 1.0
    for servers in range(1, 5001):
        blocking = 4900 * blocking / (servers + 4900 * blocking)
    loss = MMc(arrival_rate=4900, service_rate=1, servers=5000, capacity=5000).steady_state()
    assert loss.p[-1] == pytest.approx(blocking, rel=1e-11)
    full = MM1(arrival_rate=10, service_rate=1, capacity=3000).steady_state()
    assert full.p[-1] == pytest.approx(0.9, rel=1e-12)


def test_overload_has_no_steady_state():
    with pytest.raises(UnstableError, match=r"1\.25"):
        MMc(arrival_rate=150, service_rate=2, servers=60).steady_state()


def test_the_root_solves_its_quadratic():
    s = np.array([1e-9, 2 + 3j, 1e12])
    z = MMc(arrival_rate=2, service_rate=1, servers=3).roots(s)[:, 0]
    np.testing.assert_allclose((s + 5 - 2 * z) * z, 3, rtol=1e-13)
    assert (np.abs(z) < 1).all()


def test_models_are_values():
    queue = MM1(arrival_rate=1, service_rate=2)
    assert (queue.servers, queue.capacity, queue.load) == (1, None, 0.5)
    assert pickle.loads(pickle.dumps(queue)) == queue


@pytest.mark.parametrize(
    "bad",
    [
        {"servers": -1},
        {"abandonment_rate": -1},
        {"servers": 2.5},
        {"servers": math.nan},
        {"capacity": 2},
        {"service_rate": 0},
        {"arrival_rate": -1},
    ],
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        MMc(**{"arrival_rate": 1, "service_rate": 1, "servers": 3} | bad)
