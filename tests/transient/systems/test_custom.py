import math
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from inversion import AccuracyWarning
from tests.transient.support import assert_matches_ode, assert_transforms_agree
from transient import (
    MM1,
    InterruptedArrivalQueue,
    MarkovQueue,
    MergedLossSystem,
    MMc,
    PairedArrivalQueue,
    StartupQueue,
    UnstableError,
    WorkingVacationQueue,
)
from transient.engines.rules import blocks
from transient.laws import Erlang, Exponential
from transient.model.chain import Chain


def random_queue(seed):
    """Up to 8 phases, jumps of up to 3 levels each way, some to fixed levels, and free moves at the foot."""
    rng = np.random.default_rng(seed)
    count, edge, (up, down) = int(rng.integers(1, 9)), int(rng.integers(3, 9)), rng.integers(0, 4, 2)

    def draw(low, high, size):
        return [(rng.integers(low, high + 1), rng.integers(count), rng.exponential(0.5)) for _ in range(size)]

    jumps = [draw(-down, up, rng.integers(1, 6)) for _ in range(count)]
    fixed = [draw(0, 11, int(rng.random() < 0.2)) for _ in range(count)]
    lower = [[draw(0, 13, 3) for _ in range(count)] for _ in range(edge)]

    def moves(n, phase):
        if n < edge:
            return lower[n][phase]
        return [(n + int(jump), to, rate) for jump, to, rate in jumps[phase]] + fixed[phase]

    return MarkovQueue(phases=range(count), moves=moves, repeats_from=edge)


def single_server(arrival, service, disaster=0.0, capacity=math.inf):
    def moves(n, phase):
        return [
            (n + 1, phase, arrival * (n < capacity)),
            (n - 1, phase, service * (n > 0)),
            (0, phase, disaster),
        ]

    return moves


def one_phase(moves, repeats_from=1):
    return MarkovQueue(phases=["up"], moves=moves, repeats_from=repeats_from)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), initial=st.sampled_from([0, 5, 30]))
def test_random_rules_match_the_forward_equations(seed, initial):
    queue = random_queue(seed)
    assert_matches_ode(queue, [0, 1e-15, 2, 6], initial)
    assert_transforms_agree(queue, initial)
    if queue._stable:
        steady = queue.steady_state(40)
        np.testing.assert_allclose(1e-13 * queue.transform(1e-13, 40), steady.joint, rtol=0, atol=1e-7)


def interrupted(n, phase):
    yield n - 1, phase, 1.5 * (n > 0)
    if phase == "on":
        yield from [(n + 1, "on", 0.6), (n + 3, "on", 0.4), (n, "off", 0.7)]
    else:
        yield n, "on", 0.4


def startup(n, phase):
    yield n + 1, phase, 0.7
    if phase == "idle" and n >= 4:
        yield n, "busy", 0.45
    if phase == "busy" and n:
        yield n - 1, "busy" if n > 1 else "idle", 1.0


def vacation(n, phase):
    yield n + 1, phase, 0.8
    if n:
        yield n - 1, phase if n > 1 else "vacation", 0.3 if phase == "vacation" else 1.2
        yield n, "regular", 0.5


def from_rules(queue):
    return lambda n, phase: queue._rules.moves(n, phase)


PAIRED = PairedArrivalQueue(single_rate=0.4, pair_rate=0.3, service_rate=1.5)
REWRITTEN = [
    (
        InterruptedArrivalQueue(
            arrival_rate=1, service_rate=1.5, off_rate=0.7, on_rate=0.4, batch={1: 0.6, 3: 0.4}
        ),
        interrupted,
        1,
    ),
    (StartupQueue(arrival_rate=0.7, service=Exponential(1), threshold=4, startup_rate=0.45), startup, 4),
    (
        WorkingVacationQueue(
            interarrival=Exponential(0.8), service_rate=1.2, vacation_service_rate=0.3, vacation_end_rate=0.5
        ),
        vacation,
        2,
    ),
    (PAIRED, from_rules(PAIRED), PAIRED._rules.repeats_from),
    (
        MergedLossSystem(interarrival=Exponential(2), poisson_rate=1, service_rate=0.7, servers=5),
        lambda n, phase: [(n + 1, phase, 3 * (n < 5)), (n - 1, phase, 0.7 * min(n, 5))],
        5,
    ),
    (
        MMc(arrival_rate=2, service_rate=1, servers=3),
        lambda n, phase: [(n + 1, phase, 2), (n - 1, phase, min(n, 3))],
        3,
    ),
]


@pytest.mark.parametrize(("model", "moves", "edge"), REWRITTEN, ids=[type(x[0]).__name__ for x in REWRITTEN])
def test_built_in_models_as_rules_match_their_formulas(model, moves, edge):
    queue = MarkovQueue(phases=model.phases, moves=moves, repeats_from=edge)
    s = np.array([1e-6, 0.3 + 2j, 50])
    np.testing.assert_allclose(queue.transform(s, 12, 2), model.transform(s, 12, 2), rtol=1e-10, atol=1e-15)
    ours, theirs = queue.solve([0.5, 30], 2, n_max=12), model.solve([0.5, 30], 2, n_max=12)
    np.testing.assert_allclose(ours.joint, theirs.joint, rtol=0, atol=1e-9)
    np.testing.assert_allclose(ours.variance, theirs.variance, rtol=1e-7)
    ours, theirs = queue.steady_state(12), model.steady_state(12)
    np.testing.assert_allclose(ours.joint, theirs.joint, rtol=0, atol=1e-13)
    assert (ours.mean, ours.variance) == pytest.approx((theirs.mean, theirs.variance), rel=1e-11)


def test_roots_and_the_left_half_plane_match_the_paper():
    model, moves, edge = REWRITTEN[0]
    queue, s = MarkovQueue(phases=model.phases, moves=moves, repeats_from=edge), np.array([0.4 + 1j, -1 + 4j])
    assert queue.load == pytest.approx(model.load)
    np.testing.assert_allclose(np.sort_complex(queue.roots(s)), np.sort_complex(model.roots(s)), rtol=1e-10)
    np.testing.assert_allclose(queue.transform(s, 9, 6), model.transform(s, 9, 6), rtol=1e-9)
    start = np.eye(14)[12].reshape(7, 2)
    np.testing.assert_allclose(queue._moments(s, start), model._moments(s, start), rtol=1e-9)


def test_talbot_converges_with_disasters():
    queue = one_phase(single_server(2, 1.5, 0.5))
    contour = queue.solve([0.5, 5], 4, n_max=9, method="talbot")
    np.testing.assert_allclose(contour.p, queue.solve([0.5, 5], 4, n_max=9, method="ode").p, atol=1e-9)


def test_the_solver_takes_a_chain_with_stages():
    model = StartupQueue(arrival_rate=0.7, service=Erlang(3, 1), threshold=3, startup_rate=2)
    chain, s, start = Chain(model._rules), np.array([0.2 + 1j]), np.eye(42)[41].reshape(21, 2)
    states = blocks.transform(chain, s, chain.expand(start), 30)[..., 0]
    np.testing.assert_allclose(
        chain.collapse(states), model.transform(s[0], 30, start), rtol=1e-9, atol=1e-16
    )


def test_load_one_with_phases_a_million_times_faster():
    def moves(n, phase):
        return [*single_server(1, 1)(n, phase), (n, (phase + 1) % 3, 1e6 * (phase + 1))]

    queue, t, n = MarkovQueue(phases=range(3), moves=moves, repeats_from=1), np.array([1, 1e6]), np.arange(9)
    expected = special.ive(n, 2 * t[:, None]) + special.ive(n + 1, 2 * t[:, None])
    solution = queue.solve(t, n_max=8)
    np.testing.assert_allclose(solution.p, expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(solution.mean, MM1(arrival_rate=1, service_rate=1).solve(t).mean, rtol=1e-9)
    assert queue.load == 1
    with pytest.raises(UnstableError):
        queue.steady_state()


def test_a_long_regular_cycle_keeps_ringing():
    queue = one_phase(lambda n, phase: [(n + 1 if n < 299 else 0, phase, 1)], 299)
    t = np.array([3000.0, 9000, 9150])
    expected = stats.poisson.pmf(300 * np.arange(60), t[:, None]).sum(axis=1)
    np.testing.assert_allclose(queue.solve(t, n_max=0).p[:, 0], expected, rtol=0, atol=1e-9)


def test_a_backlog_of_a_thousand():
    queue = MarkovQueue(phases=["on", "off"], moves=interrupted, repeats_from=1)
    ours, theirs = (model.solve([300, 1200], 1000, n_max=1100) for model in (queue, REWRITTEN[0][0]))
    np.testing.assert_allclose(ours.joint, theirs.joint, rtol=0, atol=1e-9)


def test_a_capacity_gives_a_steady_state_in_overload():
    queue = one_phase(single_server(10, 1, capacity=1500), 1500)
    assert queue.steady_state().p[1500] == pytest.approx(0.9, rel=1e-12)
    assert_matches_ode(queue, [3, 10], initial=1510)


@pytest.mark.parametrize("leap", [0, 1e-7])
def test_levels_out_of_reach_are_passed_over_without_loss(leap):
    def moves(n, phase):
        return [*single_server(1, 2, capacity=900)(n, phase), (850, phase, leap * (n == 3))]

    queue, s = one_phase(moves, 900), np.array([1e-3 + 1j, 4])
    np.testing.assert_allclose(queue.transform(s, 30), queue.transform(s, 900)[:, :31], rtol=1e-13)
    assert_matches_ode(queue, [1, 50], n_max=30)


@pytest.mark.parametrize("edge", [6, 7])
def test_rules_need_not_make_sense_above_a_capacity(edge):
    machines = one_phase(lambda n, phase: [(n + 1, phase, 6 - n), (n - 1, phase, 2 * n)], edge)
    down = -math.expm1(-3 * 0.4) / 3
    np.testing.assert_allclose(machines.solve(0.4).p, stats.binom.pmf(range(7), 6, down), rtol=0, atol=1e-9)
    assert machines.steady_state().mean == pytest.approx(2)
    with pytest.raises(ValueError, match="at most 6"):
        machines.solve(1, initial=7)


def test_a_fixed_target_may_lie_far_above_the_rest():
    queue = one_phase(lambda n, phase: [(15_000, phase, 1)], 0)
    assert queue._rules.moves(10**6, "up") == ((15_000, "up", 1),)


def test_a_queue_that_never_moves():
    assert one_phase(lambda n, phase: [], 0).solve(1, 2).p == pytest.approx([0, 0, 1], abs=1e-9)


@pytest.mark.parametrize("chance", [1, 1e-13])
def test_the_moments_are_right_far_from_the_steady_state(chance):
    t, queue = 1e6, two_regimes(5, 0.5, 1e-25)
    with warnings.catch_warnings(
        action="ignore", category=AccuracyWarning
    ):  # the variance is tiny beside mean²
        solution = queue.solve(t, [[chance, 1 - chance]], n_max=5)
        mean, variance = solution.mean, solution.variance
    far = 4 * t + 0.25
    assert mean == pytest.approx(chance * far + 1 - chance, rel=1e-9)
    assert variance == pytest.approx((1 - chance) * (2 + chance * (far - 1) ** 2) + chance * 6 * t, rel=1e-4)


def test_disasters_give_a_steady_state_in_overload():
    queue, ratio = one_phase(single_server(2, 1.5, 0.5)), 2 / 3
    assert queue.load == pytest.approx(4 / 3)
    np.testing.assert_allclose(queue.steady_state(20).p, (1 - ratio) * ratio ** np.arange(21), rtol=1e-13)


def test_two_wells_too_deep_for_floating_point_share_the_steady_state():
    def moves(n, phase):
        return [
            (n + 1, phase, (1 if n < 400 else 10) * (n < 800)),
            (n - 1, phase, (10 if n <= 400 else 1) * (n > 0)),
        ]

    steady = one_phase(moves, 800).steady_state()
    assert (steady.p[0], steady.p[800]) == pytest.approx((0.45, 0.45), rel=1e-10)


def two_regimes(first, second, switch):
    def moves(n, phase):
        return [*single_server(first if phase == "a" else second, 1)(n, phase), (n, "b", switch)]

    return MarkovQueue(phases=["a", "b"], moves=moves, repeats_from=1)


@pytest.mark.parametrize(("first", "second", "switch"), [(5, 0.5, 0.1), (0.5, 5, 0)])
def test_a_phase_that_is_left_or_never_reached_does_not_count(first, second, switch):
    queue = two_regimes(first, second, switch)
    assert queue.load == 0.5
    assert queue.steady_state().mean == pytest.approx(1, rel=1e-12)


def test_an_overloaded_phase_that_is_never_left_is_unstable():
    with pytest.raises(UnstableError, match="load is 5"):
        two_regimes(0.5, 5, 1e-6).steady_state()


@pytest.mark.parametrize(
    "moves",
    [
        lambda n, phase: [(0, "b", 1), (0, "c", 1)] if phase == "a" else [],
        lambda n, phase: [(n + 1, "a", 1), (n, "b", 1)] if phase == "a" else [],
    ],
)
def test_several_traps_leave_no_single_steady_state(moves):
    with pytest.raises(UnstableError, match="no single steady state"):
        MarkovQueue(phases=["a", "b", "c"], moves=moves, repeats_from=0).steady_state()


def test_a_lambda_is_pickled_as_its_table():
    queue = one_phase(lambda n, phase: single_server(1, 2)(n, phase))
    copy = pickle.loads(pickle.dumps(queue))
    assert copy == queue
    assert hash(copy) == hash(queue)
    np.testing.assert_array_equal(copy.solve(1).p, queue.solve(1).p)
    assert replace(copy, repeats_from=3).load == 0.5


def test_rules_may_be_written_with_numpy():
    queue = one_phase(lambda n, p: [(np.int64(n + 1), p, 1), (n - 1, p, np.where(n > 0, 2.0, 0.0))])
    assert queue.steady_state().mean == pytest.approx(1)


def test_the_rules_are_read_once():
    rates = [1.0]
    queue = one_phase(lambda n, phase: single_server(rates[0], 2)(n, phase))
    rates[0] = 9.0
    assert queue.load == 0.5


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (single_server(1, 2, capacity=500), r"do not repeat.*moves\(500, 'up'\)"),
        (single_server(1, 2, capacity=7777), r"do not repeat.*moves\(7777, 'up'\)"),
        (single_server(1, 2, capacity=3_456_789), r"do not repeat.*moves\(3456789, 'up'\)"),
        (lambda n, p: [(n + 1, p, 1), (n - 1, p, n)], r"do not repeat.*moves\(2, 'up'\)"),
        (lambda n, p: [(n + 1, p, 1 + (n == 37))], r"do not repeat.*moves\(37, 'up'\)"),
        (lambda n, p: [(n + 1, p, 1 + n % 2)], r"do not repeat.*moves\(2, 'up'\)"),
        (lambda n, p: [(n + 1, p, 1), (n // 2, p, 1)], "do not repeat"),
        (lambda n, p: [(n + 1, p, 2.0**n)], "do not repeat"),
        (lambda n, p: [(2 * n + 1, p, 1)], "do not repeat"),
        (lambda n, p: [(n - 1, p, 1)], r"moves\(0, 'up'\).*negative level"),
        (lambda n, p: [(n + 0.5, p, 1)], r"moves\(0, 'up'\).*whole number"),
        (lambda n, p: [(n + 1, p, -1 if n == 9 else 1)], r"moves\(9, 'up'\).*negative rate"),
        (lambda n, p: [(n + 1, p, math.nan)], r"moves\(0, 'up'\).*not finite"),
        (lambda n, p: [(n + 1, "Up", 1)], r"moves\(0, 'up'\).*unknown phase 'Up'"),
        (lambda n, p: [(n + 1, np.arange(2), 1)], r"moves\(0, 'up'\).*unknown phase"),
        (lambda n, p: [(n + 1, 1)], r"moves\(0, 'up'\).*triple"),
        (lambda n, p: (n + 1, p, 1), r"moves\(0, 'up'\).*triple"),
        (lambda n, p: [(n + 1, 1, p)], r"moves\(0, 'up'\).*numbers"),
        (lambda n, p: 3, r"moves\(0, 'up'\) must yield"),
        ({}, "moves must be a function"),
    ],
)
def test_bad_rules_are_refused_with_the_state(moves, message):
    with pytest.raises((ValueError, TypeError), match=message):
        one_phase(moves)


@pytest.mark.parametrize("phases", ["up", [], ["a", "a"], {"a", "b"}, [[]], 2])
def test_bad_phases_are_refused(phases):
    with pytest.raises((ValueError, TypeError), match="phases must"):
        MarkovQueue(phases=phases, moves=single_server(1, 2), repeats_from=1)


@pytest.mark.parametrize("rate", [1e-3, 0.1])
def test_the_forward_equations_take_a_jump_that_the_transform_refuses(rate):
    def moves(n, phase):
        yield n + 513, phase, rate
        yield max(n - 1, 0), phase, min(n, 1)

    queue = MarkovQueue(phases=["open"], moves=moves, repeats_from=1)
    with pytest.raises(ValueError, match="method='ode'"):
        queue.solve(1, method="euler")
    for method in "ode", "auto":
        assert queue.solve(1, n_max=0, method=method).p[0] == pytest.approx(np.exp(-rate), abs=1e-9)
