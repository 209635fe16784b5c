"""What every law promises the queues, checked by routes that do not pass through its own formulas."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from transient.laws import Deterministic, Empirical, Erlang, Exponential, HyperExponential, PhaseType
from transient.laws.convert import as_law

LAWS = {
    "exponential": lambda: Exponential(2),
    "erlang": lambda: Erlang(3, 1.1),
    "long erlang": lambda: Erlang(41, 0.7),
    "hyperexponential": lambda: HyperExponential([0.3, 0, 0.7], [1, 1e-9, 5]),
    "acyclic": lambda: PhaseType([0.3, 0.7], [[-2, 1], [0, -3]]),
    "cyclic": lambda: PhaseType([0.3, 0.7], [[-2, 1], [2, -3]]),
    "deterministic": lambda: Deterministic(0.75),
    "few samples": lambda: Empirical([0, 0.75, 0.75, 2]),
    "gamma": lambda: stats.gamma(2.5, scale=0.4),
    "shifted gamma": lambda: stats.gamma(1.5, 0.75, 0.4),
    "uniform": lambda: stats.uniform(0.75, 1.25),
    "lognormal": lambda: stats.lognorm(0.5),
    "weibull": lambda: stats.weibull_min(1.5, scale=2),
    "pareto": lambda: stats.pareto(9, scale=0.75),
    "histogram": lambda: stats.rv_histogram(([1, 3], [0, 0.75, 2]), density=False),
}
NODES = np.array([0, 1e-12, 0.3 + 2j, 5 - 20j])


@pytest.fixture(params=LAWS)
def make(request):
    return lambda: as_law("service", LAWS[request.param]())


def against_survival(law, weight):
    """∫ weight(y) P(Y > y) dy."""

    def integrand(y):
        return weight(y) * law._survival(np.array(y))

    return integrate.quad_vec(integrand, 0, 300, points=[0.75, 2, 8], epsabs=1e-13, epsrel=1e-13)[0]


def test_transform_derivatives_and_counts_match_integrals_of_the_survival_function(make):
    law, x, rate, k = make(), NODES, 1.7, np.arange(5)[:, None]

    def slopes(y):  # E g(Y) = g(0) + ∫ g'(y) P(Y > y) dy
        events = rate * stats.poisson._pmf(np.maximum(k - 1, 0), rate * y) * (k > 0)
        events = events - (x + rate) * stats.poisson._pmf(k, rate * y)
        return np.vstack([np.ones(4), x * y - 1, 2 * y - x * y * y, events]) * np.exp(-x * y)

    expected = against_survival(law, slopes)
    close = {"rtol": 0, "atol": 1e-12}
    np.testing.assert_allclose(law._survival_transform(x), expected[0], **close)
    np.testing.assert_allclose(law.transform(x), 1 - x * expected[0], **close)
    np.testing.assert_allclose(law._survival_and_slope(x), expected[:2], **close)
    np.testing.assert_allclose([law._derivative(x, 1), law._derivative(x, 2)], expected[1:3], **close)
    np.testing.assert_allclose(law._counts(x, rate, 5), expected[3:] + (k == 0), **close)
    moments = against_survival(law, lambda y: np.array([1, 2 * y, 3 * y * y]))
    np.testing.assert_allclose([law.mean, law._moment(2), law._moment(3)], moments, rtol=1e-11)
    assert law.variance == pytest.approx(moments[1] - moments[0] ** 2, abs=1e-11)


@pytest.mark.parametrize("rate", [0, 1e-9, 3, 400])
def test_counts_up_to_the_reach_sum_to_the_transform(make, rate):
    law = make()
    reach = law._reach(rate)
    counts = law._counts(NODES, rate, reach + 50)
    np.testing.assert_allclose(counts.sum(axis=0), law.transform(NODES), rtol=0, atol=2e-13)
    assert abs(counts[reach:, 0].sum()) < 1e-17
    assert law._reach(1e9) == math.inf


def test_samples_follow_the_survival_function(make):
    law = make()
    y = law.mean * np.array([0.3, 0.9, 1.1, 2])
    draws = law._sample(np.random.default_rng(1), 20_000)
    np.testing.assert_allclose((draws[:, None] > y).mean(axis=0), law._survival(y), atol=0.015)


def test_a_law_is_a_value(make):
    law = make()
    size = len(pickle.dumps(law))
    value = law.transform(NODES)
    copy = pickle.loads(pickle.dumps(law))
    assert len(pickle.dumps(law)) == size
    assert len({law, copy, make(), Exponential(123)}) == 2
    np.testing.assert_array_equal(copy.transform(NODES), value)
    assert len(repr(law)) < 90
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(law, dataclasses.fields(law)[0].name, 1)


def test_shapes_are_kept(make):
    law, none = make(), np.empty(0, complex)
    assert isinstance(law.transform(1), float)
    assert law.transform(np.full((2, 3), 1j)).shape == (2, 3)
    assert law.transform([]).shape == law._survival_and_slope(none)[1].shape == (0,)
    assert law._counts(none, 1.0, 3).shape == (3, 0)
    assert law._counts(NODES, 1.0, 0).shape == (0, 4)
    assert (law._bandwidth(np.array([0, 1, 1e9])) >= 0).all()
    with pytest.raises(ValueError, match="s must be finite"):
        law.transform([1, np.nan])
