import math
import warnings

import numpy as np
import pytest
import scipy.stats
from scipy.special import gammainc

from inversion import AccuracyWarning
from tests.transient.support import assert_close
from transient import MG1, MM1, InterruptedArrivalQueue, MMc, StartupQueue
from transient.laws import Deterministic, Empirical, Erlang, Exponential
from transient.questions.waiting import series

T, X = np.array([4, 0, 0.3, 25]), np.array([2, 0, 0.05, 9, 2])


def cleared(p, servers, rate, x):
    ahead = np.arange(p.shape[1])[:, None] - servers + 1
    return p @ np.where(ahead > 0, gammainc(np.maximum(ahead, 1), rate * x), 1)


def on_a_lattice(rate, sizes, initial, t, x, top=400):
    """For whole service times. The work, rounded up, moves a unit of time on as U → (U - 1)⁺ + arrivals."""
    single = np.bincount(sizes, minlength=4 * top) / len(sizes)

    def add(p, time, services=0):
        g = np.fft.rfft(single)
        return np.fft.irfft(np.fft.rfft(p, 4 * top) * np.exp(rate * time * (g - 1)) * g**services)[:top]

    whole = math.floor(t + x + 1e-12)
    steps = whole - math.floor(x + 1e-12)
    first = t + x - whole
    p = add([1.0], min(first, t) if steps else t, initial)
    for step in range(steps):
        p = add(np.append(p[0] + p[1], p[2:]), min(t - first - step, 1))
    return p[: whole - steps + 1].sum()


def test_the_wait_behind_a_backlog_at_opening_time():
    curve = MMc(arrival_rate=150, service_rate=2, servers=60).waiting_cdf(0, 1 / 3, initial=100)
    assert float(curve) == pytest.approx(0.458081821637, abs=1e-12)


@pytest.mark.parametrize(
    ("rate", "capacity", "initial"), [(2, None, 5), (6, None, 0), (6, 8, 2), (300, 6, 0)]
)
def test_several_servers_match_the_forward_equations(rate, capacity, initial):
    queue = MMc(arrival_rate=rate, service_rate=1, servers=3, capacity=capacity)
    p = queue.solve(T, initial, method="ode", tol=1e-10).p[:, :capacity]
    assert_close(queue.waiting_cdf(T, X, initial), cleared(p / p.sum(axis=1)[:, None], 3, 3, X), tol=2e-9)


def test_a_capacity_out_of_reach_costs_nothing():
    x = np.linspace(0, 3, 100)
    expected = MM1(arrival_rate=2, service_rate=1).waiting_cdf(T, x).value
    assert_close(MM1(arrival_rate=2, service_rate=1, capacity=10**6).waiting_cdf(T, x), expected)


def test_a_full_system_lets_someone_in_at_the_level_below():
    curve = MM1(arrival_rate=1, service_rate=1, capacity=3).waiting_cdf([0, 1e-4], 2, 3)
    assert_close(curve, gammainc(2, 2), tol=2e-5)


@pytest.mark.parametrize(("servers", "capacity"), [(math.inf, None), (math.inf, 4), (4, 4)])
def test_nobody_waits_without_a_waiting_room(servers, capacity):
    queue = MMc(arrival_rate=9, service_rate=1, servers=servers, capacity=capacity)
    assert_close(queue.waiting_cdf(T, X, 4), np.ones((4, 5)), tol=0)


@pytest.mark.parametrize(
    ("rate", "stages", "initial"), [(0.8, 1, 0), (1, 3, 1), (1.5, 2, 12), (0, 2, 3), (0.7, 40, 2)]
)
def test_erlang_service_is_a_batch_of_stages(rate, stages, initial):
    twin = InterruptedArrivalQueue(
        arrival_rate=rate, service_rate=stages, off_rate=0, on_rate=1, batch=stages
    )
    expected = cleared(twin.solve(T, initial * stages, tol=1e-11).p, 1, stages, X)
    assert_close(MG1(arrival_rate=rate, service=Erlang(stages, mean=1)).waiting_cdf(T, X, initial), expected)


def test_nodes_that_coincide():
    curve = MG1(arrival_rate=0, service=Exponential(1)).waiting_cdf([1, 2, 3], [1, 2, 3], 1, tol=2e-12)
    assert_close(curve, 1 - np.exp(-np.add.outer([1, 2, 3], [1, 2, 3])))


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize(("rate", "sizes", "initial"), [(0.8, [1], 0), (1, [1], 3), (0.6, [0, 2, 3, 3], 1)])
def test_lattice_laws_at_their_jumps_and_kinks(rate, sizes, initial, unit):
    t, x = np.array([0, 0.25, 1, 2, 2.5, 30]), np.array([0, 0.5, 0.75, 1, 2, 3 - 1e-9, 7])
    law = Empirical(unit * np.array(sizes)) if len(sizes) > 1 else Deterministic(unit)
    curve = MG1(arrival_rate=rate / unit, service=law).waiting_cdf(unit * t, unit * x, initial)
    assert_close(curve, [[on_a_lattice(rate, sizes, initial, a, b) for b in x] for a in t], tol=1e-8)


def test_fixed_service_tends_to_erlangs_formula():
    x = np.array([0, 0.5, 1, 2, 3.7])
    expected = [
        0.2
        * sum((0.8 * (k - y)) ** k / math.factorial(k) * math.exp(0.8 * (y - k)) for k in range(int(y) + 1))
        for y in x
    ]
    assert_close(MG1(arrival_rate=0.8, service=Deterministic(1)).waiting_cdf(1e6, x), expected, tol=1e-7)


@pytest.mark.parametrize("initial", [0, 1, 2])
def test_the_series_is_honest_about_a_law_of_few_atoms(initial):
    sizes, t, x = [2, 3, 7], np.array([3.0, 4.0]), np.array([2.0, 2.5, 3.0])
    queue = MG1(arrival_rate=0.2, service=Empirical(sizes))
    value, error = series.cdf(series.Work(queue, np.eye(initial + 1)[-1]), t, x, [1e-3, 0.1, 1e-2][initial])
    expected = [[on_a_lattice(0.2, sizes, initial, a, b) for b in x] for a in t]
    assert (np.abs(value - expected) <= error).all()


@pytest.mark.parametrize(
    "law",
    [
        scipy.stats.uniform(0.5, 1),
        scipy.stats.lognorm(0.6),
        Empirical(np.random.default_rng(0).gamma(2, 0.5, 500)),
    ],
    ids=["uniform", "lognormal", "samples"],
)
def test_general_laws_match_the_simulated_workload(law):
    queue, t, x = MG1(arrival_rate=0.7, service=law), [1, 3], np.array([0, 0.5, 1.5])
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        curve = queue.waiting_cdf(t, x, 1, tol=1e-4)
    work = queue.simulate(t, 1, paths=100_000, rng=0).workload
    assert_close(curve, (work[..., None] <= x).mean(axis=0), tol=0.007)


def test_a_fine_lattice_takes_over_where_the_series_misses(monkeypatch):
    monkeypatch.setattr(series, "unseen_steps", lambda work, t, x: 0 * (t + x))
    monkeypatch.setattr(series, "cdf", lambda work, t, x, tol: np.full((2, len(t), len(x)), 0.5))
    curve = MG1(arrival_rate=0.005, service=Empirical([41, 60])).waiting_cdf(150, 30)
    assert_close(curve, on_a_lattice(0.005, [41, 60], 0, 150, 30, top=1000), tol=1e-6)


def test_shapes():
    queue = MG1(arrival_rate=0.5, service=Exponential(1))
    shapes = [np.shape(queue.waiting_cdf(t, x).value) for t in (1, [1, 2], []) for x in (1, [1, 2, 3])]
    assert shapes == [(), (3,), (2,), (2, 3), (0,), (0, 3)]


def test_what_is_not_offered_says_so():
    with pytest.raises(ValueError, match="offered for single Poisson arrivals"):
        StartupQueue(arrival_rate=1, service=Exponential(2), threshold=2).waiting_cdf(1, 1)
    with pytest.raises(ValueError, match="x must be 0 or more"):
        MM1(arrival_rate=1, service_rate=2).waiting_cdf(1, -1)
