import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy import stats

from tests.transient.support import (
    assert_matches_ode,
    assert_matches_reference,
    assert_transforms_agree,
    reference_cases,
)
from tests.transient.systems.renewal_support import in_time, in_transform, random_law, random_start
from transient import MergedLossSystem
from transient.laws import Deterministic, Empirical, Erlang, Exponential, HyperExponential, PhaseType

ERLANG = Erlang(2, mean=1)
BURSTY = HyperExponential([0.9, 0.1], [9, 1 / 9])


def merged(law, poisson, service, servers):
    return MergedLossSystem(interarrival=law, poisson_rate=poisson, service_rate=service, servers=servers)


PAPER = merged(Erlang(2, mean=1.25), 0.5, 1.1, 1)


def matrices(system):
    """Q and U."""
    n = system.servers
    moves = system.poisson_rate * np.eye(n + 1, k=1) + system.service_rate * np.diag(np.arange(1, n + 1), -1)
    return moves - np.diag(moves.sum(axis=1)), np.eye(n + 1)[np.minimum(np.arange(n + 1) + 1, n)]


def erlang_loss(load, servers):
    loss = 1.0
    for k in range(1, servers + 1):
        loss = load * loss / (k + load * loss)
    return loss


@pytest.mark.parametrize("case", reference_cases("MergedLossSystem"))
def test_stored_cases(case):
    assert_matches_reference(case)


@pytest.mark.parametrize("seed", range(12))
def test_random_cases_match_the_forward_equations(seed):
    rng = np.random.default_rng(seed)
    servers = int(rng.integers(1, 25))
    rates = servers * 10 ** rng.uniform(-1.5, 0.5, 2)
    system, start = (
        merged(random_law(rng, 1 / rates[0]), rates[1], 1, servers),
        random_start(rng, servers + 1, 1),
    )
    assert_matches_ode(system, [0, 0.1, 1, 15], start, talbot=True)
    assert_transforms_agree(system, start)


@pytest.mark.parametrize(
    "system",
    [
        merged(ERLANG, 0, 1, 1),
        merged(BURSTY, 0, 0.05, 60),
        merged(BURSTY, 50, 1, 60),
        merged(BURSTY, 1e6, 1, 10),
        merged(Erlang(2, mean=1e-6), 1, 1, 10),
        merged(Erlang(2, mean=1e6), 1, 1, 20),
        merged(ERLANG, 1e-9, 1e-6, 30),
    ],
)
def test_edge_cases_match_the_forward_equations_and_settle(system):
    assert_matches_ode(system, [1e-15, 0.5, 20], system.servers // 2)
    late = 1e8 if min(system.service_rate, 1 / system.interarrival.mean) < 1e-3 else 1e6
    np.testing.assert_allclose(system.solve(late).p, system.steady_state().p, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("law", "ticks", "tick"),
    [
        (Deterministic(1), [1], 1),
        (Empirical([0.5, 1, 1, 2]), [1, 2, 2, 4], 0.5),
        (Empirical([0, 1, 1.5]), [0, 2, 3], 0.5),
    ],
)
@pytest.mark.parametrize(("poisson", "servers", "level"), [(0, 3, 0), (2.5, 8, 8)])
def test_few_valued_laws_match_matrix_exponentials_between_and_at_arrivals(
    law, ticks, tick, poisson, servers, level
):
    system, t = merged(law, poisson, 0.6, servers), [0.25, 1, 1.25, 2, 3, 7.75, 12]
    expected = in_time(*matrices(system), np.eye(servers + 1)[level], ticks, tick, t)
    solution = system.solve(t, level)
    assert solution.converged.all()
    assert (np.abs(solution.p - expected).max(axis=1) <= solution.error).all()


def test_two_hundred_servers_with_fixed_interarrival_times():
    system, t = merged(Deterministic(0.01), 90, 1, 200), [2, 2.005]
    expected = in_time(*matrices(system), np.eye(201)[0], [1], 0.01, t)
    solution = system.solve(t)
    assert (np.abs(solution.p - expected).max(axis=1) <= np.minimum(solution.error, 1e-6)).all()


@pytest.mark.parametrize("law", [stats.lognorm(1), stats.pareto(1.5, scale=0.4), stats.uniform(0.5, 1)])
def test_general_laws_match_quadrature(law):
    system, s = merged(law, 9, 0.8, 15), 1 + 0.7j
    expected = in_transform(*matrices(system), np.eye(16)[3], law, s, min(law.support()[1], 36))
    np.testing.assert_allclose(system.transform(s, 15, 3)[:, 0], expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    "law", [Erlang(3, mean=0.02), stats.gamma(0.4, scale=0.1), PhaseType([1, 0], [[-90, 70], [30, -50]])]
)
def test_the_reduced_basis_agrees_with_the_continuation_from_the_left(law):
    system, s = merged(law, 20, 1, 80), 1j * np.linspace(0.5, 150, 300)
    np.testing.assert_allclose(
        system.transform(s, 80, 5)[7::60], system.transform(s[7::60] - 1e-300, 80, 5), rtol=0, atol=1e-13
    )


@pytest.mark.parametrize("law", [stats.lognorm(1, scale=0.1), stats.lomax(4.5, scale=0.5)])
def test_general_laws_settle(law):
    system = merged(law, 3, 1, 10)
    np.testing.assert_allclose(system.solve(1e6).p, system.steady_state().p, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("renewal", "poisson", "servers"), [(2, 3, 4), (20, 30, 200), (50, 0, 200), (1e4, 1, 150)]
)
def test_two_poisson_streams_obey_erlangs_formula_however_small_the_loss(renewal, poisson, servers):
    losses = merged(Exponential(renewal), poisson, 1, servers).loss_probabilities()
    np.testing.assert_allclose(losses, erlang_loss(renewal + poisson, servers), rtol=1e-10)


@pytest.mark.parametrize("law", [Deterministic(0.1), stats.lognorm(1, scale=0.06)])
def test_the_renewal_stream_alone_obeys_palms_formula(law):
    system = merged(law, 0, 1, 30)
    values = system.interarrival.transform(np.arange(1, 31))
    terms = np.cumprod(np.r_[1, (1 - values) / values]) * [math.comb(30, k) for k in range(31)]
    assert system.loss_probabilities().renewal == pytest.approx(1 / terms.sum(), rel=1e-9)


def test_erlang_2_arrivals_refute_youngs_claim():
    idle = 1.1 * (3 * 0.8 + 0.5 + 1.1) / (2 * 0.8 + 0.5 + 1.1) ** 2
    assert PAPER.steady_state().p[0] == pytest.approx(idle, rel=1e-13)
    assert idle == pytest.approx(0.4296875, rel=1e-13)
    assert 1 - erlang_loss(1.3 / 1.1, 1) == pytest.approx(0.458333, abs=1e-6)


def one_server(system):
    """p*_0 and p_0 by (9), and p_0 as it is printed."""
    mu, q = system.service_rate, system.poisson_rate / system.service_rate
    change = 1 - system.interarrival.transform(system.poisson_rate + mu)
    second = change / system.interarrival.mean / (1 + q)
    return change / (1 + q), 1 / (1 + q) - second / (mu * (1 + q)), 1 / (1 + q) - second


@pytest.mark.parametrize("law", [PAPER.interarrival, Deterministic(2), stats.weibull_min(0.6)])
def test_one_server(law):
    system = merged(law, 0.5, 1.1, 1)
    seen, idle, _ = one_server(system)
    assert system.seen_by_arrivals().p[0] == pytest.approx(seen, rel=1e-12)
    np.testing.assert_allclose(system.loss_probabilities()[:2], [1 - seen, 1 - idle], rtol=1e-12)


def test_equation_9_needs_its_missing_factor():
    _, corrected, printed = one_server(PAPER)
    assert (corrected, printed) == pytest.approx((0.4296875, 0.275), rel=1e-12)


def riordan(q, n, i, t, power):
    """Row i of the transition function of M/M/n/n with μ = 1, where D_k has q to the `power(k, i)`."""
    rising = [Polynomial.fromroots(-np.arange(m)) if m else Polynomial([1]) for m in range(n + 1)]
    d = [sum(math.comb(k, m) * q ** power(k, m) * rising[m] for m in range(k + 1)) for k in range(n + 1)]
    r = d[n].roots() - 1
    limit = np.array([q**j / math.factorial(j) for j in range(n + 1)])
    modes = d[i](r) * np.exp(r * t) / (r * d[n](r) * d[n].deriv()(r + 1))
    return limit / limit.sum() + [q ** (n - i) * math.perm(n, n - j) * d[j](r) @ modes for j in range(n + 1)]


def test_riordans_transition_function_needs_the_power_k_minus_i():
    p = merged(Exponential(0.5), 1.5, 1, 3).solve(0.7, 1).p
    np.testing.assert_allclose(p, riordan(2.0, 3, 1, 0.7, lambda k, i: k - i), rtol=0, atol=1e-9)
    printed = riordan(2.0, 3, 1, 0.7, lambda k, i: k - 1)
    assert (p[0], printed[0].real) == pytest.approx((0.1846, 0.1491), abs=5e-5)


@given(st.floats(0, 30), st.floats(0.05, 20), st.integers(1, 12))
def test_the_servers_carry_what_is_not_lost(poisson, mean, servers):
    system = merged(Erlang(3, mean), poisson, 1, servers)
    carried = (poisson + 1 / mean) * (1 - system.loss_probabilities().overall)
    assert system.steady_state().mean == pytest.approx(carried, rel=1e-11)


def test_it_has_no_roots_and_pickles_without_its_tables():
    system = merged(ERLANG, 30, 1, 40)
    assert system.roots([1, 2]).shape == (2, 0)
    assert system.solve(1, n_max=50).p[41:].max() == 0
    assert len(pickle.dumps(system)) < 1000
    assert pickle.loads(pickle.dumps(system)) == system


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="servers is 501, past the limit of 500"):
        merged(ERLANG, 1, 1, 501)
    with pytest.raises(ValueError, match="servers"):
        merged(ERLANG, 1, 1, 0)
    with pytest.raises(ValueError, match="at most 1"):
        PAPER.solve(1, 2)
