"""Never silently wrong: seeded random models and questions, against routes that use no transform.

`python -m tests.transient.test_trials 400` runs that many seeds, and counts the results by kind of law.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pytest
import scipy.stats

from tests.transient.systems.test_clocks import three_clocks
from tests.transient.systems.test_cookbook import book
from transient import GIM1, MG1, AccuracyWarning, GIMc, MergedLossSystem, StartupQueue, WorkingVacationQueue
from transient.engines.forward.clocks import solve_clocks
from transient.laws import Deterministic, Empirical
from transient.model.start import read_start

LAWS = {
    "lattice": lambda rng: Empirical(rng.integers(1, rng.choice([10, 100]), rng.integers(2, 50))),
    "shifted": lambda rng: scipy.stats.gamma(rng.integers(1, 4), loc=rng.integers(1, 5) / 4, scale=0.4),
    "heavy": lambda rng: scipy.stats.lomax(rng.uniform(1.5, 3.5)),
    "fixed": lambda rng: Deterministic(rng.integers(1, 30) / 10),
    "unrounded": lambda rng: Empirical(rng.uniform(0.2, 2, rng.integers(2, 20))),
}
MODELS = [
    lambda law, rate, load: MG1(arrival_rate=load * rate, service=law),
    lambda law, rate, load: GIM1(interarrival=law, service_rate=rate / load),
    lambda law, rate, load: MergedLossSystem(
        interarrival=law, poisson_rate=rate * (load > 0.8), service_rate=rate / load / 3, servers=3
    ),
    lambda law, rate, load: StartupQueue(
        arrival_rate=load * rate, service=law, threshold=3, startup_rate=rate
    ),
    lambda law, rate, load: WorkingVacationQueue(
        interarrival=law, service_rate=rate / load, vacation_service_rate=rate / 2, vacation_end_rate=rate / 3
    ),
    lambda law, rate, load: GIMc(interarrival=law, service_rate=rate / load / 2, servers=2),
    lambda law, rate, load: MG1(arrival_rate=load * rate / 2, service=law, batch=2, capacity=8),
    lambda law, rate, load: three_clocks(law, law, law, 0.6 * load * rate),
    lambda law, rate, load: book.retrials(load * rate, law, rate / 2),
]


def lattice_wait(rate, samples, t, x):
    """P(the workload at t ≤ x) from an empty start, for whole-number services, by Beneš's and Takács's sums."""
    top = int(t + x) + 1
    law, powers = np.bincount(samples, minlength=top)[:top] / len(samples), [np.eye(1, top)[0]]
    while powers[-1].max() > 1e-18 and len(powers) < 200:
        powers.append(np.convolve(powers[-1], law)[:top])

    def work(u):
        return scipy.stats.poisson.pmf(np.arange(len(powers)), rate * u[:, None]) @ powers

    j = np.arange(int(x) + 1, top)
    left = t + x - j
    empty = (work(left) * (1 - np.arange(top) / left[:, None]).clip(0)).sum(axis=1)
    return work(np.array([t])).sum() - work(j - x)[np.arange(len(j)), j] @ empty


def trial(seed, kind):
    """Yield, for each question, its name, the differences, what they may be, and whether it converged."""
    rng = np.random.default_rng(seed)
    given = LAWS[kind](rng)
    mean = given.mean() if callable(given.mean) else given.mean
    queue = MODELS[seed % len(MODELS)](given, 1 / mean, rng.uniform(0.3, 1.3))
    t, initial = np.sort(mean * rng.uniform(0.5, 25, 3)), int(rng.integers(4))
    rules, start = queue._rules, read_start(queue._rules, initial, None)

    solution, truth = queue.solve(t, initial, n_max=3), solve_clocks(rules, start, t, 1e-10)
    if truth is not None:
        gap = np.abs(solution.joint - truth.joint[:, :4]).max(axis=(1, 2))
        yield "solve", gap, solution.tol, truth.error, solution.converged
    for to in {3, 0} - {initial}:
        curve, truth = (
            queue.first_passage(t, to, initial),
            solve_clocks(rules.until(to, rising=to > 0), start, t, 1e-10),
        )
        if truth is not None:
            gap = np.abs(1 - curve.value - np.delete(truth.joint, to, axis=1).sum(axis=(1, 2)))
            yield "passage", gap, solution.tol, truth.error, curve.converged
    if kind == "lattice":
        rate, x = rng.uniform(0.3, 1.3) / mean, mean * rng.uniform(0, 4)
        curve = MG1(arrival_rate=rate, service=given).waiting_cdf(t, x)
        exact = [lattice_wait(rate, np.asarray(given.samples, int), one, x) for one in t]
        yield "waiting", np.abs(curve.value - exact), 1e-6, 1e-11 + 0 * t, curve.converged


@pytest.mark.parametrize(
    ("seed", "kind"), list(enumerate(["lattice", "shifted", "heavy", "fixed"] * 2 + ["lattice"] * 4))
)
def test_a_result_that_converged_is_right(seed, kind):
    found = list(trial(seed, kind))
    assert len(found) >= 2
    for question, gap, tol, unsure, converged in found:
        assert converged.all(), question
        assert (gap <= tol + unsure).all(), question
        assert unsure.max() < 1e-6


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    counts = Counter()
    for seed in range(int(sys.argv[1])):
        kind = list(LAWS)[seed % len(LAWS)]
        for question, gap, tol, unsure, converged in trial(seed, kind):
            verdicts = np.select(
                [~converged, gap > tol + unsure, unsure > 1e-6], ["flagged", "WRONG", "undecided"], "right"
            )
            counts.update((kind, question, str(verdict)) for verdict in verdicts)
            if "WRONG" in verdicts:
                print("wrong:", seed, kind, question, gap, unsure, flush=True)
    print(*(f"{' '.join(key)}: {count}" for key, count in sorted(counts.items())), sep="\n")
