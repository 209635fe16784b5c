import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ive

from tests.transient.support import (
    assert_matches_ode,
    assert_matches_reference,
    assert_transforms_agree,
    reference_cases,
)
from transient import InterruptedArrivalQueue, UnstableError


def make(arrival=1.2, service=1.5, off=0.7, on=0.4, batch=1):
    return InterruptedArrivalQueue(
        arrival_rate=arrival, service_rate=service, off_rate=off, on_rate=on, batch=batch
    )


def with_load(load, **others):
    return make(load / make(1, **others).load, **others)


MIXED = {1: 0.5, 2: 0.3, 4: 0.2}


@pytest.mark.parametrize("case", reference_cases("InterruptedArrivalQueue"))
def test_reference_values(case):
    assert_matches_reference(case)


def paper(queue, s, z, j):
    """A, B, D, and the parts of B U + η z V that are free of, and multiply, p_0 and q_0."""
    lam, mu, xi, eta = queue.arrival_rate, queue.service_rate, queue.off_rate, queue.on_rate
    a = (s + lam + mu + xi) * z - mu - lam * z * sum(c * z**i for i, c in MIXED.items())
    b = (s + mu + eta) * z - mu
    return a, b, a * b - xi * eta * z**2, (b * z ** (j + 1), b * mu * (z - 1), eta * z * mu * (z - 1))


@pytest.mark.parametrize("s", [0.4, 0.3 + 2j, 1e-3 - 0.1j, -0.2 + 3j, -1.5 + 1j])
def test_roots_linear_system_and_generating_functions(s):
    queue, j, z = make(batch=MIXED), 3, 0.35 - 0.2j
    roots = queue.roots(s)
    every = paper(queue, s, np.polynomial.Polynomial([0, 1]), j)[2].roots()
    np.testing.assert_allclose(
        np.sort_complex(roots), np.sort_complex(every[np.argsort(abs(every))[:2]]), atol=1e-12
    )
    free, on, off = paper(queue, s, roots, j)[3]
    p0, q0 = np.linalg.solve(np.array([on, off]).T, -free)  # (18), (19)
    np.testing.assert_allclose(queue.transform(s, 0, j)[0], [p0, q0], rtol=1e-10)
    a, b, d, _ = paper(queue, s, z, j)
    u, v = z ** (j + 1) + 1.5 * (z - 1) * p0, 1.5 * (z - 1) * q0
    expected = [(b * u + 0.4 * z * v) / d, (a * v + 0.7 * z * u) / d]  # (12), (13)
    np.testing.assert_allclose(queue.pgf_transform(s, z, j), expected, rtol=1e-9)


def test_generating_function_is_finite_at_a_root():
    queue, s = make(batch=MIXED), 0.3 + 1j
    z = queue.roots(s)[0]
    np.testing.assert_allclose(
        queue.pgf_transform(s, z), z ** np.arange(200) @ queue.transform(s, 199), rtol=1e-12
    )


@pytest.mark.parametrize(
    ("initial", "phase"), [(0, None), (9, "off"), ([[0.2, 0.1], [0, 0], [0.3, 0.4]], None)]
)
def test_transforms_agree(initial, phase):
    assert_transforms_agree(make(batch=MIXED), initial, phase)


def test_probability_that_the_source_is_on():
    """(16) and (17), with "+" and "-" where our copy has "="."""
    t = np.linspace(0, 6, 7)
    shares, fading = make().solve(t).joint.sum(axis=1), 0.7 / 1.1 * np.exp(-1.1 * t)
    np.testing.assert_allclose(shares, np.array([0.4 / 1.1 + fading, 0.7 / 1.1 - fading]).T, atol=2e-9)
    assert abs(shares[:, 0] - (0.4 / 1.1 - fading)).max() > 1


def test_equation_7_needs_the_start():
    s = 0.5
    (p0, q0), (p1, _) = make().transform(s, 1)
    assert (s + 1.2 + 0.7) * p0 - 1.5 * p1 - 0.4 * q0 == pytest.approx(1)  # δ_{0j}, not 0


def test_equilibrium_closed_forms():
    lam, mu, xi, eta = 1.2, 1.5, 0.7, 0.4
    rho = lam * eta / (mu * (xi + eta))
    z = min(np.roots([-lam * (mu + eta), mu * (lam + mu + xi + eta), -(mu**2)]))
    p0 = (1 - rho) * eta * z / (mu * (1 - z))  # (29)
    q0 = 1 - rho - p0
    bracket = (lam * (mu + eta) - mu**2) * mu * eta * q0 + mu * (xi * mu**2 + lam * eta**2) * p0
    printed = (1 + xi / eta) * bracket / (mu * (xi + eta) - lam * eta) ** 2 - xi * mu / (
        eta * (xi + eta)
    )  # (31)
    steady = make().steady_state()
    assert make().load == pytest.approx(rho)
    np.testing.assert_allclose(steady.joint[0], [p0, q0], rtol=1e-13)
    assert printed == pytest.approx(-1.395009458, abs=1e-9)
    assert steady.mean == pytest.approx(printed + mu * q0 / eta, rel=1e-12)
    assert steady.mean == pytest.approx(0.5793030338, abs=1e-10)


@pytest.mark.parametrize("arrival", [0.6, 1, 1.7])
def test_bessel_formula_without_interruptions(arrival):
    t, n, i = np.array([0.5, 5, 50])[:, None], np.arange(12), 4
    x, k = 2 * np.sqrt(arrival) * t, np.arange(400)
    tails = np.cumsum((arrival ** (-k / 2) * ive(k, x))[:, ::-1], axis=1)[:, ::-1]
    expected = np.exp(x - (1 + arrival) * t) * (
        arrival ** ((n - i) / 2) * ive(n - i, x)
        + arrival ** ((n - i - 1) / 2) * ive(n + i + 1, x)
        + (1 - arrival) * arrival**n * tails[:, n + i + 2]
    )
    np.testing.assert_allclose(make(arrival, 1, 0).solve(t[:, 0], i, n_max=11).p, expected, rtol=0, atol=1e-9)


def test_coinciding_roots():
    # At ξ = 0, the roots meet where λ(1 - z) = η and z = μ/(s + μ + η): here z = 1/2 at s = 1/2.
    queue = make(1, 1, 0, 0.5)
    np.testing.assert_allclose(queue.roots(0.5), [0.5, 0.5], atol=1e-7)
    around = queue.transform(0.5 + 0.01 * np.exp(2j * np.pi * np.arange(12) / 12), 10, 3, "off")
    np.testing.assert_allclose(
        queue.transform(0.5, 10, 3, "off"), around.mean(axis=0), rtol=1e-12, atol=1e-16
    )
    assert_matches_ode(queue, [1, 18.4, 300], 3, "off")


HARD = {
    "light": (with_load(0.01, batch=MIXED), [0, 1, 100, 1e6], 0),
    "critical": (with_load(1, batch=MIXED), [0, 1, 300, 3000], 2),
    "overloaded": (with_load(3), [0.1, 10, 150], 0),
    "backlog": (make(0.5, 1, 0.2, 0.3), [1, 700, 1400, 1e4], 1000),
    "big batches": (with_load(0.5, batch=100), [1, 60, 400], 0),
    "stiff, fast source": (make(1, 1, 1e6, 1e6), [1e-7, 1, 1e3], 2),
    "stiff, slow source": (make(0.7, 1, 1e-6, 1e-6), [1, 1e3, 1e6], 2),
    "never returns": (make(3, 1, 0.5, 0), [1, 30], 2),
    "no arrivals": (make(0), [1, 30], 9),
    "empty batches": (make(batch=scipy.stats.poisson(1.5)), [1, 30], 0),
    "geometric batches": (make(0.3, batch=scipy.stats.geom(0.2)), [1, 200], 0),
    "tiny times": (make(batch=MIXED), [1e-300, 1e-15, 1e-6], 1),
}


@pytest.mark.parametrize(("queue", "t", "initial"), HARD.values(), ids=HARD)
def test_hard_cases(queue, t, initial):
    assert_matches_ode(queue, t, initial, n_max=30, talbot=initial < 100 and queue.batch in (1, MIXED))


def test_critical_load_at_a_million_service_times():
    # For M/M/1 at load 1, p_0(t) = e^{-2t}(I_0(2t) + I_1(2t)).
    solution = make(1, 1, 0).solve(1e6, n_max=0)
    assert solution.p[0] == pytest.approx(ive(0, 2e6) + ive(1, 2e6), abs=1e-10)


@pytest.mark.parametrize("unit", [1e-6, 3.15e7, 1e-150, 1e150])
def test_the_unit_of_time_changes_nothing(unit):
    t = np.array([0.5, 40, 1e6])
    scaled = make(1.2 * unit, 1.5 * unit, 0.7 * unit, 0.4 * unit, MIXED).solve(t / unit, 3, n_max=20)
    np.testing.assert_allclose(
        scaled.joint, make(batch=MIXED).solve(t, 3, n_max=20).joint, rtol=0, atol=1e-10
    )


@pytest.mark.parametrize(
    "queue", [make(batch=MIXED), with_load(0.95, batch=7), make(0.5, 1, 0, 0), make(3, 1, 1, 0)]
)
def test_long_times_reach_the_steady_state(queue):
    steady = queue.steady_state()
    solution = queue.solve(1e7, n_max=len(steady.p) - 1)
    np.testing.assert_allclose(solution.joint, steady.joint, rtol=0, atol=1e-9)
    assert (solution.mean, solution.variance) == pytest.approx(
        (steady.mean, steady.variance), rel=1e-8, abs=1e-9
    )
    np.testing.assert_allclose(queue.solve(3, steady, n_max=5).joint, queue.steady_state(5).joint, atol=1e-9)


def test_overload_has_no_steady_state():
    with pytest.raises(UnstableError, match=r"load is 1\.8") as caught:
        make(3, 1, 0.2, 0.3).steady_state()
    assert caught.value.load == pytest.approx(1.8)


RATES = st.floats(-2, 2).map(lambda x: 10**x)


@given(
    load=st.floats(0.01, 3),
    off=st.just(0.0) | RATES,
    on=RATES,
    sizes=st.sets(st.integers(1, 8), min_size=1, max_size=3),
    initial=st.integers(0, 40),
    phase=st.sampled_from(["on", "off"]),
    t=st.lists(st.floats(0, 100), min_size=1, max_size=4),
)
def test_random_queues(load, off, on, sizes, initial, phase, t):
    queue = with_load(load, off=off, on=max(on, off / 20), batch=dict.fromkeys(sizes, 1 / len(sizes)))
    assert_matches_ode(queue, t, initial, phase, n_max=25, talbot=True)
