"""Service laws that are not phase-type, against Takács, Pollaczek-Khinchine and direct counting."""

import math

import numpy as np
import pytest
from scipy import special, stats

from inversion import AccuracyWarning
from tests.transient.support import assert_transforms_agree, build, reference_cases
from transient import MG1, StartupQueue
from transient.laws import Deterministic, Empirical


@pytest.mark.parametrize("case", reference_cases("MG1"))
def test_reference_values(case):
    solution = build(case["model"]).solve(case["t"])
    assert solution.converged.all()
    np.testing.assert_allclose(solution.p[:, 0], case["p_0"], rtol=0, atol=1e-9)


def takacs(rate, masses, step, t):
    """p_0(t) = E(1 - work/t)⁺ for service times on a lattice, with the work's law by Panjer's recursion."""
    work, sizes = np.zeros(int(t / step + 1e-9) + 1), np.arange(len(masses))
    work[0] = np.exp(-rate * t * (1 - masses[0]))
    for j in range(1, len(work)):
        k = min(j, len(masses) - 1)
        work[j] = rate * t / j * (sizes * masses)[k:0:-1] @ work[j - k : j]
    return work @ (1 - np.arange(len(work)) * step / t)


@pytest.mark.parametrize(
    ("samples", "step"),
    [([0.1], 0.1), ([0, 0.5, 1, 1, 2.5], 0.5), (np.random.default_rng(1).gamma(2, 0.5, 40).round(2), 0.01)],
)
def test_lattice_laws_at_their_kinks(samples, step):
    t, masses = [0.1, 0.3, 0.5, 1, 2, 3, 7.3, 20], np.bincount(np.rint(np.array(samples) / step).astype(int))
    solution = MG1(arrival_rate=0.8, service=Empirical(samples)).solve(t, n_max=3)
    assert solution.tol == 1e-6
    assert solution.converged.all()
    assert (
        abs(solution.p[:, 0] - [takacs(0.8, masses / len(samples), step, x) for x in t]) <= solution.error
    ).all()


@pytest.mark.parametrize("duration", [1, 0.1, 1 / 3])
def test_the_value_at_a_jump_is_the_one_just_after(duration):
    # While a backlog lasts, the level is the backlog, less one per service time, plus the Poisson arrivals.
    served = np.array([0.999999, 1, 2, 3, 3.5, 7])
    solution = MG1(arrival_rate=0.8 / duration, service=Deterministic(duration)).solve(
        served * duration, 9, n_max=20
    )
    arrived = np.arange(21) - (9 - np.floor(served))[:, None]
    assert (
        abs(solution.p - stats.poisson.pmf(arrived, 0.8 * served[:, None])).max(axis=1) <= solution.error
    ).all()
    assert solution.error.max() < 1e-8
    np.testing.assert_allclose(solution.mean, 9 - np.floor(served) + 0.8 * served, rtol=1e-7)
    np.testing.assert_allclose(solution.variance, 0.8 * served, rtol=1e-6)


@pytest.mark.parametrize("samples", [[1, math.sqrt(2), math.pi / 5], [0.5947, 1.4043, 1.0116]])
def test_a_few_samples_off_any_coarse_lattice(samples):
    """Takács's formula, summed over the Poisson numbers of arrivals that bring each duration."""
    t, counts = [1, 2, 5, 20], np.indices((40, 40, 40)).reshape(3, -1).T
    empty = [
        stats.poisson.pmf(counts, 0.7 * x / 3).prod(axis=1) @ np.fmax(1 - counts @ samples / x, 0) for x in t
    ]
    solution = MG1(arrival_rate=0.7, service=Empirical(samples)).solve(t, n_max=0)
    assert solution.converged.all()
    assert (abs(solution.p[:, 0] - empty) <= solution.error).all()


def test_a_hopeless_time_spoils_no_other():
    with pytest.warns(AccuracyWarning, match="1 of 2 times"):
        solution = MG1(arrival_rate=0.7, service=Deterministic(1)).solve([1e9, 1e15], n_max=0)
    assert solution.p[0, 0] == pytest.approx(0.3, abs=1e-8)


@pytest.mark.parametrize("step", [2 / 3, 1 / 3, 1 / 60, 1 / 7, math.pi])
@pytest.mark.parametrize("noise", [0, 3e-13])
def test_jumps_in_any_unit_of_time(step, noise):
    def solve(unit, samples):
        queue = MG1(arrival_rate=0.3 / unit, service=Empirical(np.multiply(samples, unit)))
        return queue.solve(np.array([1, 2, 3, 7]) * unit, 2, n_max=3).p

    np.testing.assert_allclose(solve(step, [1 - noise, 2 + noise]), solve(1, [1, 2]), rtol=0, atol=1e-8)


def test_a_jump_that_cannot_be_resolved_is_flagged():
    queue = MG1(arrival_rate=0.01, service=Empirical([1, math.sqrt(2), math.pi]))
    with pytest.warns(AccuracyWarning, match="Round the durations"):
        solution = queue.solve([1, 1.2], 1, n_max=0)
    assert solution.converged.tolist() == [False, True]
    assert abs(solution.p[0, 0] - math.exp(-0.01) / 3) <= solution.error[0]


@pytest.mark.parametrize(
    "law", [stats.lognorm(0.8, scale=0.7), stats.weibull_min(2.5), stats.pareto(1.5, scale=0.4)]
)
def test_smooth_laws_against_takacs(law):
    """The law is put on lattices that keep its local means, and their step is extrapolated to zero."""
    t, estimates = 2.0, []
    for step in (0.004, 0.002):
        edges = np.arange(round(t / step) + 2) * step
        nodes, weights = special.roots_legendre(6)
        survival = law.sf(edges[:-1, None] + step * (nodes + 1) / 2) @ weights / 2
        estimates.append(takacs(0.6, -np.diff(survival, prepend=1), step, t))
    solution = MG1(arrival_rate=0.6, service=law).solve(t, n_max=0)
    assert solution.p[0] == pytest.approx((4 * estimates[1] - estimates[0]) / 3, abs=1e-9)


@pytest.mark.parametrize("law", [stats.gamma(0.5, scale=2), stats.lognorm(0.5), stats.uniform(0.5, 1)])
def test_pollaczek_khinchine_at_long_times(law):
    queue, load = MG1(arrival_rate=0.6, service=law), 0.6 * law.mean()
    mean = load + 0.36 * law.moment(2) / (2 * (1 - load))
    solution, steady = queue.solve(1e5, n_max=30), queue.steady_state(30)
    assert (solution.p[0], solution.mean, steady.mean) == pytest.approx((1 - load, mean, mean), abs=1e-8)
    assert solution.variance == pytest.approx(steady.variance, rel=1e-7)
    np.testing.assert_allclose(solution.joint, steady.joint, rtol=0, atol=1e-9)


def test_infinite_variance():
    queue = StartupQueue(arrival_rate=0.5, service=stats.pareto(1.5, scale=0.4), threshold=2, startup_rate=1)
    solution = queue.solve([1, 30])
    assert solution.tail.max() < solution.tol
    assert solution.mean == pytest.approx(solution.p @ np.arange(solution.p.shape[1]), abs=1e-3)
    assert queue.steady_state(10).mean == queue.steady_state(10).variance == math.inf
    assert_transforms_agree(queue, 3, levels=200)


@pytest.mark.parametrize("law", [Deterministic(1), stats.lognorm(1)])
def test_talbot_says_that_it_has_no_transform_to_use(law):
    with pytest.raises(ValueError, match="left of the imaginary axis"):
        MG1(arrival_rate=0.5, service=law).solve(1, method="talbot")
