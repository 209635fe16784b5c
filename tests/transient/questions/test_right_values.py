"""Results that an error estimate alone once let through: measured laws, loads of 1, far capacities, rare events."""

import math

import mpmath
import numpy as np
import pytest
import scipy.stats

from tests.transient.support import assert_close
from transient import (
    GIM1,
    MG1,
    MM1,
    AccuracyWarning,
    InterruptedArrivalQueue,
    MarkovQueue,
    MergedLossSystem,
    MMc,
    PairedArrivalQueue,
    StartupQueue,
    UnstableError,
)
from transient.laws import Deterministic, Empirical, Erlang

ARRIVALS = GIM1(interarrival=Empirical([22, 24, 41, 42, 45, 64, 74, 81, 90, 96]), service_rate=0.03)
LOSSES = MergedLossSystem(
    interarrival=Empirical([74, 73, 23, 56, 74, 3, 24, 35, 92, 1]),
    poisson_rate=0,
    service_rate=0.005,
    servers=3,
)
SERVICES = MG1(arrival_rate=0.002, service=Empirical([42, 50, 53, 54, 54, 79, 79, 87, 88, 98]))


@pytest.mark.parametrize(
    ("queue", "t", "initial", "level", "right"),
    [
        (ARRIVALS, 541, 0, 0, 0.4239082512),
        (LOSSES, 605, 0, 3, 0.5291032771),
        (SERVICES, 640.5, 5, 0, 0.8518518),
    ],
)
def test_whole_number_samples(queue, t, initial, level, right):
    for times in ([t], [t, 3, 1.7 * t]):
        assert queue.solve(times, initial).p[0, level] == pytest.approx(right, abs=1e-6)
    check = queue.check(t, initial)
    assert (check.passed, check.reference) == (True, "ode")
    assert check.expected[0, level].sum() == pytest.approx(right, abs=6e-8)


def test_a_passage_with_whole_number_samples():
    assert_close(SERVICES.first_passage(640.5, 0, 5), 0.9836934, 1e-6)


def test_zeros_among_the_samples_give_the_value_after_the_jump():
    queue = GIM1(interarrival=Empirical([0, 1, 2, 3]), service_rate=1)
    np.testing.assert_allclose(queue.solve(0, n_max=2).p, 0.75 * 0.25 ** np.arange(3), atol=1e-9)


def test_check_sees_an_error_in_the_fifth_decimal():
    class Off(GIM1):
        def _transform(self, s, start, n_max):
            return super()._transform(s, start, n_max) * (1 + 2e-5)

    assert not Off(interarrival=ARRIVALS.interarrival, service_rate=0.03).check(541).passed


def test_check_keeps_six_decimals_at_fifty_mean_times():
    check = MG1(arrival_rate=0.8, service=scipy.stats.lognorm(0.7, scale=0.8)).check([1, 50], 2)
    assert (check.passed, check.reference) == (True, "ode")
    assert check.band.max() < 1e-6


@pytest.mark.parametrize(
    "queue",
    [
        MMc(arrival_rate=0.3, service_rate=0.1, servers=3),
        MG1(arrival_rate=0.3 / 0.1, service=Deterministic(1 / 3)),
        GIM1(interarrival=Erlang(2, 0.1 + 0.2), service_rate=1 / 0.3),
        PairedArrivalQueue(single_rate=0.1, pair_rate=0.3, service_rate=0.1 * 7),
        MarkovQueue(
            phases=[0], moves=lambda n, _: [(n + 1, 0, 0.3), (n - 1, 0, 0.1 * 3 * (n > 0))], repeats_from=1
        ),
    ],
)
def test_a_load_within_rounding_of_one_is_unstable(queue):
    with pytest.raises(UnstableError):
        queue.steady_state(3)


def test_a_steady_state_has_an_error_and_says_when_it_misses():
    steady = MM1(arrival_rate=0.5, service_rate=1).steady_state()
    assert steady.converged
    assert np.abs(steady.p - 0.5 ** np.arange(1, len(steady.p) + 1)).max() <= steady.error < 1e-12
    with pytest.warns(AccuracyWarning, match="steady state"):
        assert not MM1(arrival_rate=1 - 1e-13, service_rate=1).steady_state(3).converged


def test_rules_are_read_at_the_levels_that_an_answer_reaches():
    def moves(n, phase):
        yield n + 1, phase, 2 * (n != 3650)
        yield n - 1, phase, 1 * (n > 0)

    with pytest.raises(ValueError, match=r"do not repeat.*3650"):
        MarkovQueue(phases=["up"], moves=moves, repeats_from=1).solve(1e4, n_max=5).mean  # noqa: B018
    assert MarkovQueue(phases=["up"], moves=moves, repeats_from=3651).solve(1e4).mean == pytest.approx(3649)


def test_a_load_of_one_at_a_huge_time():
    """The mean approaches that of reflected Brownian motion."""
    solution = MG1(arrival_rate=1, service=Erlang(2, 1)).solve(1e30, n_max=3)
    assert solution.converged
    assert solution.mean == pytest.approx(math.sqrt(2 * 1.5e30 / math.pi), rel=1e-6)


def series(rates, start, t, terms):
    """start·exp(Qt) for a birth-and-death chain with rates[n] = (up, down), by Taylor's series in 400 digits."""
    with mpmath.workdps(400):
        term = total = np.array([mpmath.mpf(n == start) for n in range(len(rates))])
        up, down = np.array(rates).T
        for k in range(1, terms):
            term = (np.r_[0, (term * up)[:-1]] + np.r_[(term * down)[1:], 0] - term * (up + down)) * t / k
            total = total + term
        return total


def test_uniformisation_keeps_the_digits_of_tiny_probabilities():
    queue, exact = (
        MM1(arrival_rate=0.5, service_rate=1),
        series([(0.5, n > 0) for n in range(170)], 0, 1, 170),
    )
    solution = queue.solve(1, n_max=137, method="uniformisation")
    assert solution.p[-1] < 1e-275
    np.testing.assert_allclose(solution.p, exact[:138].astype(float), rtol=1e-9)
    assert solution.tail == pytest.approx(float(exact[138:].sum()), rel=1e-9, abs=0)
    assert np.abs(solution.p - exact[:138].astype(float)).sum() <= solution.error


def test_uniformisation_keeps_the_digits_of_a_rare_passage():
    exact = series([(0.5 * (n < 50), 0 < n < 50) for n in range(51)], 0, 10, 220)[50]
    found = MM1(arrival_rate=0.5, service_rate=1).first_passage([10, 0], 50, method="uniformisation").value
    np.testing.assert_allclose(found, [float(exact), 0], rtol=1e-9)


def test_a_steady_tail_keeps_its_digits():
    assert MM1(arrival_rate=0.5, service_rate=1).steady_state(600).tail == pytest.approx(
        0.5**601, rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    "queue",
    [
        InterruptedArrivalQueue(
            arrival_rate=0.6, service_rate=1, off_rate=0.3, on_rate=0.4, batch={1: 0.5, 3: 0.5}
        ),
        StartupQueue(arrival_rate=0.7, service=Erlang(3, 1), threshold=3, startup_rate=0.5),
        MergedLossSystem(interarrival=Erlang(2, 0.5), poisson_rate=1, service_rate=0.4, servers=6),
        MMc(arrival_rate=3, service_rate=1, servers=2),
    ],
    ids=repr,
)
def test_uniformisation_agrees_with_inversion(queue):
    t, start = [9, 0, 0.4], {1: 0.5, 3: 0.2, 5: 0.3}
    assert queue.check(t, start, method="uniformisation").passed
    found, expected = (queue.solve(t, start, n_max=6, method=method) for method in ("uniformisation", "auto"))
    assert (found.method, expected.method != found.method) == ("uniformisation", True)
    np.testing.assert_allclose(found.joint, expected.joint, rtol=0, atol=1e-9)
    assert_close(
        queue.first_passage(t, 3, start, method="uniformisation"), queue.first_passage(t, 3, start).value
    )


def test_a_users_model_takes_the_quicker_route_but_is_checked_by_inversion():
    queue = MarkovQueue(
        phases=[0], moves=lambda n, _: [(n + 1, 0, 0.5), (n - 1, 0, 1 * (n > 0))], repeats_from=1
    )
    assert (queue.solve(1).method, queue.solve(1e9).method) == ("uniformisation", "euler")
    assert queue.check(1).solution.method in ("euler", "talbot")


@pytest.mark.parametrize("threshold", [2, 4])
def test_samples_that_a_threshold_blurs(threshold):
    queue = StartupQueue(
        arrival_rate=0.005, service=Empirical([61, 173, 242]), threshold=threshold, startup_rate=0.01
    )
    check = queue.check([415, 1210.5])
    assert (check.passed, check.reference) == (True, "ode")
