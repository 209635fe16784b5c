import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.stats
from matplotlib.figure import Figure

from transient import MG1, InterruptedArrivalQueue, StartupQueue
from transient.engines.simulation.bands import frequencies
from transient.laws import Deterministic, Empirical, Erlang, Exponential
from transient.model.rules import Clock, Rules
from transient.model.start import read_start
from transient.questions.paths import simulate

INTERRUPTED = InterruptedArrivalQueue(
    arrival_rate=0.6, service_rate=1.5, off_rate=0.7, on_rate=0.4, batch={1: 0.5, 4: 0.5}
)
STARTUP = StartupQueue(arrival_rate=0.7, service=Erlang(3, mean=1), threshold=3, startup_rate=0.45)


@dataclass
class Bare:
    """Rules with no model around them."""

    _rules: Rules

    @property
    def phases(self):
        return self._rules.phases

    def simulate(self, t, initial=0, phase=None, paths=1):
        return simulate(self, t, read_start(self._rules, initial, phase), paths, 0)


def one_phase(moves, repeats_from, **options):
    return Bare(
        Rules(("up",), lambda n, _: [(to, "up", rate) for to, rate in moves(n)], repeats_from, **options)
    )


def compare(queue, truth, t, initial=0):
    joint = truth.solve(t, initial, method="ode", tol=1e-7).joint
    expected, band = frequencies(queue._rules, np.array(t), read_start(queue._rules, initial, None), joint, 1)
    assert expected.shape == band.shape == joint.shape
    return (np.abs(expected - joint) <= band).all()


@pytest.mark.parametrize("queue", [INTERRUPTED, STARTUP])
def test_the_forward_equations_lie_in_the_bands(queue):
    assert compare(queue, queue, [6.0, 0.0, 0.5, 6.0, 2.0], [0.2, 0.3, 0, 0, 0.5])


def test_a_rate_wrong_by_three_percent_leaves_the_bands():
    near = StartupQueue(arrival_rate=0.72, service=Erlang(3, mean=1), threshold=3, startup_rate=0.45)
    assert not compare(STARTUP, near, [2.0, 5.0])


def test_check_simulates_past_the_limits_of_the_forward_equations(monkeypatch):
    monkeypatch.setattr("transient.engines.forward.clocks._MOST_NUMBERS", 10)
    check = MG1(arrival_rate=0.8, service=scipy.stats.gamma(2.5, scale=0.4)).check([1, 4], initial=2)
    assert check.reference == "simulation"
    assert check.passed
    assert 0 < check.max_difference < 0.005


def test_paths_have_the_right_mean_and_phases():
    t = [8, 0, 2]
    paths, solution = STARTUP.simulate(t, 1, paths=20_000, rng=3), STARTUP.solve(t, 1)
    assert np.all(np.abs(paths.level.mean(axis=0) - solution.mean) <= 5 * np.sqrt(solution.variance / 20_000))
    np.testing.assert_allclose(paths.phase.mean(axis=0), solution.joint[..., 1].sum(axis=1), atol=0.015)


def test_a_seed_repeats_and_a_generator_moves_on():
    rng = np.random.default_rng(1)
    first, again, second = (STARTUP.simulate(range(30), paths=3, rng=r) for r in (rng, 1, rng))
    assert np.array_equal(first.level, again.level)
    assert np.array_equal(first.workload, pickle.loads(pickle.dumps(again)).workload)
    assert not np.array_equal(first.level, second.level)


def test_shapes():
    assert STARTUP.simulate(3, paths=4).level.shape == STARTUP.simulate(3, paths=4).workload.shape == (4,)
    assert STARTUP.simulate([], paths=4).phase.shape == (4, 0)


@pytest.mark.parametrize("step", [0.1, 0.7, 1e-9, 3e7 / 7])
def test_the_value_at_a_jump_is_the_one_after_it(step):
    k = np.arange(1001)
    queue = MG1(arrival_rate=0, service=Deterministic(step))
    assert np.array_equal(queue.simulate(k * step, 1000).level[0], 1000 - k)
    assert np.array_equal(queue.simulate(k[1:] * step * (1 - 1e-11), 1000).level[0], 1000 - k[:-1])


def test_rules_that_never_repeat():
    level = one_phase(lambda n: [(n + 1, 30.0), (n - 1, 2.0 * n)], None).simulate(1.0, paths=20_000).level
    assert level.mean() == pytest.approx(15 * (1 - np.exp(-2)), abs=0.12)


def test_a_disaster_leads_to_its_fixed_level():
    level = one_phase(lambda n: [(n + 1, 3.0), (0, 1.0)], 1).simulate(20.0, 50, paths=20_000).level
    assert level.mean() == pytest.approx(3, abs=0.12)


@pytest.mark.parametrize("queue", [INTERRUPTED, MG1(arrival_rate=1.2, service=scipy.stats.lognorm(0.7))])
def test_workload_falls_at_slope_one_and_jumps_at_arrivals(queue):
    paths = queue.simulate(np.arange(0, 15, 1e-3), 2, paths=5, rng=2)
    work, rose = paths.workload, np.diff(paths.level) > 0
    excess = work[:, 1:] - np.maximum(work[:, :-1] - 1e-3, 0)
    assert np.array_equal(work > 1e-12, paths.level > 0)
    assert (excess[rose] > 0).all()
    assert excess.min() > -1e-12
    assert (excess[~rose] > 1e-12).sum() <= 1  # an arrival and a departure within one step


def test_workload_of_exponential_service_is_erlang():
    paths = INTERRUPTED.simulate([3, 5], paths=20_000, rng=2)
    busy = paths.level > 0
    for time in range(2):
        level, work = paths.level[busy[:, time], time], paths.workload[busy[:, time], time]
        assert scipy.stats.kstest(scipy.stats.gamma.cdf(1.5 * work, level), "uniform").pvalue > 1e-3


def test_workload_stands_still_while_the_server_is_idle():
    queue = StartupQueue(arrival_rate=0.5, service=Deterministic(1.5), threshold=4, startup_rate=1)
    paths = queue.simulate(np.linspace(0, 30, 50), paths=20, rng=0)
    idle = paths.phase == 0
    np.testing.assert_allclose(paths.workload[idle], 1.5 * paths.level[idle], atol=1e-12)
    assert np.array_equal(np.ceil(paths.workload / 1.5 - 1e-9), paths.level)


def test_workload_with_a_clock_for_arrivals_and_a_server_that_speeds_up():
    def moves(n, phase):
        if n:
            yield n - 1, phase if n > 1 else "slow", 0.5 if phase == "slow" else 2.0
            yield n, "fast", 1.0

    clock = Clock(Deterministic(0.4), ("slow", "fast"), lambda n, phase: [(n + 1, phase, 1)])
    work = Bare(Rules(("slow", "fast"), moves, 2, (clock,))).simulate([0, 1], 1, paths=40_000).workload
    assert work[:, 0].mean() == pytest.approx(1 / 1.5 + 0.5 / 1.5, abs=0.02)


@pytest.mark.parametrize(
    ("queue", "reason"),
    [
        (one_phase(lambda n: [(n + 1, 1.0), (n - 1, min(n, 2))], 2), "differs between levels 1 and 2"),
        (one_phase(lambda n: [(n + 1, 1.0), (0, 1.0)], 1), "falls to 0"),
        (one_phase(lambda n: [(n + 1, 1.0)], 1), "no one is ever served"),
    ],
)
def test_workload_is_refused_where_it_has_no_meaning(queue, reason):
    paths = queue.simulate([1.0])
    with pytest.raises(ValueError, match=reason):
        _ = paths.workload


def test_long_horizons_are_refused_with_the_cure():
    queue = MG1(arrival_rate=0.8, service=Deterministic(1))
    with pytest.raises(ValueError, match="earlier times"):
        queue.simulate(1e9)
    with pytest.raises(ValueError, match="check times up to"):
        frequencies(queue._rules, np.array([1e6]), np.array([[1.0, 0]]), np.zeros((1, 1, 2)), 0)


def test_a_fast_rate_that_is_seldom_used_is_no_reason_to_refuse():
    queue = StartupQueue(arrival_rate=0.5, service=Exponential(1), startup_rate=1e12)
    assert queue.simulate(100, rng=0).level.shape == (1,)


@pytest.mark.parametrize("bad", [{"paths": 0}, {"paths": 10**9}, {"rng": -1}, {"rng": "seed"}])
def test_bad_arguments_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        STARTUP.simulate(1, **bad)


def test_plot_shows_a_path_or_the_mean_of_many():
    one, many = (STARTUP.simulate([4, 0, 2], 3, paths=count, rng=0) for count in (1, 50))
    line = one.plot(Figure().subplots(), workload=True).lines[0]
    assert np.array_equal(line.get_ydata(), one.workload[0, [1, 2, 0]])
    line = many.plot(Figure().subplots()).lines[-1]
    assert np.array_equal(line.get_ydata(), many.level.mean(axis=0)[[1, 2, 0]])


def test_services_of_no_length_pass_the_check_from_time_zero_on():
    assert MG1(arrival_rate=0.5, service=Empirical([0, 1, 2])).check([0, 0.3, 1, 2], 2).passed
