"""Steps that are functions of time."""

import math
import random

import numpy as np
import pytest
from scipy import integrate, stats

from tests.transient.planning.centre import desk, steps_of
from tests.transient.support import assert_close
from transient import MG1, AccuracyWarning, InterruptedArrivalQueue, MarkovQueue, Schedule
from transient.engines.stepping import fitting
from transient.laws import Deterministic, Erlang


@pytest.fixture
def few_samples(monkeypatch):
    """For functions that have no narrow feature to find."""
    monkeypatch.setattr(fitting, "_SCANS", (64, 64))


def unlimited(rate):
    """Infinitely many servers of rate 1, whose level is Poisson."""
    return Schedule([(6, lambda t: desk(rate(t), 1, math.inf))])


def poisson_levels(rate, t, count, points=None):
    mean = integrate.quad(
        lambda u: rate(u) * math.exp(u - t), 0, t, points=points, epsabs=1e-12, epsrel=1e-12
    )[0]
    return stats.poisson.pmf(np.arange(count), mean)


@pytest.mark.parametrize(
    ("rate", "points"),
    [
        (lambda t: 5 + 3 * math.sin(2 * t), None),
        (lambda t: 5 + math.sin(t) + 4 * (t > math.e), [math.e]),
        (lambda t: 5 + 1e-6 * (t > math.e), [math.e]),
        (lambda t: 1 + 300 * (5.1 < t < 5.102), [5.1, 5.102]),
        (lambda t: np.interp(t, [0, 1.3, 4.1, 6], [0, 9, 2, 2]), [1.3, 4.1]),
        (lambda t: 3 * t**0.5, None),
    ],
    ids=["wave", "jump", "faint jump", "pulse", "kinks", "root"],
)
def test_the_error_covers_the_distance_from_the_closed_form(rate, points):
    solution = unlimited(rate).solve(6)
    assert (
        np.abs(solution.p - poisson_levels(rate, 6, len(solution.p), points)).max() <= solution.error <= 1e-9
    )


def test_a_noisy_rate_is_flagged():
    with pytest.warns(AccuracyWarning):
        solution = unlimited(lambda t: float(np.float32(5 + math.sin(t)))).solve(6)
    expected = poisson_levels(lambda t: 5 + math.sin(t), 6, len(solution.p))
    assert np.abs(solution.p - expected).max() < solution.error < 1e-4


@pytest.mark.parametrize("shift_end", ["requeue", "finish"])
def test_jumps_in_a_function_are_as_good_as_steps(shift_end):
    steps = steps_of((0.7, 3, 1, 4, 0.5), (1.1, 5, 1, 1, 0.5), (0.2, 1, 2, 2, 0.5))
    hidden, plain = (
        Schedule(given, shift_end=shift_end)
        for given in ([(2, lambda t: steps[(t >= 0.7) + (t >= 1.8)][1])], steps)
    )
    for ask in (
        lambda s: s.solve([0.7, 2], n_max=9).p,
        lambda s: s.totals([0, 1, 2], within=0.3).to_pandas(),
    ):
        np.testing.assert_allclose(ask(hidden), ask(plain), rtol=0, atol=1e-9)


def test_every_question_matches_an_integrator_while_all_rates_vary():
    n = np.arange(40)

    def rates(t):
        t = min(t, 2)
        return 3 + 2 * math.sin(2 * t), 1 + t / 4, 0.5 + t * t / 5

    def slope(t, p, arrivals=1, free=True):
        up, service, patience = rates(t)
        down = (np.minimum(n, 2) * service + (n - 2).clip(0) * patience) * p * free
        up = arrivals * up * p * free
        return np.roll(up, 1) + np.roll(down, -1) - up - down

    def run(f, span, start):
        return integrate.solve_ivp(f, span, start, "DOP853", rtol=1e-12, atol=1e-14, dense_output=True).sol

    def served(t, x):
        waits = n >= 2
        p, cut = levels(t), min(max(2, t), t + x)
        for span in [(t, cut), (cut, t + x)][: 1 + (cut < t + x)]:
            p = run(lambda u, p: slope(u, p, 0, waits) - rates(u)[2] * p * waits, span, p)(span[1])
        return p[:2].sum()

    levels = run(slope, (0, 2), 1.0 * (n == 0))
    schedule = Schedule([(2, lambda t: desk(*rates(t)[:2], 2, rates(t)[2]))])
    np.testing.assert_allclose(schedule.solve([1, 2], n_max=39).p, levels([1, 2]).T, rtol=0, atol=1e-9)
    assert_close(schedule.waiting_cdf([1, 1.8], 0.5), [served(1, 0.5), served(1.8, 0.5)])
    assert_close(
        schedule.first_passage(2, 5), run(lambda t, p: slope(t, p, 1, n < 5), (0, 2), 1.0 * (n == 0))(2)[5]
    )
    nodes, weights = np.polynomial.legendre.leggauss(10)
    t = 0.75 + nodes / 4
    arriving, totals = weights / 4 * [rates(u)[0] for u in t], schedule.totals([0.5, 1], within=0.5)
    answered = arriving @ [served(u, 0.5) for u in t] / arriving.sum()
    expected = [arriving.sum(), n @ levels(t) @ weights / 2, answered]
    assert [*totals.arrivals, *totals.mean, *totals.answered] == pytest.approx(expected, abs=1e-9)
    check = schedule.check([1, 2])
    assert (check.passed, check.reference) == (True, "simulation")


def test_the_fates_under_a_varying_service_are_the_limit_of_those_in_steps():
    def queue(t):
        return desk(3, 1 + t, 2, 0.3 + t)

    def fates(steps):
        totals = Schedule([*steps, (1, queue(1))]).totals([0, 1], 3)
        return np.array([totals.abandoned, totals.mean_wait, totals.utilisation])

    rough, fine = (fates([(1 / n, queue((i + 0.5) / n)) for i in range(n)]) for n in (50, 100))
    np.testing.assert_allclose(fates([(1, queue)]), fine + (fine - rough) / 3, rtol=0, atol=1e-8)


def catastrophes(speed):
    def moves(n, phase):
        return [(n + 2, "down", speed), (0, "up", 0.3 * speed), (max(n - 1, 0), phase, 2 * speed)]

    return MarkovQueue(phases=["up", "down"], moves=moves, repeats_from=1)


@pytest.mark.parametrize(
    "make",
    [
        lambda v: MG1(arrival_rate=0.8 * v, service=Erlang(2, 1 / v)),
        lambda v: InterruptedArrivalQueue(arrival_rate=v, service_rate=2 * v, off_rate=v, on_rate=v, batch=2),
        catastrophes,
    ],
    ids=["stages", "batches", "own"],
)
def test_speeding_every_rate_up_only_changes_the_clock(make, few_samples):
    solution = Schedule([(2, lambda t: make(1 + t))]).solve(2, n_max=15)
    np.testing.assert_allclose(solution.joint, make(1).solve(4, n_max=15).joint, rtol=0, atol=1e-9)


def test_a_function_gets_the_time_since_its_cycle_began():
    steps = [(1, desk(2, 1, math.inf)), (2, lambda t: desk(2 * t, 1, math.inf))]
    solution = Schedule(steps, repeat=True).solve(5, n_max=20)
    expected = poisson_levels(lambda t: 2 * max(t % 3, 1), 5, 21, [1, 3, 4])
    np.testing.assert_allclose(solution.p, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: 3, "must return a queue"),
        (lambda t: desk(1 - t, 1, 1), "function of steps\\[0\\] at t = 1.0"),
        (lambda t: desk(random.random(), 1, 1), "same queue for the same t"),
        (lambda t: MG1(arrival_rate=1, service=Deterministic(1 + t)), "Markovian"),
        (lambda t: MG1(arrival_rate=1, service=Erlang(2 + (t > 1), 1)), "no stage"),
    ],
)
def test_a_bad_function_is_refused(function, message, few_samples):
    with pytest.raises((TypeError, ValueError), match=message):
        Schedule([(2, function)]).solve(2)


@pytest.mark.parametrize("method", ["euler", "uniformisation"])
def test_a_method_for_constant_rates_is_refused(method):
    with pytest.raises(ValueError, match="change smoothly"):
        unlimited(math.exp).solve(1, method=method)
