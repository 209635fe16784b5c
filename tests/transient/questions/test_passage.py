import math

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.sparse import diags_array
from scipy.sparse.linalg import expm_multiply
from scipy.special import ive

from inversion import AccuracyWarning
from tests.transient.support import assert_close
from transient import (
    GIM1,
    MG1,
    MM1,
    InterruptedArrivalQueue,
    MarkovQueue,
    MergedLossSystem,
    MMc,
    PairedArrivalQueue,
    StartupQueue,
    WorkingVacationQueue,
)
from transient.engines.forward.generator import Generator
from transient.laws import Deterministic, Empirical, Erlang, HyperExponential
from transient.model.chain import Chain
from transient.model.start import read_start


def leaps(n, phase):
    """Jumps both ways, a second phase, and disasters to level 1."""
    yield n + (3 if phase == "a" else 1), phase, 0.7
    yield n, "b" if phase == "a" else "a", 0.4
    if n:
        yield max(n - 4, 0), "a", 0.5
    if n > 1 and phase == "b":
        yield 1, phase, 0.1


PAIRED = PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7)
QUEUES = [
    MM1(arrival_rate=1, service_rate=1),
    MMc(arrival_rate=3, service_rate=1, servers=2, capacity=12),
    MMc(arrival_rate=4, service_rate=0.7, servers=math.inf),
    InterruptedArrivalQueue(
        arrival_rate=0.6, service_rate=2, off_rate=0.7, on_rate=0.4, batch={1: 0.5, 5: 0.5}
    ),
    StartupQueue(arrival_rate=0.7, service=Erlang(3, mean=1), threshold=6, startup_rate=0.45),
    WorkingVacationQueue(
        interarrival=Erlang(3, mean=1), service_rate=1.3, vacation_service_rate=0.5, vacation_end_rate=0.35
    ),
    PAIRED,
    MergedLossSystem(
        interarrival=HyperExponential([0.3, 0.7], [1, 5]), poisson_rate=1, service_rate=0.6, servers=9
    ),
    MarkovQueue(phases=["a", "b"], moves=leaps, repeats_from=4),
]
TIMES = [3.0, 0.0, 0.2, 9.0]


def absorbed(queue, t, reached, initial=0, phase=None):
    """By the exponential of a truncated generator in which the states `reached(level)` have no way out."""
    chain, levels = Chain(queue._rules), (queue._rules.capacity or 150) + 1
    stop = np.repeat(reached(np.arange(levels + 1)), chain.width)[: levels * chain.width + 1]
    generator = (
        diags_array(1.0 * ~stop) @ Generator(chain.transitions(levels), levels, chain.width).matrix()
    ).T
    start = chain.expand(read_start(queue._rules, initial, phase)).ravel()
    start = np.pad(start, (0, len(stop) - len(start)))
    return np.array([expm_multiply(generator * time, start)[stop].sum() for time in t])


@pytest.mark.parametrize("queue", QUEUES, ids=lambda queue: type(queue).__name__)
def test_passages_match_the_forward_equations(queue):
    last = queue.phases[-1]
    assert_close(queue.first_passage(TIMES, 7, 1), absorbed(queue, TIMES, lambda n: n >= 7, 1))
    assert_close(queue.first_passage(TIMES, 1), absorbed(queue, TIMES, lambda n: n >= 1))
    assert_close(queue.first_passage(TIMES, 0, 3), absorbed(queue, TIMES, lambda n: n <= 0, 3))
    assert_close(queue.first_passage(TIMES, 2, 8, last), absorbed(queue, TIMES, lambda n: n <= 2, 8, last))


@settings(max_examples=15, deadline=None)
@given(
    st.sampled_from(QUEUES),
    st.integers(0, 9),
    st.lists(st.integers(0, 3), min_size=1, max_size=9).filter(any),
)
def test_a_distribution_mixes_its_levels(queue, to, weights):
    initial = np.array(weights) / sum(weights)
    up = absorbed(queue, [2.0], lambda n: n >= to, initial)
    down = absorbed(queue, [2.0], lambda n: n <= to, initial)
    assert_close(queue.first_passage([2], to, initial, direction="up"), up)
    assert_close(queue.first_passage([2], to, initial, direction="down"), down)
    assert_close(queue.first_passage([2], to, initial), up + down - 1)


def test_the_chance_of_never_filling_three_servers():
    curve = MMc(arrival_rate=9, service_rate=0.75, servers=3).first_passage(1, to=3, tol=1e-12)
    assert 1 - float(curve) == pytest.approx(0.0173838598394, abs=1e-12)


def test_a_level_past_the_capacity_is_never_reached():
    assert_close(QUEUES[1].first_passage([1, 1e6], 13), 0, tol=0)


def test_long_climbs_and_falls_are_erlang():
    t = np.linspace(1700, 2300, 7)
    expected = scipy.stats.gamma.cdf(t, 2000)
    assert_close(MM1(arrival_rate=1, service_rate=1e-30).first_passage(t, 2000), expected)
    assert_close(MM1(arrival_rate=0, service_rate=1).first_passage(t, 5, 2005), expected)


@pytest.mark.parametrize("t", [700, 1300, 2100, 2900])
def test_falls_from_several_heights_are_each_resolved(t):
    heights = np.arange(1000, 3001, 200)
    initial = np.bincount(heights) / len(heights)
    expected = scipy.stats.gamma.cdf(t, heights).mean()
    assert_close(MM1(arrival_rate=0, service_rate=1).first_passage(t, 0, initial), expected)


def test_a_batch_too_long_for_blocks_falls_all_the_same():
    queue = InterruptedArrivalQueue(arrival_rate=0.1, service_rate=1, off_rate=1, on_rate=0, batch=600)
    # By t = 100 the level is 0 only if the service or the switching off comes before any batch.
    assert_close(queue.first_passage(100, 0, 1), 2 / 2.1)


@pytest.mark.parametrize("rate", [0.5, 1, 2])
def test_the_busy_period_of_mm1_has_its_bessel_density(rate):
    def density(u):
        return ive(1, 2 * u * rate**0.5) * math.exp(-((1 - rate**0.5) ** 2) * u) / (u * rate**0.5)

    t = [1e-9, 0.5, 4, 60]
    expected = [quad(density, 0, end, epsabs=1e-13, limit=200)[0] for end in t]
    law = Erlang(1, mean=1)
    assert_close(MM1(arrival_rate=rate, service_rate=1).busy_period(t), expected)
    assert_close(MG1(arrival_rate=rate, service=law).busy_period(t), expected)
    assert_close(GIM1(interarrival=Erlang(1, mean=1 / rate), service_rate=1).busy_period(t), expected)


def test_a_critical_busy_period_at_long_times():
    t = np.array([1e4, 1e6, 1e8])
    assert_close(MM1(arrival_rate=1, service_rate=1).busy_period(t), 1 - ive(0, 2 * t) - ive(1, 2 * t))


def test_fixed_service_gives_borels_law_at_its_jumps():
    n = np.arange(1, 31)
    borel = np.cumsum(scipy.stats.poisson.pmf(n - 1, 0.8 * n) / n)
    queue = MG1(arrival_rate=8, service=Deterministic(0.1))
    assert_close(queue.busy_period(0.1 * n), borel, tol=1e-6)
    assert_close(queue.busy_period(0.1 * n[1:] - 1e-6), borel[:-1], tol=1e-6)
    assert_close(queue.first_passage(0.1 * n, 2, 3), borel, tol=1e-6)


def test_gamma_service_against_takacs_series():
    law, t = scipy.stats.gamma(2.5, scale=0.4), 3.0

    def density(u):
        n = np.arange(1, 60)
        return scipy.stats.poisson.pmf(n - 1, 0.7 * u) / n @ scipy.stats.gamma.pdf(u, 2.5 * n, scale=0.4)

    assert_close(MG1(arrival_rate=0.7, service=law).busy_period(t), quad(density, 0, t, epsabs=1e-12)[0])


def test_services_of_no_length_give_an_atom_at_zero():
    curve = MG1(arrival_rate=0.5, service=Empirical([0, 1, 1, 2])).busy_period([0, 0.5])
    assert_close(curve, 0.25, tol=1e-6)


def test_busy_periods_begin_where_the_rules_say():
    interrupted, startup, vacation = QUEUES[3:6]
    batches = [0, 0.5, 0, 0, 0, 0.5]
    assert_close(
        interrupted.busy_period(TIMES, phase="off"), absorbed(interrupted, TIMES, lambda n: n == 0, batches)
    )
    assert_close(vacation.busy_period(TIMES), absorbed(vacation, TIMES, lambda n: n == 0, 1))
    waiting = scipy.stats.geom.pmf(np.arange(80), 0.45 / 1.15, loc=5)
    assert_close(startup.busy_period(TIMES), absorbed(startup, TIMES, lambda n: n == 0, waiting, "busy"))
    renewal = GIM1(interarrival=Erlang(4, mean=1), service_rate=1.2)
    assert_close(renewal.busy_period(TIMES), absorbed(renewal, TIMES, lambda n: n == 0, 1))


def test_the_mean_busy_period_with_pairs_is_the_papers():
    log_t = np.linspace(-20, 8.5, 300)
    survival = 1 - PAIRED.busy_period(np.exp(log_t), tol=1e-11).value
    assert np.trapezoid(survival * np.exp(log_t), log_t) == pytest.approx(5.75, abs=1e-6)


def test_a_miss_is_flagged():
    with pytest.warns(AccuracyWarning, match="level 4"):
        assert not QUEUES[0].first_passage(2, 4, tol=1e-18).converged


def test_what_is_not_offered_says_so():
    with pytest.raises(ValueError, match="needs phase-type laws"):
        MG1(arrival_rate=1, service=Deterministic(1)).first_passage(1, 3, method="uniformisation")
    with pytest.raises(ValueError, match="part of the way through a clock"):
        MergedLossSystem(
            interarrival=Deterministic(1), poisson_rate=1, service_rate=1, servers=2
        ).busy_period(1)
    with pytest.raises(ValueError, match="no one arrives"):
        MM1(arrival_rate=0, service_rate=1).busy_period(1)
    with pytest.raises(ValueError, match="direction"):
        QUEUES[0].first_passage(1, 3, direction="sideways")
