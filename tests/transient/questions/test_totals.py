"""Totals over periods, for every kind of model."""

import math
import pickle

import numpy as np
import pandas
import pytest
from scipy import stats

from tests.transient.planning.centre import Centre, assert_totals, desk
from transient import (
    GIM1,
    MG1,
    AccuracyWarning,
    Clock,
    CustomQueue,
    GIMc,
    InterruptedArrivalQueue,
    MarkovQueue,
    MergedLossSystem,
    MMc,
    PairedArrivalQueue,
    Schedule,
    StartupQueue,
    Totals,
    WorkingVacationQueue,
)
from transient.laws import Deterministic, Erlang, Exponential
from transient.questions.totals import periods

GAMMA, STAGES = stats.gamma(2.5, scale=0.4), Erlang(2, 1)


def repairs(law):
    def moves(n, phase):
        yield n + 1, phase, 0.7
        if phase == "up":
            yield n, "down", 0.3
            yield max(n - 1, 0), phase, 2

    clock = Clock(law, ["down"], lambda n, _: [(n, "up", 1)])
    return CustomQueue(phases=["up", "down"], moves=moves, clocks=[clock], repeats_from=1)


WITH_A_LAW = {
    "startup": lambda law: StartupQueue(arrival_rate=0.7, service=law, threshold=3, startup_rate=1),
    "MG1": lambda law: MG1(arrival_rate=1.2, service=law),
    "MG1, batches and room": lambda law: MG1(
        arrival_rate=0.6, service=law, batch={1: 0.5, 3: 0.5}, capacity=4
    ),
    "vacations": lambda law: WorkingVacationQueue(
        interarrival=law, service_rate=2, vacation_service_rate=0.5, vacation_end_rate=1
    ),
    "GIM1": lambda law: GIM1(interarrival=law, service_rate=1.5),
    "GIMc": lambda law: GIMc(interarrival=law, service_rate=0.4, servers=2, capacity=3),
    "loss": lambda law: MergedLossSystem(interarrival=law, poisson_rate=1, service_rate=1, servers=3),
    "custom": repairs,
}
MARKOVIAN = {
    "interrupted": InterruptedArrivalQueue(arrival_rate=1, service_rate=3, off_rate=1, on_rate=2, batch=2),
    "pairs": PairedArrivalQueue(single_rate=1, pair_rate=0.5, service_rate=3),
    "own": MarkovQueue(phases=["up"], moves=lambda n, p: [(n + 1, p, 2), (0, p, 0.5)], repeats_from=0),
}
ALL = MARKOVIAN | {name: make(STAGES) for name, make in WITH_A_LAW.items()}
ALL |= {f"{name}, gamma": make(GAMMA) for name, make in WITH_A_LAW.items()}


@pytest.mark.parametrize("name", ALL)
def test_the_time_at_each_level_is_the_integral_of_its_probability(name):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    totals, solution = ALL[name].totals([1, 3, 7], 2), ALL[name].solve(2 + nodes, 2, n_max=3)
    assert totals.converged.all()
    np.testing.assert_allclose(totals.time_at[0, :4], weights @ solution.p, rtol=0, atol=3e-9)
    np.testing.assert_allclose(totals.time_at.sum(axis=1), [2, 4], rtol=1e-8)
    assert totals.mean[0] == pytest.approx(weights @ solution.mean / 2, rel=1e-7)
    assert (totals.arrivals is None) == name.startswith(("own", "custom"))


@pytest.mark.parametrize("name", WITH_A_LAW)
def test_the_transforms_and_the_forward_equations_agree(name, monkeypatch):
    def figures():
        return ALL[name].totals([0, 0.5, 4], 2, within=0.8 if name == "MG1" else None).to_pandas()

    forward = figures()
    monkeypatch.setattr(periods, "_FEW_STAGES", 0)
    pandas.testing.assert_frame_equal(figures(), forward, rtol=1e-7, atol=2e-9)


@pytest.mark.parametrize(
    ("name", "rate", "service_rate"),
    [("interrupted", 4 / 3, 3), ("pairs", 2, 3), ("startup, gamma", 0.7, 1), ("GIM1, gamma", 1, 1.5)],
)
def test_in_the_long_run_one_server_is_busy_for_its_load(name, rate, service_rate):
    totals = ALL[name].totals([2000, 3000])
    assert [*totals.arrivals, *totals.utilisation] == pytest.approx(
        [1000 * rate, rate / service_rate], rel=1e-7
    )
    assert (totals.blocked, totals.abandoned, totals.mean_wait, totals.answered) == (0, 0, None, None)


@pytest.mark.parametrize("law", [STAGES, GAMMA], ids=["stages", "gamma"])
def test_in_the_long_run_the_share_blocked_is_the_steady_one(law):
    loss, room = WITH_A_LAW["loss"](law), WITH_A_LAW["MG1, batches and room"](law)
    totals, share = loss.totals([100, 200]), loss.loss_probabilities().overall
    assert [*totals.blocked, *totals.utilisation] == pytest.approx([share, 2 * (1 - share) / 3], abs=1e-8)
    busy = 1 - room.steady_state().p[0]
    assert room.totals([100, 200]).blocked == pytest.approx(1 - busy / 1.2, abs=1e-8)


def test_the_mean_wait_tends_to_that_of_pollaczek_and_khinchine():
    totals = MG1(arrival_rate=0.5, service=Deterministic(1)).totals([500, 600], within=0.5)
    assert totals.mean_wait == pytest.approx(0.5, abs=1e-5)
    assert totals.answered == pytest.approx(0.5 * math.exp(0.25), abs=1e-6)  # Erlang's formula for M/D/1


def test_punctual_arrivals_are_counted():
    totals = GIM1(interarrival=Deterministic(1), service_rate=2).totals([0, 0.5, 2.5, 6.25])
    np.testing.assert_allclose(totals.arrivals, [0, 2, 4], atol=1e-4)
    assert np.isnan(totals.blocked[0])


def test_a_server_on_a_vacation_without_work_is_not_busy():
    queue = WorkingVacationQueue(
        interarrival=Exponential(1), service_rate=4, vacation_service_rate=0, vacation_end_rate=1
    )
    assert queue.totals([200, 300]).utilisation == pytest.approx(0.25, abs=1e-8)


@pytest.mark.parametrize("name", ["interrupted", "startup", "loss", "custom"])
def test_cutting_a_system_into_steps_changes_no_total(name):
    cut, whole = (
        model.totals([0.2, 1, 3]).to_pandas() for model in (Schedule([(0.75, ALL[name])] * 4), ALL[name])
    )
    pandas.testing.assert_frame_equal(cut, whole, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    "queue", [desk(3, 1, 2, 0.5, 5), desk(2, 1, 0, 0.5), desk(3, 1, 1), desk(0, 1, 0, 1e-12)]
)
def test_a_station_matches_dense_matrices(queue):
    assert_totals(queue.totals([0.5, 2], 3, within=0.4), Centre([(1, queue)], 3))


def test_time_passes_while_nothing_can_happen():
    totals = desk(0, 1, 0).totals([0, 2], 1, within=1)
    np.testing.assert_allclose(totals.time_at, [[0, 2]])
    assert np.isnan([totals.answered, totals.mean_wait, totals.utilisation]).all()
    assert desk(1, 1, 0).totals([0, 2]).mean_wait == math.inf


def test_a_late_period_has_the_steady_figures_and_a_long_overload_those_of_a_fluid():
    late = desk(0.8, 1, 1).totals([1e9, 1e9 + 1], within=1)
    assert [*late.mean, *late.mean_wait, *late.answered] == pytest.approx([4, 4, 1 - 0.8 * math.exp(-0.2)])
    assert desk(2, 1, 1).totals([0, 2000]).mean == pytest.approx(1001, abs=0.01)


def test_a_miss_is_flagged():
    with pytest.warns(AccuracyWarning, match="the totals"):
        assert not desk(1e-7, 1, 5, 0.1).totals([0, 1], 100).converged


def test_totals_are_stored_written_and_drawn(tmp_path):
    totals = pickle.loads(pickle.dumps(desk(3, 1, 2, 0.5).totals([0, 1, 3], within=0.2)))
    assert isinstance(totals, Totals)
    totals.to_csv(tmp_path / "totals.csv")
    table = np.genfromtxt(tmp_path / "totals.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table.tolist(), totals.to_pandas())
    assert table["answered"].tolist() == totals.answered.tolist()
    assert [line.get_label() for line in totals.plot().lines] == ["answered", "abandoned"]
    with pytest.raises(ValueError, match="figures must be one of"):
        totals.plot(figures="cost")


@pytest.mark.parametrize(
    ("between", "within", "message"),
    [
        (5, None, "at least two times"),
        ([0, 1, 1], None, "1 follows 1"),
        ([0, math.inf], None, "finite"),
        (range(100_002), None, "limit of 100,000 periods"),
        ([0, 1], 1, "needs a model that offers waiting_cdf"),
    ],
)
def test_bad_periods_are_refused(between, within, message):
    with pytest.raises(ValueError, match=message):
        ALL["pairs"].totals(between, within=within)


@pytest.mark.parametrize("rate", [1e-5, 1e-9, 1e-20])
def test_shares_of_very_few_arrivals_meet_the_tolerance(rate):
    closed = MMc(arrival_rate=rate, service_rate=1, servers=0, abandonment_rate=2).totals([0, 1, 10])
    assert closed.converged.all()
    assert closed.abandoned == pytest.approx(1, abs=1e-9)
    assert closed.mean_wait == pytest.approx(0.5, abs=1e-9)
    assert MMc(arrival_rate=rate, service_rate=1, servers=2).totals([0, 1, 10], within=1).converged.all()
