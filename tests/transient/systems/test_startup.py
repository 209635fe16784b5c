import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.transient.support import (
    assert_matches_ode,
    assert_matches_reference,
    assert_transforms_agree,
    reference_cases,
)
from transient import MG1, StartupQueue
from transient.laws import Erlang, Exponential, HyperExponential, PhaseType

EXPONENTIAL, ERLANG = Exponential(1), Erlang(3, 1)
HYPER = HyperExponential([0.9, 0.1], [9, 1 / 9])
LOOPING = PhaseType([0.7, 0.3, 0], [[-4, 4, 0], [0, -5, 4], [1, 0, -3]])


def make(arrival=0.7, service=EXPONENTIAL, threshold=3, startup=0.45):
    return StartupQueue(arrival_rate=arrival, service=service, threshold=threshold, startup_rate=startup)


@pytest.mark.parametrize("case", reference_cases("StartupQueue"))
def test_reference_values(case):
    assert_matches_reference(case)


def q_factor(s, z, lam=0.7, nu=0.45, n=3):
    """Q(s, z) = 1 - q_factor·P_{0,0}(s)."""
    return s + lam - nu * lam**n * z**n / ((s + lam - lam * z + nu) * (s + lam) ** (n - 1))


@pytest.mark.parametrize("s", [0.5, 0.3 + 0.8j, 0.01 - 4j, -0.3 + 2j])
def test_the_papers_transforms(s):
    queue, z, r = make(service=ERLANG), 0.4 + 0.3j, np.arange(9)
    (root,) = queue.roots(s)
    assert root == pytest.approx(ERLANG.transform(s + 0.7 - 0.7 * root))
    empty = 1 / q_factor(s, root)
    idle = (
        empty * (0.7 / (s + 0.7)) ** np.minimum(r, 2) * (0.7 / (s + 1.15)) ** np.maximum(r - 2, 0)
    )  # (12), (13)
    np.testing.assert_allclose(queue.transform(s, 8)[:, 0], idle, rtol=1e-12)
    x = s + 0.7 - 0.7 * z
    d, q = ERLANG.transform(x), 1 - q_factor(s, z) * empty
    busy = queue.busy_pgf_transform(s, z)
    assert busy == pytest.approx((1 - d) / x * q / (z - d), rel=1e-10)  # (15), with (14) as a quotient
    assert busy != pytest.approx((1 - d) / x * q * (z - d), rel=0.05)
    assert busy == pytest.approx(queue.busy_transform(s, range(90)) @ z ** np.arange(90), rel=1e-10)
    assert queue.busy_pgf_transform(s, 0) == pytest.approx(queue.busy_transform(s, 0), rel=1e-12)


def test_normalising_holds_for_any_value_of_the_empty_transform():
    s, true = 0.5, make().transform(0.5, 0)[0, 0]
    for empty in (true, 2 * true):
        idle = empty * (1 + 0.7 / 1.2 + (0.7 / 1.2) ** 2 * (1 + 0.7 / 0.95))
        assert idle + (1 - q_factor(s, 1) * empty) / s == pytest.approx(1 / s)


def printed_busy_transform(s, i, lam, mu, nu, n, sqrt):
    """(16)-(18)."""
    total = s + lam + mu
    alpha, beta = ((total + sign * sqrt(total**2 - 4 * lam * mu)) / (2 * lam) for sign in (-1, 1))
    empty = 1 / q_factor(s, alpha, lam, nu, n)
    h = [sum(alpha ** -(m - k + 1) * beta ** -(k + 1) for k in range(m + 1)) for m in range(i + 1)]
    started = sum(h[j] * (lam / (s + lam + nu)) ** (i - n - j) for j in range(i - n + 1))
    return (
        h[i] * ((s + lam) * empty - 1) / lam
        - empty * nu / (s + lam + nu) * (lam / (s + lam)) ** (n - 1) * started
    )


def test_the_printed_busy_transform_needs_high_precision():
    s = 0.3 + 0.8j
    with mpmath.workdps(80):
        exact = [mpmath.mpf(x) for x in (0.7, 1, 0.45)]
        truth = [
            complex(printed_busy_transform(mpmath.mpc(s), i, *exact, 3, mpmath.sqrt)) for i in (0, 2, 7, 60)
        ]
    np.testing.assert_allclose(make().busy_transform(s, [0, 2, 7, 60]), truth, rtol=1e-12)
    assert abs(truth[-1]) == pytest.approx(3e-23, rel=0.2, abs=0)
    assert abs(printed_busy_transform(s, 60, 0.7, 1, 0.45, 3, np.sqrt)) > 0.1


def test_equilibrium_closed_forms():
    rho, theta, a, n, i = 0.7, 0.7 / 1.15, 0.7 / 0.45, 3, np.arange(3, 20)
    v, steady = 1 / (n + a), make().steady_state(20)
    np.testing.assert_allclose(
        steady.joint[:, 0], v * (1 - rho) * theta ** np.maximum(np.arange(21) - n + 1, 0)
    )
    np.testing.assert_allclose(steady.joint[1:4, 1], v * rho * (1 - rho ** np.arange(1, 4)))
    waiting = steady.joint[i, 0] + steady.joint[i + 1, 1]
    first = rho ** (i - n + 3) * (1 - rho ** (n - 1))
    two, last = rho ** (i - n + 3) + rho * theta ** (i - n + 1), (1 + rho) * theta ** (i - n + 2)
    np.testing.assert_allclose(waiting, v * (first + (1 - rho) * (two - last) / (rho - theta)))
    assert abs(waiting - v * (first + (1 - rho) * (two - last / (rho - theta)))).max() > 0.1
    assert steady.mean - rho == pytest.approx(
        rho**2 / (1 - rho) + (n * (n - 1) / 2 + n * a + a * a) / (n + a)
    )


@pytest.mark.parametrize("service", [EXPONENTIAL, HYPER, LOOPING])
@pytest.mark.parametrize("startup", [0.45, math.inf])
def test_any_start(service, startup):
    queue, spread = make(0.5, service, 4, startup), np.arange(1.0, 15).reshape(7, 2) / 105
    for initial, phase in [(0, "busy"), (2, "idle"), (2, "busy"), (6, "idle"), (spread, None)]:
        assert_transforms_agree(queue, initial, phase)
    assert_matches_ode(queue, [0, 0.7, 25], spread, n_max=12, talbot=True)


def test_generating_function_is_finite_at_the_root():
    queue, s = make(service=ERLANG), 0.3 + 1j
    z = queue.roots(s)[0] + np.array([0, 1e-9, 1e-4, 1e-3])
    expected = z[:, None] ** np.arange(120) @ queue.transform(s, 119)
    np.testing.assert_allclose(queue.pgf_transform(s, z), expected, rtol=1e-11)


def test_a_start_that_is_left_at_once():
    queue = make(startup=math.inf)
    assert queue.solve(0, 3).joint[3].tolist() == [0, 1]
    assert queue.solve(0, 0, "busy").joint[0].tolist() == [1, 0]


HARD = {
    "light": (make(0.01), [0, 1, 500, 1e6], 0),
    "critical": (make(1, ERLANG), [1, 100, 2000], 0),
    "overloaded": (make(3, HYPER), [0.1, 10, 60], 0),
    "θ = ρ": (make(0.7, startup=0.3), [1, 20, 500], 0),
    "backlog": (make(0.3, Erlang(2, 1)), [5, 1400], 1000),
    "late in a slow oscillation": (make(0.05, threshold=60, startup=2), [1e4, 5e4], 0),
    "stiff start-up": (make(startup=1e6), [1e-7, 1, 1e3], 0),
    "stiff service": (make(1, Exponential(1e6), 5, 1), [1e-6, 1, 1e3], 7),
    "nearly fixed service": (make(0.2, Erlang(60, 1), 1, math.inf), [1, 4.5, 12], 15),
    "no arrivals": (make(0, ERLANG), [1, 30], 9),
    "tiny times": (make(service=ERLANG), [1e-300, 1e-15, 1e-6], 4),
}


@pytest.mark.parametrize(("queue", "t", "initial"), HARD.values(), ids=HARD)
def test_hard_cases(queue, t, initial):
    assert_matches_ode(queue, t, initial, n_max=30, talbot=initial < 10)


@pytest.mark.parametrize("unit", [1e-6, 3.15e7])
@pytest.mark.parametrize("stages", [1, 3])
def test_the_unit_of_time_changes_nothing(unit, stages):
    t = np.array([0.5, 40, 1e6])
    scaled = make(0.7 * unit, Erlang(stages, 1 / unit), 3, 0.45 * unit).solve(t / unit, n_max=20)
    np.testing.assert_allclose(
        scaled.joint, make(service=Erlang(stages, 1)).solve(t, n_max=20).joint, atol=1e-10
    )


@pytest.mark.parametrize("queue", [make(), make(0.5, HYPER, 20, 0.1), MG1(arrival_rate=0.9, service=ERLANG)])
def test_long_times_reach_the_steady_state(queue):
    steady = queue.steady_state()
    solution = queue.solve(1e6, n_max=60)
    np.testing.assert_allclose(solution.joint, steady.joint[:61], rtol=0, atol=1e-9)
    assert (solution.mean, solution.variance) == pytest.approx((steady.mean, steady.variance), rel=1e-8)


@given(
    load=st.floats(0.01, 3),
    service=st.sampled_from([EXPONENTIAL, ERLANG, HYPER, LOOPING]),
    threshold=st.integers(1, 40),
    startup=st.just(math.inf) | st.floats(0.01, 50),
    initial=st.integers(0, 30),
    phase=st.sampled_from(["idle", "busy"]),
    t=st.lists(st.floats(0, 150), min_size=1, max_size=4),
)
def test_random_queues(load, service, threshold, startup, initial, phase, t):
    queue = make(load / service.mean, service, threshold, startup)
    assert_matches_ode(queue, t, initial, phase, n_max=25, talbot=True)


def test_an_error_to_which_one_taper_is_blind():
    law = PhaseType([0.6, 0.4, 0], [[-12, 10, 0], [0, -12, 11.2], [8, 0, -12]])
    assert_matches_ode(make(0.95, law, 2, 1.31), [42.668, 87.299], n_max=0)
