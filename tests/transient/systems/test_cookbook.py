"""The models of the manual's cookbook, against the published formulas that it quotes."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.stats

from tests.test_docs import DOCS, blocks
from transient.laws import Deterministic, Empirical

SOURCES = [block.source for block in blocks(DOCS / "guides/cookbook.md") if block.language == "python"]
exec("\n".join(SOURCES), names := {})
book = SimpleNamespace(**names)

RATE, SHAPE, SCALE = 0.4, 2.5, 0.4
SERVICE, S1, S2 = scipy.stats.gamma(SHAPE, scale=SCALE), 1.0, 1.4
OTHERS = {
    "gamma": (scipy.stats.gamma(0.8, scale=1.5), 1.2, 3.24),
    "fixed": (Deterministic(1.5), 1.5, 2.25),
    "measured": (Empirical([0.5, 1, 3]), 1.5, 10.25 / 3),
    "lognormal": (scipy.stats.lognorm(0.5), np.exp(0.125), np.exp(0.5)),
}
others = pytest.mark.parametrize(("law", "first", "second"), OTHERS.values(), ids=OTHERS)


def plain_mean(first=S1, second=S2):
    return RATE * first + RATE**2 * second / (2 * (1 - RATE * first))


def assert_mean(queue, expected):
    steady = queue.steady_state()
    assert steady.converged
    assert steady.mean == pytest.approx(expected, rel=1e-9)
    assert steady.p @ np.arange(len(steady.p)) == pytest.approx(expected, rel=1e-7)


def service_transform(s):
    return (1 + SCALE * s) ** -SHAPE


def empty_chances(parts, load):
    passage = np.zeros_like(parts[0])
    for _ in range(400):
        rates = sum(part @ np.linalg.matrix_power(passage, k) for k, part in enumerate(parts))
        passage = scipy.linalg.fractional_matrix_power(np.eye(2) - SCALE * rates, -SHAPE).real
    return (1 - load) * np.linalg.matrix_power(passage, 200)[0]


def test_each_entry_is_short():
    assert len(SOURCES) == 11
    assert max(source.count("\n") for source in SOURCES) <= 25


@others
def test_multiple_vacations(law, first, second):
    assert_mean(book.multiple_vacations(RATE, SERVICE, law), plain_mean() + RATE * second / (2 * first))


@others
def test_bernoulli_vacations(law, first, second):
    mean = plain_mean(S1 + 0.3 * first, S2 + 0.3 * (2 * S1 * first + second))
    expected = mean - RATE * 0.3 * first + RATE * second / (2 * first)
    assert_mean(book.bernoulli_vacations(RATE, SERVICE, law, 0.3), expected)


@others
def test_breakdowns(law, first, second):
    stretch = 1 + 0.2 * first
    assert_mean(book.breakdowns(RATE, 1, 0.2, law), plain_mean(stretch, 2 * stretch**2 + 0.2 * second))


@others
def test_start_up(law, first, second):
    extra = RATE * (2 * first + RATE * second) / (2 * (1 + RATE * first))
    assert_mean(book.start_up(RATE, SERVICE, law), plain_mean() + extra)


@others
def test_second_service(law, first, second):
    expected = plain_mean(S1 + 0.3 * first, S2 + 0.3 * (2 * S1 * first + second))
    assert_mean(book.second_service(RATE, SERVICE, law, 0.3), expected)


@others
def test_retrials(law, first, second):
    load = RATE * first
    assert_mean(book.retrials(RATE, law, 0.7), plain_mean(first, second) + RATE * load / (0.7 * (1 - load)))


def test_interrupted_batches():
    queue = book.interrupted_batches(0.6, {1: 0.5, 2: 0.5}, 0.3, 0.4, SERVICE)
    parts = [np.array([[-0.9, 0.3], [0.4, -0.4]]), np.diag([0.3, 0]), np.diag([0.3, 0])]
    assert queue.load == pytest.approx(0.9 * 4 / 7)
    np.testing.assert_allclose(queue.steady_state().joint[0, :2], empty_chances(parts, 0.9 * 4 / 7), 1e-9)


def test_modulated():
    generator, rates = np.array([[-0.2, 0.2], [0.6, -0.6]]), [0.3, 1.5]
    expected = empty_chances([generator - np.diag(rates), np.diag(rates)], 0.6)
    np.testing.assert_allclose(
        book.modulated(rates, generator, SERVICE).steady_state().joint[0, :2], expected, 1e-9
    )


def test_groups():
    rate, seats = 3.0, 4
    turns = np.exp(2j * np.pi * np.arange(1, seats) / seats)
    roots = 0 * turns
    for _ in range(500):
        roots = turns * (1 + SCALE * rate * (1 - roots)) ** (-SHAPE / seats)
    mean, variance = rate * S1, rate * S1 + rate**2 * (S2 - S1**2)
    found = variance / (2 * (seats - mean)) + (mean - seats + 1) / 2 + (1 / (1 - roots)).sum().real
    assert_mean(book.groups(rate, SERVICE, seats), found - mean + rate * S2 / (2 * S1))


@pytest.mark.parametrize("rate", [0.5, 2.0])
def test_disasters(rate):
    busy = scipy.optimize.brentq(lambda b: b - service_transform(0.2 + rate - rate * b), 0, 1, xtol=1e-15)
    empty = book.disasters(rate, SERVICE, 0.2).steady_state().p[0]
    assert empty == pytest.approx(0.2 / (0.2 + rate - rate * busy), rel=1e-10)


MODELS = {
    "vacations": lambda: book.multiple_vacations(RATE, SERVICE, Deterministic(3)),
    "bernoulli": lambda: book.bernoulli_vacations(RATE, Deterministic(1), Deterministic(1.5), 0.3),
    "breakdowns": lambda: book.breakdowns(RATE, 1, 0.2, OTHERS["lognormal"][0]),
    "start-up": lambda: book.start_up(RATE, SERVICE, OTHERS["measured"][0]),
    "batches": lambda: book.interrupted_batches(0.6, {1: 0.5, 2: 0.5}, 0.3, 0.4, SERVICE),
    "second": lambda: book.second_service(RATE, SERVICE, OTHERS["gamma"][0], 0.3),
    "groups": lambda: book.groups(3, Deterministic(1), 4),
    "retrials": lambda: book.retrials(RATE, SERVICE, 0.7),
    "modulated": lambda: book.modulated([0.3, 1.5], [[-0.2, 0.2], [0.6, -0.6]], Deterministic(1)),
    "disasters": lambda: book.disasters(2, SERVICE, 0.2),
}


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_the_curves_agree_with_the_forward_equations_and_survive_a_pickle(make):
    check = make().check([0, 0.7, 3, 7.5])
    assert check.passed
    assert check.reference == "ode"
    assert check.band.max() < 3e-6
    copy = pickle.loads(pickle.dumps(make())).solve(7.5, n_max=3)
    np.testing.assert_allclose(copy.joint, check.expected[-1, :4], rtol=0, atol=check.band.max())


def test_fixed_services_and_vacations_never_settle():
    with pytest.raises(ValueError, match="never settles"):
        book.multiple_vacations(RATE, Deterministic(1), Deterministic(6)).settling_time()


def test_a_busy_period_with_retrials_ends_for_good():
    """Its mean follows from the chance of an empty system, as idle periods last 1/λ."""
    queue, log_t = MODELS["retrials"](), np.linspace(-14, 6.3, 120)
    mean = np.trapezoid((1 - queue.busy_period(np.exp(log_t)).value) * np.exp(log_t), log_t)
    assert mean == pytest.approx((1 / queue.steady_state().p[0] - 1) / RATE, rel=1e-5)
