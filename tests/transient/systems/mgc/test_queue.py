import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.transient.systems.mgc.support import CYCLIC, queue
from transient import MG1, MMc, UnstableError
from transient.engines.simulation import bands
from transient.laws import Deterministic, Erlang, Exponential, PhaseType
from transient.systems.mgc import phased
from transient.systems.mgc.infinite import Infinite

QUEUES = {
    "unlimited": queue(3, stats.weibull_min(0.7), math.inf),
    "fixed": queue(2.5, Deterministic(1), 3),
    "phases": queue(1.2, CYCLIC, 2),
    "capacity": queue(4, Erlang(3, 1), 3, 6),
    "one": queue(0.7, stats.gamma(1.5, scale=0.6), 1),
    "one with a capacity": queue(0.9, Erlang(2, 1), 1, 5),
    "exponential": queue(5, Exponential(1), 600),
}
each = pytest.mark.parametrize("model", QUEUES.values(), ids=QUEUES)


@pytest.fixture(autouse=True)
def _fewer_paths(monkeypatch):
    monkeypatch.setattr(bands, "_EVENTS", 3e5)


@each
def test_the_check_passes(model):
    check = model.check([3, 0, 1, 0.5], {1: 0.5, 4: 0.5})
    assert check.passed
    assert check.expected.shape == check.band.shape == check.solution.joint.shape
    assert (check.reference == "simulation") == (model in (QUEUES["unlimited"], QUEUES["fixed"]))


def test_the_check_sees_a_wrong_solution(monkeypatch):
    for case, name in ((Infinite, "unlimited"), (phased.Phased, "phases")):
        right = case.levels
        monkeypatch.setattr(
            case,
            "levels",
            lambda own, rate, start, t, tol, right=right: right(own, rate, start, t * 2, tol),
        )
        assert not QUEUES[name].check(1, 4).passed


@pytest.mark.parametrize("model", [*list(QUEUES.values())[:-1], queue(4, Erlang(3, 1), 3, 3)], ids=repr)
def test_paths_have_the_solutions_means(model):
    t = [2, 0, 0.6, 6]
    paths, solution = model.simulate(t, 3, paths=4000, rng=1), model.solve(t, 3)
    assert (
        np.abs(paths.level.mean(axis=0) - solution.mean) <= 4.5 * np.sqrt(solution.variance / 4000) + 1e-9
    ).all()
    assert (paths.phases, paths.phase.any()) == (("open",), False)
    np.testing.assert_array_equal(paths.level, model.simulate(t, 3, paths=4000, rng=1).level)


@each
def test_results_have_one_phase_and_survive_pickling(model):
    solution = pickle.loads(pickle.dumps(model.solve([2, 1, 2], 3, n_max=1)))
    whole = pickle.loads(pickle.dumps(model)).solve(2, 3)
    assert (solution.joint.shape, solution.phases, whole.joint.shape[1:]) == ((3, 2, 1), ("open",), (1,))
    np.testing.assert_allclose(solution.mean[[0, 2]], whole.mean, rtol=1e-8)
    np.testing.assert_allclose(solution.tail[0], 1 - whole.p[:2].sum(), atol=2e-9)
    assert model.solve([]).p.shape[0] == 0
    assert pickle.loads(pickle.dumps(model.steady_state())).joint.shape[1] == 1
    assert pickle.loads(pickle.dumps(model.simulate(1, rng=0))).level.shape == (1,)
    distance = model.distance_to_steady_state([0, 500])
    np.testing.assert_allclose(distance.value, [1 - model.steady_state().p[0], 0], atol=1e-5)


def test_plots_show_the_steady_state():
    import matplotlib.pyplot as plt

    model = QUEUES["fixed"]
    ax = model.solve(np.linspace(0, 9, 30)).plot_mean()
    assert any(np.allclose(line.get_ydata(), model.steady_state().mean) for line in ax.lines)
    plt.close(ax.figure)


def test_one_server_and_an_exponential_law_are_the_models_of_those_names():
    model, other = QUEUES["one"], MG1(arrival_rate=0.7, service=stats.gamma(1.5, scale=0.6))
    np.testing.assert_allclose(model.solve(3, 2).p, other.solve(3, 2).p, atol=1e-14)
    np.testing.assert_allclose(model.waiting_cdf(3, 1, 2), other.waiting_cdf(3, 1, 2), atol=1e-14)
    assert model.simulate(0, 2).workload > 0
    model, other = QUEUES["exponential"], MMc(arrival_rate=5, service_rate=1, servers=600)
    np.testing.assert_allclose(model.first_passage(3, 8), other.first_passage(3, 8), atol=1e-14)


def test_phases_have_transforms():
    model, t = QUEUES["phases"], [0.5, 20]
    solution = pickle.loads(pickle.dumps(model.solve(t, 5, n_max=30, method="euler")))
    np.testing.assert_allclose(solution.p, model.solve(t, 5, n_max=30).p, rtol=0, atol=1e-9)
    np.testing.assert_allclose(solution.mean, model.solve(t, 5).mean, rtol=1e-8)
    assert model.check(t, method="euler").passed
    assert model.transform(0.5, 200, 5).sum() == pytest.approx(2) == model.pgf_transform(0.5, 1, 5)[0]
    assert (np.abs(model.roots(0.5)) < 1).all()
    assert model.settling_time(0.1, 5) == pytest.approx(
        model._stages.settling_time(0.1, model._twin("", 5)[1])
    )
    assert float(model.distance_to_steady_state(model.settling_time(0.1))) == pytest.approx(0.1, abs=1e-6)


def test_an_overload_never_settles():
    with pytest.raises(UnstableError):
        queue(3, Erlang(2, 1), 2).settling_time()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((stats.lognorm(1), 3), r"PhaseType\.fit.*up to 21 phases"),
        ((stats.lognorm(1), math.inf, 10), r"10 servers and a capacity.*PhaseType\.fit"),
        ((Deterministic(1), 3, 5), r"PhaseType\.fit"),
        ((Erlang(8, 1), 7), r"3,432 states a level, past the limit of 2,000.*up to 7 phases"),
        ((Erlang(10_000, 1), 500), "over 1e12 states"),
        ((Erlang(2, 1), 501), r"servers is 501.*math\.inf"),
        ((Erlang(2, 1), 0), "servers must be"),
        ((Erlang(2, 1), 3, 2), "capacity counts"),
    ],
)
def test_what_has_no_exact_solution_is_refused_with_the_cure(arguments, message):
    with pytest.raises(ValueError, match=message):
        queue(1, *arguments)


def test_questions_that_need_phases_say_so():
    for model in QUEUES["unlimited"], QUEUES["fixed"]:
        for question in (
            lambda q: q.first_passage(1, 3),
            lambda q: q.solve(1, method="euler"),
            lambda q: q.roots(1),
        ):
            with pytest.raises(ValueError, match=r"PhaseType\.fit"):
                question(model)
        with pytest.raises(ValueError, match="single server"):
            _ = model.simulate(1).workload
        with pytest.raises(ValueError, match="check times up to"):
            model.check(1e6)
        with pytest.raises(ValueError, match="fewer paths"):
            model.simulate(1e7)
    with pytest.raises(ValueError, match="no one arrives"):
        queue(0, CYCLIC, 2).busy_period(1)
    with pytest.raises(ValueError, match="digits"):
        QUEUES["phases"].solve(1, digits=20)
    with pytest.raises(ValueError, match=r"PhaseType\.fit"):
        replace(QUEUES["one"], capacity=3).waiting_cdf(1, 1)


def test_a_fit_converges_to_the_law():
    law, t = stats.lognorm(0.7), [1, 5]
    exact = queue(0.5, law, 1).solve(t, n_max=9).p
    gaps = [np.abs(queue(0.5, PhaseType.fit(law, m), 1).solve(t, n_max=9).p - exact).max() for m in (2, 6)]
    assert gaps[1] < 1e-3 < gaps[0]


@pytest.mark.parametrize(
    ("law", "empty"),
    [
        (Deterministic(1), [0.670320046036, 0.449328964117, 0.36341373239, 0.260111637895, 0.218369211622]),
        (
            stats.gamma(0.5, scale=2),
            [0.772812251863, 0.65750298913, 0.534596382198, 0.351649414669, 0.267361670587],
        ),
    ],
    ids=["fixed", "gamma"],
)
def test_one_server_has_the_reference_values(law, empty):
    np.testing.assert_allclose(
        queue(0.8, law, 1).solve([0.5, 1, 2, 7.3, 20]).p[:, 0], empty, rtol=0, atol=1e-9
    )
