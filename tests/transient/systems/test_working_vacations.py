import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from tests.transient.support import (
    assert_matches_ode,
    assert_matches_reference,
    assert_transforms_agree,
    reference_cases,
)
from tests.transient.systems.renewal_support import in_time, in_transform, random_law, random_start
from transient import GIM1, UnstableError, WorkingVacationQueue
from transient.laws import Deterministic, Empirical, Erlang, Exponential, HyperExponential

ERLANG = Erlang(2, mean=1)
BURSTY = HyperExponential([0.9, 0.1], [9, 1 / 9])


def vacations(law, regular, vacation, end):
    return WorkingVacationQueue(
        interarrival=law, service_rate=regular, vacation_service_rate=vacation, vacation_end_rate=end
    )


PAPER = vacations(Erlang(3, mean=1 / 0.9), 1.3, 0.5, 0.35)
EQUAL_ROOTS = vacations(Exponential(1), 2, 1, 0.5)  # r_1 = r_0 = 1/2 at s = 0
EDGES = {
    "equal roots": EQUAL_ROOTS,
    "nearly equal roots": vacations(Exponential(1), 2, 1, 0.5 + 1e-9),
    "no service on vacation": vacations(ERLANG, 1.5, 0, 0.4),
    "the same rate": vacations(ERLANG, 1.5, 1.5, 0.4),
    "faster on vacation": vacations(BURSTY, 1.2, 5, 0.1),
    "end rate is the gain in rate": vacations(ERLANG, 2, 1, 1),
    "end rate is twice the gain": vacations(ERLANG, 2, 1, 2),
    "long vacations": vacations(ERLANG, 2, 0.3, 1e-7),
    "short vacations": vacations(ERLANG, 2, 0.3, 1e6),
    "load 1": vacations(ERLANG, 1, 0.5, 0.3),
    "overload": vacations(BURSTY, 0.5, 0, 2),
}


def matrices(queue, levels):
    """The generator between arrivals and the matrix of an arrival, on the states 2·level + phase."""
    generator = np.zeros((2 * levels, 2 * levels))
    for i in range(2, 2 * levels, 2):
        generator[i, i - 2], generator[i, i + 1] = queue.vacation_service_rate, queue.vacation_end_rate
        generator[i + 1, i - 1 if i > 2 else 0] = queue.service_rate
    return generator - np.diag(generator.sum(axis=1)), np.eye(2 * levels, k=2)


def paper_symbols(queue, s=0.0):
    """r_1, r_0 and k, by plain iteration."""
    fast, slow, end = queue.service_rate, queue.vacation_service_rate, queue.vacation_end_rate
    r1 = r0 = 0.0
    for _ in range(400):
        r1, r0 = queue.interarrival.transform([s + end + slow * (1 - r1), s + fast * (1 - r0)])
    return r1, r0, end / ((fast - slow) * (1 - r1) - end)


@pytest.mark.parametrize("case", reference_cases("WorkingVacationQueue"))
def test_stored_cases(case):
    assert_matches_reference(case)


@pytest.mark.parametrize("seed", range(12))
def test_random_cases_match_the_forward_equations(seed):
    rng = np.random.default_rng(seed)
    queue = vacations(random_law(rng, 1.0), rng.uniform(0.6, 3), rng.uniform(0, 3), 10 ** rng.uniform(-2, 1))
    start = random_start(rng, int(rng.integers(1, 14)), 2)
    assert_matches_ode(queue, [0, 0.2, 3, 40], start, talbot=True)
    assert_transforms_agree(queue, start)


@pytest.mark.parametrize("queue", EDGES.values(), ids=EDGES)
@pytest.mark.parametrize(("level", "phase"), [(0, None), (9, "vacation"), (1, "regular")])
def test_edge_cases_match_the_forward_equations(queue, level, phase):
    assert_matches_ode(queue, [1e-15, 0.5, 20], level, phase)


def test_a_backlog_of_a_thousand():
    queue, t = vacations(ERLANG, 40, 20, 0.1), [10, 30]
    expected = queue.solve(t, 1000, n_max=1050, method="ode", tol=3e-10)
    np.testing.assert_allclose(queue.solve(t, 1000, n_max=1050).joint, expected.joint, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "queue",
    [
        PAPER,
        EQUAL_ROOTS,
        EDGES["short vacations"],
        vacations(stats.lognorm(0.8), 1, 0, 0.2),
        GIM1(interarrival=stats.weibull_min(0.7), service_rate=1.5),
    ],
)
def test_a_million_service_times_reach_the_steady_state(queue):
    solution, steady = queue.solve(1e6, 5, n_max=40), queue.steady_state(40)
    np.testing.assert_allclose(solution.joint, steady.joint, rtol=0, atol=1e-9)
    np.testing.assert_allclose([solution.mean, solution.variance], [steady.mean, steady.variance], rtol=1e-7)


def test_at_load_one_the_level_is_a_reflected_brownian_motion():
    solution = vacations(ERLANG, 1, 0.5, 0.3).solve(1e6, n_max=5)
    assert solution.converged
    assert solution.mean == pytest.approx(np.sqrt(2 * 1.5e6 / np.pi), rel=3e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    scaled = vacations(Erlang(3, mean=unit / 0.9), 1.3 / unit, 0.5 / unit, 0.35 / unit)
    expected = PAPER.solve([1, 30], 6, n_max=20).joint
    np.testing.assert_allclose(scaled.solve([unit, 30 * unit], 6, n_max=20).joint, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("law", "ticks", "tick"),
    [
        (Deterministic(1), [1], 1),
        (Empirical([0.5, 1, 1, 2]), [1, 2, 2, 4], 0.5),
        (Empirical([0, 1, 1, 1, 1.5, 1.5, 1.5, 1.5]), [0, 2, 2, 2, 3, 3, 3, 3], 0.5),
    ],
)
@pytest.mark.parametrize(("level", "phase", "slow"), [(0, 0, 0.5), (6, 0, 0), (4, 1, 2)])
def test_few_valued_laws_match_matrix_exponentials_between_and_at_arrivals(
    law, ticks, tick, level, phase, slow
):
    queue, t = vacations(law, 1.3, slow, 0.35), [0.25, 1, 1.25, 2, 3, 7.75, 12]
    expected = in_time(*matrices(queue, 50), np.eye(100)[2 * level + phase], ticks, tick, t)
    solution = queue.solve(t, level, queue.phases[phase], n_max=30)
    assert solution.converged.all()
    assert (np.abs(solution.joint.reshape(7, -1) - expected[:, :62]).max(axis=1) <= solution.error).all()
    np.testing.assert_allclose(solution.mean, expected @ (np.arange(100) // 2), atol=1e-5)


@pytest.mark.parametrize("law", [stats.lognorm(1), stats.pareto(1.5, scale=0.4), stats.uniform(0.5, 1)])
def test_general_laws_match_quadrature(law):
    queue, s = vacations(law, 1.3, 0.2, 0.35), 1 + 0.7j
    expected = in_transform(*matrices(queue, 24), np.eye(48)[10], law, s, min(law.support()[1], 36))
    np.testing.assert_allclose(queue.transform(s, 8, 5).ravel(), expected[:18], rtol=0, atol=1e-11)


def test_the_transform_from_empty_is_the_closed_form():
    s, n = 0.3 + 0.8j, np.arange(1, 30)
    (r1, r0, k), arrival = paper_symbols(PAPER, s), PAPER.interarrival.transform(s)
    u = arrival / (1 - arrival) / (1 / (1 - r1) + k * (1 / (1 - r1) - 1 / (1 - r0)))
    vacation = u * (1 - r1) * r1 ** (n - 1) / (s + 0.35 + 0.5 * (1 - r1))
    regular = k * (vacation - u * (1 - r0) * r0 ** (n - 1) / (s + 1.3 * (1 - r0)))
    np.testing.assert_allclose(PAPER.roots(s), [r1, r0], rtol=1e-13)
    np.testing.assert_allclose(PAPER.transform(s, 29)[1:], np.c_[vacation, regular], rtol=1e-11)


def test_arrivals_see_the_papers_distribution():
    (r1, r0, k), n = paper_symbols(PAPER), np.arange(41)
    empty = (1 - r1) / (1 + k * (r1 - r0) / (1 - r0))
    seen = PAPER.seen_by_arrivals(40)
    np.testing.assert_allclose(seen.joint, empty * np.c_[r1**n, k * (r1**n - r0**n)], rtol=1e-11)
    assert PAPER.arrival_shares().vacation == pytest.approx(empty / (1 - r1), rel=1e-13)


def test_the_mean_needs_its_bracket_moved():
    (r1, r0, k), seen = paper_symbols(PAPER), PAPER.seen_by_arrivals()
    first, second = (1 + k) * r1 / (1 - r1) ** 2, k * r0 / (1 - r0) ** 2
    assert seen.mean == pytest.approx(2.588174658, abs=1e-9)
    assert seen.mean == pytest.approx(seen.p[0] * (first - second), rel=1e-11)
    assert seen.p[0] * first - second == pytest.approx(739.98, abs=0.005)  # closed after the first term


def test_the_regular_share_needs_the_factor_p00():
    (r1, r0, k), share = paper_symbols(PAPER), PAPER.arrival_shares().regular
    printed = k * (r1 - r0) / ((1 - r1) * (1 - r0))
    assert share == pytest.approx(0.5622794489, abs=1e-10)
    assert printed == pytest.approx(2.9458, abs=5e-5)
    assert printed * PAPER.seen_by_arrivals().p[0] == pytest.approx(share, rel=1e-11)


def test_b_k_has_the_regular_rate_in_its_exponential():
    def total(rate_in_exponential):
        def term(y):  # the sum over k of e^{-rate·y} (μ_0 y)^k/k!
            return np.exp((1.3 - rate_in_exponential) * y) * stats.gamma.pdf(y, 3, scale=1 / 2.7)

        return integrate.quad(term, 0, 60)[0]

    assert total(1.3) == pytest.approx(1)
    assert total(0.5) == pytest.approx(2.8697, abs=5e-5)


def test_p10_cannot_stand_for_p00():
    # An arrival finds (1, vacation) if the last found (n, vacation), n were served, and the vacation went on.
    p, n = PAPER.seen_by_arrivals(60).joint[:, 0], np.arange(61)
    served = stats.nbinom.pmf(n, 3, 3.05 / 3.55) * (2.7 / 3.05) ** 3
    assert p @ served == pytest.approx(p[1], rel=1e-12)
    assert p[:2] == pytest.approx([0.1909, 0.1076], abs=5e-5)
    assert np.r_[p[1], p[1:]] @ served == pytest.approx(0.0710, abs=5e-5)


def test_equal_roots_give_the_limit_of_the_papers_form():
    n = np.arange(31)
    np.testing.assert_allclose(EQUAL_ROOTS.roots(0), [0.5, 0.5], rtol=1e-14)
    regular = n * 0.5**n / 2  # k (r_1^n - r_0^n) → n r^n/2 at these rates
    np.testing.assert_allclose(EQUAL_ROOTS.seen_by_arrivals(30).joint, np.c_[0.5**n, regular] / 3, rtol=1e-12)


def test_poisson_arrivals_see_time_averages_and_the_classical_decomposition():
    queue = vacations(Exponential(0.7), 1, 0, 0.25)
    np.testing.assert_allclose(queue.seen_by_arrivals(50).joint, queue.steady_state(50).joint, atol=1e-14)
    assert queue.steady_state().mean == pytest.approx(0.7 / 0.3 + 0.7 / 0.25, rel=1e-12)


def test_gim1_is_the_case_of_one_rate_and_has_one_phase():
    law = stats.gamma(0.6, scale=2)
    plain = GIM1(interarrival=law, service_rate=1.1).solve([1, 15], 7, n_max=30)
    assert plain.joint.shape == (2, 31, 1)
    np.testing.assert_allclose(
        plain.p, vacations(law, 1.1, 1.1, 0.4).solve([1, 15], 7, n_max=30).p, atol=1e-10
    )
    assert_matches_ode(GIM1(interarrival=BURSTY, service_rate=0.9), [0.5, 30], 12, talbot=True)
    assert_transforms_agree(GIM1(interarrival=ERLANG, service_rate=2), [0.2, 0, 0.3, 0.5])


def test_gim1_has_the_geometric_equilibrium():
    queue, n = GIM1(interarrival=Deterministic(1.25), service_rate=1), np.arange(21)
    root = optimize.brentq(lambda r: np.exp(-1.25 * (1 - r)) - r, 0, 0.9, xtol=1e-15)
    np.testing.assert_allclose(queue.seen_by_arrivals(20).p, (1 - root) * root**n, rtol=1e-12)
    np.testing.assert_allclose(queue.steady_state(21).p, np.r_[0.2, 0.8 * (1 - root) * root**n], rtol=1e-12)


def test_an_infinite_mean_between_arrivals_leaves_the_system_empty():
    queue = vacations(stats.lomax(0.8), 1, 0.5, 0.3)
    assert queue.load == 0
    assert queue.steady_state().p[0] == 1
    assert queue.seen_by_arrivals().mean > 0.1


def test_what_arrivals_see_serves_as_a_start_however_few_levels_it_lists():
    assert PAPER.solve(0, PAPER.seen_by_arrivals(2)).mean == pytest.approx(2.588174658, abs=1e-8)


def test_more_digits():
    queue = GIM1(interarrival=Exponential(1), service_rate=2)
    precise = queue.solve(1, 2, n_max=1, digits=14).p.astype(float)
    np.testing.assert_allclose(precise, queue.solve(1, 2, n_max=1, method="ode", tol=1e-12).p, atol=1e-11)


@given(st.floats(0.1, 10), st.floats(0, 10), st.floats(1e-6, 1e6), st.integers(0, 30), st.floats(1e-6, 1e6))
def test_transforms_at_real_s_are_a_distribution_over_s(regular, vacation, end, level, s):
    queue = vacations(BURSTY, regular, vacation, end)
    shares = s * queue.transform(s, 60, level).real
    assert shares.min() > -1e-12
    assert shares.sum() < 1 + 1e-12


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="vacation_end_rate"):
        vacations(ERLANG, 1, 1, 0)
    with pytest.raises(ValueError, match="vacation_service_rate"):
        vacations(ERLANG, 1, -1, 1)
    with pytest.raises(TypeError, match="interarrival"):
        GIM1(interarrival=2.0, service_rate=1)
    for question in ("steady_state", "seen_by_arrivals", "arrival_shares"):
        with pytest.raises(UnstableError):
            getattr(EDGES["load 1"], question)()
    assert pickle.loads(pickle.dumps(PAPER)) == PAPER
