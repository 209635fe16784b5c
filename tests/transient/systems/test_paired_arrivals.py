import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, stats

from inversion import AccuracyWarning
from tests.transient.support import (
    assert_matches_ode,
    assert_matches_reference,
    assert_transforms_agree,
    reference_cases,
)
from tests.transient.systems.renewal_support import random_start
from transient import InterruptedArrivalQueue, PairedArrivalQueue, UnstableError


def pairs(single, pair, service):
    return PairedArrivalQueue(single_rate=single, pair_rate=pair, service_rate=service)


PAPER = pairs(1.5, 0.9, 3.7)


@pytest.mark.parametrize("case", reference_cases("PairedArrivalQueue"))
def test_stored_cases(case):
    assert_matches_reference(case)


@pytest.mark.parametrize("seed", range(8))
def test_random_cases_match_the_forward_equations(seed):
    rng = np.random.default_rng(seed)
    queue = pairs(*10 ** rng.uniform(-1.5, 0.2, 2), rng.uniform(0.5, 3))
    start = random_start(rng, int(rng.integers(1, 14)), 2)
    assert_matches_ode(queue, [0, 0.2, 3, 40], start, talbot=True)
    assert_transforms_agree(queue, start)


@pytest.mark.parametrize(
    "rates", [(0, 0.4, 1), (0.7, 0, 1), (0, 0, 1), (0.5, 0.25, 1), (0, 2, 1), (1e-6, 1e-6, 1), (1, 1, 1e-6)]
)
@pytest.mark.parametrize(("level", "phase"), [(0, "clear"), (0, "held"), (8, "held")])
def test_edge_cases_match_the_forward_equations(rates, level, phase):
    assert_matches_ode(pairs(*rates), [1e-15, 0.5, 20], level, phase)


def test_a_backlog_of_a_thousand():
    queue, t = pairs(0.5, 0.3, 4), [100, 350]
    expected = queue.solve(t, 1000, n_max=1050, method="ode", tol=3e-10)
    np.testing.assert_allclose(queue.solve(t, 1000, n_max=1050).joint, expected.joint, rtol=0, atol=1e-9)


def test_a_million_service_times():
    solution, steady = PAPER.solve(1e6, 5, n_max=40), PAPER.steady_state(40)
    np.testing.assert_allclose(solution.joint, steady.joint, rtol=0, atol=1e-9)
    np.testing.assert_allclose([solution.mean, solution.variance], [steady.mean, steady.variance], rtol=1e-8)
    # At load 1 the level is a reflected Brownian motion, of variance λ_1 + 4λ_2 + μ per unit of time.
    assert pairs(0.5, 0.25, 1).solve(1e6, n_max=5).mean == pytest.approx(np.sqrt(5e6 / np.pi), rel=2e-3)


def test_without_pairs_it_is_mm1():
    plain = InterruptedArrivalQueue(arrival_rate=0.7, service_rate=1, off_rate=0, on_rate=1)
    np.testing.assert_allclose(
        pairs(0.7, 0, 1).solve(9, 4, n_max=30).p, plain.solve(9, 4, n_max=30).p, atol=1e-10
    )


@pytest.mark.parametrize("s", [0.3 + 0.8j, 40, -3 + 2j, -9 + 0.5j])
def test_the_roots(s):
    cubic = np.roots([-0.9, -1.5, s + 6.1, -3.7])
    np.testing.assert_allclose(PAPER.roots(s), [3.7 / (s + 6.1), min(cubic, key=abs)], rtol=1e-12)


def test_the_worked_example():
    work, means = PAPER.steady_workload([0, 1e3]), PAPER.cycle_means()
    np.testing.assert_allclose(work.joint_atom, [0.06756756757, 0.04054054054], rtol=0, atol=1e-11)
    np.testing.assert_allclose(work.joint_cdf[1] - work.joint_atom, [0.5574324324, 0.3344594595], atol=1e-10)
    np.testing.assert_allclose(work.joint_density[0], 2.4 * work.joint_atom, rtol=1e-13)
    np.testing.assert_allclose(means.cycle, [6.1666667, 10.2777778], rtol=1e-8)
    np.testing.assert_allclose(means.busy_time, [5.5, 9.1666667], rtol=1e-8)
    assert means.busy_period == pytest.approx(5.75, rel=1e-13)


def test_the_example_is_that_of_service_rate_3_7_not_3_8():
    assert pairs(1.5, 0.9, 3.8).steady_workload(0).joint_atom[0] == pytest.approx(0.0822368, abs=1e-7)
    assert PAPER.steady_workload(0).joint_atom[0] == pytest.approx(0.0675676, abs=1e-7)


def test_the_first_rate_of_the_density_has_a_misplaced_point():
    x, amounts = np.linspace(0, 20, 41), np.array([0.2834250634, -0.02396560398])
    rates = np.sort(np.roots([1, -(2 * 3.7 - 2.4), 3.7**2 * (1 - PAPER.load)]))
    np.testing.assert_allclose(rates, [0.315967, 4.684033], atol=5e-7)
    np.testing.assert_allclose(
        PAPER.steady_workload(x).density, np.exp(-np.outer(x, rates)) @ amounts, atol=1e-9
    )
    assert amounts @ (1 / rates) == pytest.approx(PAPER.load, abs=1e-8)
    assert amounts @ (1 / np.array([3.15967, 4.684033])) == pytest.approx(0.0846, abs=5e-5)


@pytest.mark.parametrize("queue", [PAPER, pairs(0, 0.3, 1), pairs(0.6, 0, 1)])
@pytest.mark.parametrize("x", [0.3, 4])
def test_the_density_balances_the_level_crossings(queue, x):
    mu, rates, work = (
        queue.service_rate,
        np.array([queue.single_rate, queue.pair_rate]),
        queue.steady_workload(x),
    )

    def beyond(gap):  # the chance that an arrival in each phase brings more work than this
        return np.exp(-mu * gap) * np.array([1, 1 + mu * gap])

    jumps = integrate.quad(lambda y: beyond(x - y) @ queue.steady_workload(y).joint_density, 0, x)[0]
    above = queue.steady_workload(1e4).joint_cdf - work.joint_cdf
    up = rates * (work.joint_atom @ beyond(x) + jumps + above[::-1])
    np.testing.assert_allclose(work.joint_density + rates[::-1] * above, up, atol=1e-12)


@pytest.mark.parametrize("queue", [PAPER, pairs(1, 1, 2)])
def test_the_workload_at_time_t_mixes_erlang_laws(queue):
    t, x = [3, 0, 0.4, 25], np.array([0, 0.2, 2, 15, 1e9])
    joint = queue.solve(t, 4, "held", method="ode", tol=1e-11).joint
    erlang = stats.gamma(np.arange(1, joint.shape[1]), scale=1 / queue.service_rate)
    work = queue.workload(t, x, 4, "held")
    assert work.converged.all()
    np.testing.assert_allclose(work.joint_atom, joint[:, 0], rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        work.joint_cdf, joint[:, :1] + erlang.cdf(x[:, None]) @ joint[:, 1:], atol=1e-9
    )
    np.testing.assert_allclose(work.joint_density, erlang.pdf(x[:, None]) @ joint[:, 1:], rtol=0, atol=3e-9)


def test_the_workload_tends_to_its_equilibrium():
    x = np.linspace(0, 60, 200)
    late, steady = PAPER.workload(1e6, x), PAPER.steady_workload(x)
    np.testing.assert_allclose(late.joint_cdf, steady.joint_cdf, rtol=0, atol=1e-9)
    np.testing.assert_allclose(late.density, steady.density, rtol=0, atol=4e-9)


def test_scalars_drop_their_axes_and_empty_sequences_keep_them():
    assert PAPER.workload(1, 2).cdf.shape == PAPER.steady_workload(2).density.shape == ()
    assert PAPER.workload([1, 2, 3], 2).density.shape == (3,)
    assert PAPER.workload([], [1, 2]).cdf.shape == (0, 2)
    assert PAPER.workload([1], []).cdf.shape == (1, 0)


def test_a_workload_that_misses_says_so_in_the_legend_too():
    with pytest.warns(AccuracyWarning, match="the workload missed"):
        work = PAPER.workload([0, 5], [2, 1], tol=1e-17)
    assert work.converged.tolist() == [True, False]
    lines = work.plot(Figure().subplots()).lines
    assert ["not converged" in line.get_label() for line in lines] == [False, True]
    np.testing.assert_array_equal(lines[1].get_ydata(), work.density[1, ::-1])


def test_a_phase_that_never_occurs_has_an_endless_cycle():
    assert pairs(0.5, 0, 1).cycle_means().cycle.tolist() == [4, np.inf]
    assert pairs(0.5, 0, 1).cycle_means().busy_period == 2
    assert pairs(0, 0.25, 1).cycle_means().busy_period == np.inf


@given(st.floats(0, 1), st.floats(1e-3, 1), st.floats(0.01, 0.99))
def test_the_phase_is_independent_of_whether_the_server_works(single, pair, load):
    work = pairs(single, pair, (single + 2 * pair) / load).steady_workload(1e9)
    shares = np.array([single, pair]) / (single + pair)
    np.testing.assert_allclose([work.joint_atom, work.joint_cdf], [(1 - load) * shares, shares], atol=1e-12)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="pair_rate"):
        pairs(1, -1, 1)
    with pytest.raises(ValueError, match="x must be 0 or more"):
        PAPER.workload(1, -1)
    with pytest.raises(ValueError, match="past the limit"):
        pairs(1, 1, 1).workload(1e7, 1e7)
    with pytest.raises(ValueError, match="without arrivals"):
        pairs(0, 0, 1).cycle_means()
    with pytest.raises(UnstableError):
        pairs(1, 1, 3).steady_workload(1)
    with pytest.raises(UnstableError):
        pairs(1, 1, 3).cycle_means()
