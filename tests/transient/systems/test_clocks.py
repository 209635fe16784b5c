"""`CustomQueue`, and the models that are built on it."""

import itertools
import math
import pickle

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.transient.support import assert_close, assert_transforms_agree
from transient import (
    GIM1,
    MG1,
    MM1,
    Clock,
    CustomQueue,
    GIMc,
    InterruptedArrivalQueue,
    MarkovQueue,
    MergedLossSystem,
    MMc,
    PairedArrivalQueue,
    StartupQueue,
    UnstableError,
    WorkingVacationQueue,
)
from transient.laws import Deterministic, Empirical, Erlang, Exponential


def gamma(shape, mean):
    return scipy.stats.gamma(shape, scale=mean / shape)


def depart(n, phase):
    yield n - 1, "busy" if n > 1 else "idle", 1


def single_server(rate, law):
    return CustomQueue(
        ["idle", "busy"], lambda n, _: [(n + 1, "busy", rate)], [Clock(law, ["busy"], depart)], 2
    )


def three_clocks(service, vacation, repair, rate=0.3):
    def moves(n, phase):
        yield n + 1, "busy" if phase == "idle" else phase, rate
        if phase == "busy":
            yield n, "repair", 0.1

    def served(n, phase):
        yield n - 1, "vacation", 0.2
        yield n - 1, "busy" if n > 1 else "idle", 0.8

    def back(n, phase):
        yield n, "busy" if n else "idle", 1

    clocks = [
        Clock(service, ["busy"], served),
        Clock(vacation, ["vacation"], back),
        Clock(repair, ["repair"], back),
    ]
    return CustomQueue(["idle", "busy", "vacation", "repair"], moves, clocks, repeats_from=2)


def interrupted(_):
    def moves(n, phase):
        yield n - 1, phase, 1.0 * (n > 0)
        if phase == "on":
            yield from [(n + 1, "on", 0.3), (n + 3, "on", 0.2), (n, "off", 0.3)]
        else:
            yield n, "on", 0.4

    own = InterruptedArrivalQueue(
        arrival_rate=0.5, service_rate=1, off_rate=0.3, on_rate=0.4, batch={1: 0.6, 3: 0.4}
    )
    return own, CustomQueue(["on", "off"], moves, repeats_from=1)


def startup(law):
    def moves(n, phase):
        yield n + 1, phase, 0.7
        if phase == "idle" and n >= 3:
            yield n, "busy", 0.45

    own = StartupQueue(arrival_rate=0.7, service=law, threshold=3, startup_rate=0.45)
    return own, CustomQueue(["idle", "busy"], moves, [Clock(law, ["busy"], depart)], repeats_from=3)


def working_vacations(law):
    def moves(n, phase):
        if n > 0:
            yield n - 1, phase if n > 1 else "vacation", 0.5 if phase == "vacation" else 1.6
            if phase == "vacation":
                yield n, "regular", 0.3

    own = WorkingVacationQueue(
        interarrival=law, service_rate=1.6, vacation_service_rate=0.5, vacation_end_rate=0.3
    )
    arrival = Clock(law, ["vacation", "regular"], lambda n, phase: [(n + 1, phase, 1)])
    return own, CustomQueue(["vacation", "regular"], moves, [arrival], repeats_from=2)


def pairs(_):
    own = PairedArrivalQueue(single_rate=0.3, pair_rate=0.25, service_rate=1)
    return own, CustomQueue(own.phases, own._rules.moves, repeats_from=own._rules.repeats_from)


def merged_loss(law):
    def moves(n, phase):
        yield min(n + 1, 4), phase, 0.8
        yield n - 1, phase, 0.6 * n

    own = MergedLossSystem(interarrival=law, poisson_rate=0.8, service_rate=0.6, servers=4)
    return own, CustomQueue(
        ["one"], moves, [Clock(law, ["one"], lambda n, phase: [(min(n + 1, 4), phase, 1)])]
    )


PAPERS = [(interrupted, None), (pairs, None)] + [
    (system, law)
    for system in (startup, working_vacations, merged_loss)
    for law in (gamma(1.7, 1), Deterministic(1))
]


@pytest.mark.parametrize(("system", "law"), PAPERS)
@pytest.mark.parametrize("initial", [0, 4])
def test_the_rules_give_the_papers_transforms(system, law, initial):
    own, stated = system(law)
    s, z = np.array([1e-6, 0.02 + 0.3j, 2, 0.5 - 7j, 1 + 300j]), 0.4 - 0.7j
    for method, argument in (("transform", 30), ("pgf_transform", z)):
        found, expected = (getattr(queue, method)(s, argument, initial).T * s for queue in (stated, own))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(stated.steady_state(20).joint, own.steady_state(20).joint, rtol=0, atol=1e-10)
    found, expected = (queue.solve([0.4, 2, 9.5], initial, n_max=8) for queue in (stated, own))
    np.testing.assert_allclose(found.joint, expected.joint, rtol=0, atol=2 * found.tol)
    np.testing.assert_allclose(found.mean, expected.mean, rtol=0, atol=100 * found.tol)


def test_three_gamma_clocks():
    queue = three_clocks(gamma(1.5, 1), gamma(2.5, 1), gamma(0.8, 1.5))
    expected = [
        [
            [0.7970541096, 0.0, 0.0118664141, 0.0],
            [0.0, 0.1587450185, 0.0023203253, 0.0067723835],
            [0.0, 0.0196770559, 0.0002550701, 0.0012454989],
        ],
        [
            [0.6051618993, 0.0, 0.0309095327, 0.0],
            [0.0, 0.199764119, 0.0167098035, 0.0200086442],
            [0.0, 0.0635502267, 0.0065422702, 0.0128167259],
        ],
    ]
    for method in ("auto", "talbot"):
        solution = queue.solve([1, 10], n_max=2, method=method)
        np.testing.assert_allclose(solution.joint, expected, rtol=0, atol=2e-9)
    np.testing.assert_allclose(solution.mean, [0.2165374872, 0.5584655722], rtol=0, atol=3e-9)
    assert queue.check([1, 10]).passed
    assert_transforms_agree(queue, 3, "repair")


def test_gamma_arrivals_with_abandonment():
    def moves(n, phase):
        yield n - 1, phase, 0.5 * min(n, 2) + 0.1 * max(n - 2, 0)

    queue = CustomQueue(
        ["one"], moves, [Clock(gamma(1.5, 0.8), ["one"], lambda n, phase: [(n + 1, phase, 1)])]
    )
    expected = [
        [0.0177369733, 0.1014652214, 0.2217639443, 0.3107428646, 0.2310756872],
        [0.032355724, 0.0989749617, 0.1340119826, 0.1502612696, 0.1495019521],
    ]
    np.testing.assert_allclose(queue.solve([1, 10], 3, n_max=4).p, expected, rtol=0, atol=2e-9)
    np.testing.assert_allclose(queue.solve(2000, n_max=9).p, queue.steady_state(9).p, rtol=0, atol=2e-9)


@pytest.mark.parametrize(
    ("law", "end"), [(gamma(2.5, 1), 1e5), (Deterministic(1), 1e4), (scipy.stats.lomax(2.5, scale=1.5), 150)]
)
@pytest.mark.parametrize("rate", [0.9, 1.3])
def test_overload_and_long_horizons(law, end, rate):
    t = [50.5, end]
    found, expected = (
        queue.solve(t, 2, "busy", 40)
        for queue in (single_server(rate, law), MG1(arrival_rate=rate, service=law))
    )
    assert found.converged.all()
    np.testing.assert_allclose(found.p, expected.p, rtol=0, atol=2 * found.tol)
    np.testing.assert_allclose(found.mean, expected.mean, rtol=100 * found.tol)


@pytest.mark.parametrize("law", [gamma(2.5, 1), Deterministic(1)])
def test_the_questions_of_any_queue(law):
    stated, own, t = single_server(0.6, law), MG1(arrival_rate=0.6, service=law), [0.5, 2, 7.3]
    assert_close(stated.busy_period(t), own.busy_period(t).value, 2e-6)
    assert_close(stated.first_passage(t, 1, 4, "busy"), own.first_passage(t, 1, 4).value, 2e-6)
    assert_close(stated.distance_to_steady_state(t), own.distance_to_steady_state(t).value, 1e-5)
    assert stated.settling_time(0.05) == pytest.approx(own.settling_time(0.05), rel=1e-4)
    np.testing.assert_allclose(stated.roots(0.3 + 1j), own.roots(0.3 + 1j), atol=1e-12)
    level = stated.simulate(t, paths=20_000, rng=1).level
    np.testing.assert_allclose(level.mean(axis=0), own.solve(t).mean, atol=0.04)
    with pytest.raises(ValueError, match="waiting_cdf is offered for"):
        stated.waiting_cdf(1, 1)


def test_a_passage_upwards_with_a_fixed_service():
    """Level 2 is missed for as long as no one arrives during a service."""
    t = np.array([0.4, 1.0])
    assert_close(
        single_server(0.6, Deterministic(1)).first_passage(t, 2, 1, "busy"), -np.expm1(-0.6 * t), 1e-6
    )


def test_a_busy_period_that_a_ring_begins():
    law, t = gamma(1.5, 1), [0.3, 2, 9]
    stated = GIMc(interarrival=law, service_rate=1.4, servers=1)
    assert_close(stated.busy_period(t), GIM1(interarrival=law, service_rate=1.4).busy_period(t).value, 2e-9)


@settings(max_examples=12)
@given(st.lists(st.integers(1, 5), min_size=3, max_size=3), st.floats(0.1, 1.2), st.integers(0, 6))
def test_erlang_clocks_agree_with_the_chain_of_their_stages(stages, rate, initial):
    queue = three_clocks(*(Erlang(k, mean) for k, mean in zip(stages, (1, 0.7, 2), strict=True)), rate)
    assert queue.check([0.3, 4, 25], initial, "repair").passed


@pytest.mark.parametrize("capacity", [None, 7])
def test_gimc_with_poisson_arrivals_is_mmc(capacity):
    stated = GIMc(interarrival=Exponential(2), service_rate=0.8, servers=3, capacity=capacity)
    own = MMc(arrival_rate=2, service_rate=0.8, servers=3, capacity=capacity)
    np.testing.assert_allclose(
        stated.solve([1, 40], 5, n_max=7).p, own.solve([1, 40], 5, n_max=7).p, atol=2e-9
    )
    assert stated.load == pytest.approx(own.load)


@pytest.mark.parametrize(
    "queue",
    [
        GIMc(interarrival=gamma(0.7, 0.5), service_rate=0.8, servers=3),
        GIMc(interarrival=Empirical([0.2, 0.5, 1.1]), service_rate=0.5, servers=4, capacity=6),
        MG1(arrival_rate=0.3, service=gamma(2.5, 1), batch={1: 0.5, 4: 0.5}),
        MG1(arrival_rate=0.7, service=Deterministic(1), batch=3, capacity=7),
    ],
    ids=repr,
)
def test_the_models_built_on_rules_pass_their_check(queue):
    assert queue.check([0.45, 3, 12], 2).passed
    assert pickle.loads(pickle.dumps(queue)) == queue


def test_batches_have_the_classical_mean():
    """ρ + (λ²E[X]²E[S²] + λE[X(X-1)]E[S]) / 2(1 - ρ), for batches X."""
    queue = MG1(arrival_rate=0.3, service=gamma(2.5, 1), batch={1: 0.5, 4: 0.5})
    assert queue.steady_state().mean == pytest.approx(0.75 + (0.75**2 * 1.4 + 0.3 * 6) / 0.5)


def test_a_batch_fills_the_room_that_there_is():
    queue = MG1(arrival_rate=1, service=Deterministic(5), batch=4, capacity=3)
    np.testing.assert_allclose(queue.solve(2).p, [np.exp(-2), 0, 0, -np.expm1(-2)], atol=1e-6)


def test_one_place_loses_as_erlang_says_for_any_law():
    steady = MG1(arrival_rate=2, service=scipy.stats.lognorm(0.8), capacity=1).steady_state()
    assert steady.p[0] == pytest.approx(1 / (1 + 2 * np.exp(0.32)), abs=1e-10)


def test_an_overload_has_no_steady_state():
    with pytest.raises(UnstableError, match=r"load is 1\.2"):
        single_server(1.2, gamma(2.5, 1)).steady_state()


def stay(n, phase):
    yield n, phase, 1


@pytest.mark.parametrize(
    ("clocks", "message"),
    [
        (lambda: [Clock(Deterministic(1), ["a"], lambda n, p: [(n, p, 0.9)])], r"rings\(0, 'a'\) sum to 0.9"),
        (
            lambda: [Clock(Deterministic(1), ["a"], lambda n, p: [(n, "c", 1)])],
            r"rings\(0, 'a'\).*unknown phase",
        ),
        (
            lambda: [Clock(Deterministic(1), ["a"], lambda n, p: [(n - 1, p, 1)])],
            r"rings\(0, 'a'\).*negative level",
        ),
        (
            lambda: [Clock(Deterministic(1), ["a"], stay), Clock(Erlang(2, 1), ["b", "a"], stay)],
            "'a' has two clocks",
        ),
        (lambda: [Clock(Deterministic(1), ["c"], stay)], "unknown phase 'c'"),
        (lambda: [Clock(Deterministic(0), ["a"], stay)], "0"),
        (lambda: [Clock(Empirical([0, 0]), ["a"], stay)], "0"),
        (lambda: [Clock(2.0, ["a"], stay)], "law"),
        (lambda: [Clock(Deterministic(1), ["a"], None)], "rings must be a function"),
        (lambda: Clock(Deterministic(1), ["a"], stay), "clocks must be a list"),
    ],
)
def test_bad_clocks_are_refused(clocks, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CustomQueue(["a", "b"], lambda n, phase: [(n + 1, phase, 1)], clocks(), repeats_from=1)


def test_a_state_without_sense_is_refused_once_it_can_be_reached():
    with pytest.raises(ValueError, match=r"rings\(0, 'busy'\).*negative level"):
        single_server(0.5, Deterministic(1)).solve(1, 0, "busy")


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (lambda n, p: [(n - 1, p, n)], "do not repeat"),
        (lambda n, p: [(max(n - 3, 0), p, 1)], r"do not repeat.*moves\(4, 'up'\)"),
        (lambda n, p: [(k, p, 1) for k in range(n)], "do not repeat"),
        (lambda n, p: [(n - 2, p, 1)] * (n > 0), r"moves\(1, 'up'\).*negative level"),
    ],
)
def test_rules_that_never_climb_are_refused_from_a_start_above(moves, message):
    with pytest.raises(ValueError, match=message):
        MarkovQueue(phases=["up"], moves=moves, repeats_from=1).solve(1, initial=5)


@pytest.mark.parametrize("cycle", ["phases", "levels"])
def test_a_cycle_of_regular_clocks_keeps_ringing(cycle):
    """Five clocks in a ring, or one that counts five levels down and refills them."""
    law, t = Erlang(40, mean=1), 550.3
    if cycle == "phases":
        clocks = [Clock(law, [i], lambda n, i: [(max(n - 1, 0), (i + 1) % 5, 1)]) for i in range(5)]
        queue = CustomQueue(range(5), lambda n, i: [(n + 1, i, 0.1)], clocks, repeats_from=1)
    else:
        clock = Clock(law, [0], lambda n, i: [(n - 1 if n else 4, 0, 1)])
        queue = CustomQueue([0], lambda n, i: [(n + 1, i, 0.001)], [clock], repeats_from=4)
    inverted, swept = (queue.solve(t, n_max=5, method=method) for method in ("euler", "uniformisation"))
    assert np.abs(swept.joint - queue.steady_state(5).joint).max() > 1e-7
    assert inverted.converged
    assert np.abs(inverted.joint - swept.joint).max() < 1e-9


@pytest.mark.parametrize("phase", ["busy", "vacation"])
def test_a_fixed_clock_beside_a_smooth_one(phase):
    """From a service the curves jump, and from a vacation they do not."""
    queue = three_clocks(Deterministic(1), gamma(2.5, 2), Exponential(1))
    check = queue.check([1, 2.4, 12], 3, phase)
    assert check.reference == "ode"
    assert check.max_difference < 1e-6


def test_the_steady_state_with_a_long_tail_of_interarrival_times():
    model = {"interarrival": scipy.stats.lognorm(1), "service_rate": 0.8}
    ruled, paper = GIMc(**model, servers=1).steady_state(30), GIM1(**model).steady_state(30)
    assert np.abs(ruled.p - paper.p).max() < 1e-12
    assert ruled.mean == pytest.approx(paper.mean, rel=1e-10)


@pytest.mark.parametrize(("rate", "t"), [(0.5, 30), (3, 200)], ids=["seldom full", "full"])
def test_a_large_capacity_is_cut_only_while_it_is_far(rate, t):
    queue = MG1(arrival_rate=rate, service=Erlang(40, mean=1), capacity=150)
    inverted, swept = (queue.solve(t, method=method) for method in ("euler", "uniformisation"))
    assert np.abs(inverted.joint - swept.joint).max() < 1e-9


def test_an_endless_ring_is_refused_at_its_first_state():
    calls = []

    def rings(n, phase):
        calls.append(n)
        return itertools.repeat((n, phase, 0))

    with pytest.raises(ValueError, match=r"rings\(0, 'on'\) yields more than"):
        CustomQueue(["on"], lambda n, phase: [], [Clock(Deterministic(1), ["on"], rings)])
    assert calls == [0]


def test_the_steady_state_of_a_general_service_with_abandonment():
    def moves(n, phase):
        yield n + 1, "busy", 1
        yield max(n - 1, 0), phase, 0.3 * max(n - 1, 0)

    queue = CustomQueue(["idle", "busy"], moves, [Clock(gamma(1.5, 1.5), ["busy"], depart)])
    steady = queue.steady_state()
    # Those who arrive are served or give up.
    busy = 1 - steady.p[0]
    assert busy / 1.5 + 0.3 * (steady.mean - busy) == pytest.approx(1, abs=1e-10)


def _wearing(life, phases=("up",)):
    """A server that works for the time `life`, through any of its `phases`, and is then repaired."""

    def moves(n, phase):
        yield n + 1, phase, 1
        if phase == "down":
            yield n, "up", 0.5
        else:
            yield n - 1, phase, 1.5 * (n > 0)
            yield from ((n, other, 0.3) for other in phases if other != phase)

    fails = Clock(life, phases, lambda n, phase: [(n, "down", 1)])
    return CustomQueue([*phases, "down"], moves, [fails], repeats_from=1)


def test_a_long_clock_over_a_busy_queue_is_solved_in_time():
    t = [0, 7, 20, 26]
    fixed = _wearing(Deterministic(20)).solve(t, initial=3)
    assert fixed.method == "ode"
    assert fixed.converged.all()
    plain = MM1(arrival_rate=1, service_rate=1.5).solve(t[:3], initial=3, n_max=9)
    assert fixed.p[:3, :10] == pytest.approx(plain.p, abs=1e-7)
    assert fixed.joint[:, :, 1].sum(axis=1) == pytest.approx([0, 0, 1, math.exp(-3)], abs=1e-6)

    general = _wearing(scipy.stats.gamma(3 + 1e-10, scale=3)).solve(t, n_max=5)
    staged = _wearing(Erlang(3, mean=9)).solve(t, n_max=5)
    assert general.method == "ode"
    assert general.joint == pytest.approx(staged.joint, abs=2e-9)
    assert general.mean == pytest.approx(staged.mean, abs=1e-6)


def test_repeating_rules_whose_series_grows_too_wide_are_cut():
    laws = scipy.stats.gamma(2 + 1e-10, scale=0.4), Erlang(2, mean=0.8)
    general, staged = (_wearing(law, ("up", "slow", "fast")).transform(0.2, 3) for law in laws)
    assert general == pytest.approx(staged, abs=1e-8)


def test_a_fixed_clock_that_lasts_for_many_moves_is_solved_in_time():
    call = Clock(Deterministic(15), ["running"], lambda n, phase: [(max(n - 40, 0), phase, 1)])
    bus = CustomQueue(["running"], lambda n, phase: [(n + 1, phase, 2)], [call], repeats_from=40)
    solution, found = bus.solve([15, 19], n_max=30), scipy.stats.poisson(30)
    left = np.append(found.cdf(40), found.pmf(np.arange(41, 71)))
    assert solution.method == "ode"
    assert solution.p[0] == pytest.approx(left, abs=1e-7)
    assert solution.p[1] == pytest.approx(
        np.convolve(left, scipy.stats.poisson.pmf(range(31), 8))[:31], abs=1e-7
    )


def test_batches_whose_longest_is_rare():
    queue = MG1(arrival_rate=0.2, service=Erlang(8, mean=1), batch=scipy.stats.geom(0.25))
    inverted, swept = (queue.solve(2, n_max=200, method=method) for method in ("euler", "uniformisation"))
    assert np.abs(inverted.joint - swept.joint).max() < 1e-9
    # The classical mean, with E[X] = 4, E[X(X - 1)] = 24 and E[S²] = 1.4.
    steady = MG1(arrival_rate=0.2, service=gamma(2.5, 1), batch=queue.batch).steady_state()
    assert steady.mean == pytest.approx(0.8 + (0.8**2 * 1.4 + 0.2 * 24) / 0.4, rel=1e-10)
