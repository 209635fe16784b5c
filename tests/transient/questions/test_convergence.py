import math

import numpy as np
import pytest
import scipy.stats
from matplotlib.figure import Figure

from inversion import AccuracyWarning
from transient import (
    GIM1,
    MG1,
    MM1,
    InterruptedArrivalQueue,
    MarkovQueue,
    MergedLossSystem,
    MMc,
    StartupQueue,
    UnstableError,
)
from transient.laws import Deterministic, Empirical, Erlang


def cycle(n, phase):
    """Thirty phases in a ring. The level is 1 in a third of them, so its distance keeps returning to 0."""
    yield int((phase + 1) % 30 < 10), (phase + 1) % 30, 30.0


RING = MarkovQueue(phases=range(30), moves=cycle, repeats_from=2)
THRESHOLD = StartupQueue(arrival_rate=0.2, service=Erlang(2, mean=1), threshold=15)


def by_ring(t):
    steps = np.arange(600)
    p = scipy.stats.poisson.pmf(steps, 30 * t[:, None]) @ ((steps % 30 < 10) & (steps > 0))
    return np.abs(p - 1 / 3)


def by_ode(queue, t, initial=0):
    p = queue.solve(t, initial, method="ode", tol=3e-10).p
    steady = queue.steady_state(p.shape[1] - 1)
    return (np.abs(p - steady.p).sum(axis=1) + steady.tail) / 2


@pytest.mark.parametrize(
    ("queue", "initial"),
    [
        (MM1(arrival_rate=0.98, service_rate=1), 0),
        (MM1(arrival_rate=0.2, service_rate=1), 60),
        (InterruptedArrivalQueue(arrival_rate=0.3, service_rate=2, off_rate=0.7, on_rate=0.4, batch=9), 2),
        (MergedLossSystem(interarrival=Erlang(5, mean=1), poisson_rate=1, service_rate=0.5, servers=4), 0),
        (THRESHOLD, 0),
    ],
)
def test_distance_matches_the_forward_equations(queue, initial):
    t = [50, 0, 1, 120]
    curve = queue.distance_to_steady_state(t, initial)
    assert curve.converged.all()
    np.testing.assert_allclose(curve.value, by_ode(queue, t, initial), rtol=0, atol=2e-9)


def test_infinitely_many_servers_compare_two_poisson_laws():
    t, n = np.array([0.5, 5, 12, 40]), np.arange(900)
    curve = MMc(arrival_rate=500, service_rate=1, servers=math.inf).distance_to_steady_state(t)
    gap = scipy.stats.poisson.pmf(n, -500 * np.expm1(-t[:, None])) - scipy.stats.poisson.pmf(n, 500)
    assert curve.converged.all()
    assert (np.abs(curve.value - np.abs(gap).sum(axis=1) / 2) <= curve.error).all()
    assert curve.plot(Figure().subplots()).get_yscale() == "log"


def test_a_heavy_tail_is_counted():
    queue = MG1(arrival_rate=0.5, service=scipy.stats.lomax(2.5, scale=1.5))
    curve, steady, solution = (
        queue.distance_to_steady_state(5, tol=1e-5),
        queue.steady_state(900),
        queue.solve(5, n_max=900),
    )
    assert curve.converged
    assert steady.tail > 1e-5
    expected = (np.abs(solution.p - steady.p).sum() + steady.tail - solution.tail) / 2
    assert abs(curve.value - expected) <= curve.error + 1e-8


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_settling_of_two_states_in_any_unit(unit):
    queue = MM1(arrival_rate=1 / unit, service_rate=3 / unit, capacity=1)
    assert queue.settling_time(1e-3) == pytest.approx(unit * math.log(250) / 4, rel=1e-6)
    assert queue.settling_time(0.3) == 0


@pytest.mark.parametrize(("queue", "end"), [(RING, 12), (THRESHOLD, 600)])
def test_settling_takes_the_last_crossing(queue, end):
    t = np.linspace(0, end, 3001)
    distance = by_ring(t) if queue is RING else by_ode(queue, t)
    for within in (0.1, 0.02, 0.004):
        last = np.flatnonzero(distance > within)[-1]
        assert t[last] <= queue.settling_time(within) <= t[last + 1]


def test_a_peak_that_barely_crosses_is_found():
    t = np.linspace(3, 4, 4001)
    distance = by_ring(t)
    peak = np.flatnonzero((distance[1:-1] > distance[:-2]) & (distance[1:-1] > distance[2:]))[0] + 1
    assert distance[peak] == distance[peak:].max()
    assert RING.settling_time(distance[peak] - 1e-7) == pytest.approx(t[peak], abs=1e-3)


def test_a_fresh_clock_leads_away_from_the_steady_state_and_back():
    queue = MG1(arrival_rate=0.6, service=Erlang(6, mean=1))
    steady, t = queue.steady_state(), np.linspace(0, 60, 1201)
    distance = by_ode(queue, t, steady)
    last = np.flatnonzero(distance > 0.01)[-1]
    assert distance[0] < 1e-10
    assert t[last] <= queue.settling_time(0.01, steady) <= t[last + 1]


def test_fixed_service_settles_at_a_jump():
    queue = MG1(arrival_rate=0, service=Deterministic(0.7))
    assert queue.settling_time(0.01, 3) == pytest.approx(2.1, abs=1e-8)


def test_arrivals_on_a_lattice_never_settle():
    queue = GIM1(interarrival=Deterministic(1), service_rate=2)
    late = queue.distance_to_steady_state([200, 201, 500]).value
    assert late.min() > 0.3
    assert np.ptp(late) < 2e-6
    for law in (Deterministic(1), Empirical([1, 2, 2])):
        with pytest.raises(ValueError, match="never settles"):
            GIM1(interarrival=law, service_rate=2).settling_time()


def test_a_start_that_leads_elsewhere_never_settles():
    def moves(n, phase):
        yield (1 if phase == "apart" else 0), phase, 1.0

    with pytest.raises(ValueError, match="never settles"):
        MarkovQueue(phases=["main", "apart"], moves=moves, repeats_from=2).settling_time(phase="apart")


def test_misses_and_bad_input():
    queue = MM1(arrival_rate=1, service_rate=2)
    with pytest.warns(AccuracyWarning, match="distance"):
        assert not queue.distance_to_steady_state(1, tol=1e-16).converged
    with pytest.raises(ValueError, match="within"):
        queue.settling_time(0)
    with pytest.raises(UnstableError):
        MM1(arrival_rate=1, service_rate=1).settling_time()


def test_too_many_busy_servers_are_refused_before_the_work():
    queue = MMc(arrival_rate=9e5, service_rate=1, servers=10**6)
    for ask in lambda: queue.distance_to_steady_state(1), queue.settling_time:
        with pytest.raises(ValueError, match=r"900,000 servers are busy.*lower arrival_rate$"):
            ask()
