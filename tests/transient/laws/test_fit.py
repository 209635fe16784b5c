"""`PhaseType.fit`. Its gap is measured again by another route: uniformisation against SciPy's cdf or the samples."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from transient import MG1
from transient.laws import Deterministic, Empirical, Erlang, HyperExponential, PhaseType


def survival(law, y):
    generator = np.array(law.generator)
    rate = -generator.diagonal().min()
    rows = [np.array(law.initial)]
    for _ in range(int(1.2 * rate * np.max(y)) + 60):
        rows.append(rows[-1] + rows[-1] @ generator / rate)
    return stats.poisson.pmf(np.arange(len(rows)), rate * np.asarray(y)[..., None]) @ np.sum(rows, axis=1)


def gap_to_samples(law, samples):
    y, counts = np.unique(samples, return_counts=True)
    after, cdf = counts.cumsum() / len(samples), 1 - survival(law, y)
    return max((after - cdf).max(), (cdf - after + counts / len(samples)).max())


@pytest.mark.parametrize(
    ("model", "phases", "most"),
    [
        (stats.lognorm(0.6), 8, 0.005),
        (stats.lognorm(1, scale=3600), 8, 0.005),
        (stats.weibull_min(1.5, scale=1e-6), 4, 0.002),
        (stats.uniform(0, 2), 4, 0.08),
        (stats.expon(1), 4, 0.15),
        (stats.lomax(3), 3, 0.01),
    ],
    ids=lambda value: value.dist.name if hasattr(value, "dist") else "",
)
def test_the_mean_is_kept_and_the_gap_is_small_and_true(model, phases, most):
    law = PhaseType.fit(model, phases)
    assert law.mean == pytest.approx(model.mean(), rel=1e-14)
    assert law.variance + law.mean**2 == pytest.approx(model.moment(2), rel=most / 3)
    assert law.gap < most
    generator = np.array(law.generator)
    assert generator.shape == (phases, phases)
    assert not np.tril(generator, -1).any() and not np.triu(generator, 2).any()
    assert -generator.min() * law.mean < 100

    def closeness(y):
        return -np.abs(survival(law, y) - model.sf(y))

    y = np.r_[0, model.ppf(np.linspace(0, 0.99, 400))]
    i = closeness(y).argmin()
    summit = optimize.minimize_scalar(closeness, bounds=y[[i - 1, i + 1]], options={"xatol": 1e-9 * law.mean})
    assert law.gap == pytest.approx(-min(summit.fun, closeness(y[i])), abs=1e-9)


@settings(max_examples=6)
@given(st.lists(st.integers(0, 12), min_size=1, max_size=30).filter(any), st.floats(-6, 6))
def test_against_ties_and_zeros_the_gap_is_true_and_never_grows(counts, digits):
    samples = np.array(counts) * 10**digits
    laws = [PhaseType.fit(samples, phases) for phases in (1, 2, 3)]
    assert laws[0].gap >= laws[1].gap >= laws[2].gap
    for law in laws:
        assert law.mean == pytest.approx(samples.mean(), rel=1e-14)
        assert law.gap == pytest.approx(gap_to_samples(law, samples), abs=1e-11)


def test_many_samples():
    samples = np.random.default_rng(0).gamma(2.5, size=100_000)
    law = PhaseType.fit(samples, 3)
    assert law.gap == pytest.approx(
        stats.kstest(samples, lambda y: 1 - law._survival(y)).statistic, abs=1e-12
    )
    assert law.gap < 0.006
    assert law == PhaseType.fit(Empirical(samples[::-1]), 3)


def test_a_fixed_time_gets_erlangs_law():
    law = PhaseType.fit(Deterministic(2), 30)
    np.testing.assert_allclose(law.transform([1, 3j]), Erlang(30, 2).transform([1, 3j]), rtol=1e-13)
    assert law.gap == pytest.approx(stats.gamma(30).cdf(30), abs=1e-12)


@pytest.mark.parametrize(
    ("given_law", "same", "used"),
    [
        (Erlang(3, 2), Erlang(3, 2), 3),
        (PhaseType([0.3, 0.7], [[-2, 1], [2, -3]]), PhaseType([0.3, 0.7], [[-2, 1], [2, -3]]), 2),
        (stats.gengamma(3, 1), Erlang(3, 3), 3),
        (HyperExponential([0.05, 0.15] * 5, [0.1, 4] * 5), HyperExponential([0.25, 0.75], [0.1, 4]), 2),
    ],
    ids=["erlang", "cyclic", "by its density", "in too many phases"],
)
def test_a_phase_type_law_is_recovered_and_spare_phases_are_not_entered(given_law, same, used):
    law = PhaseType.fit(given_law, 6)
    assert (len(law.initial), law._order) == (6, used)
    assert law.gap < 1e-8
    np.testing.assert_allclose(law.transform([0.1, 1, 3j]), same.transform([0.1, 1, 3j]), atol=1e-8)


def test_a_queue_behaves_as_with_the_law_itself():
    model = stats.lognorm(0.8)
    law = PhaseType.fit(model, 6)
    exact, fitted = (
        MG1(arrival_rate=0.6, service=service).solve([5, 50], n_max=9) for service in (model, law)
    )
    np.testing.assert_allclose(fitted.p, exact.p, atol=5e-4)
    np.testing.assert_allclose(fitted.mean, exact.mean, rtol=1e-3)


def test_an_infinite_variance_is_no_obstacle():
    law = PhaseType.fit(stats.lomax(1.5), 4)
    assert law.mean == pytest.approx(2, rel=1e-13)
    assert law.gap < 0.005


def test_the_gap_is_stored_and_shown_but_belongs_to_the_fit_alone():
    law = PhaseType.fit([1, 2, 6], 2)
    plain = PhaseType(law.initial, law.generator)
    assert pickle.loads(pickle.dumps(law)).gap == law.gap
    assert repr(law) == f"PhaseType(<2 phases, mean 3, gap {law.gap:.2g}>)"
    assert plain == law
    assert plain.gap is dataclasses.replace(law, initial=[0, 1]).gap is None


@pytest.mark.parametrize(
    ("value", "phases", "message"),
    [
        ([1, 2], 31, "phases is 31, past the limit of 30"),
        ([1, 2], 0, "phases must"),
        (stats.pareto(1), 2, "law_or_samples has the mean inf.*cut off its tail"),
        (stats.norm(), 2, "law_or_samples must be a law on"),
        (2.0, 2, "Deterministic"),
        ([1, -2], 2, "samples must be 0 or more"),
        ([], 2, "at least one"),
        ("calls.csv", 2, "from_file"),
    ],
)
def test_bad_input(value, phases, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PhaseType.fit(value, phases)


def test_timedeltas_are_sent_to_the_call_that_takes_a_unit():
    with pytest.raises(TypeError, match=r"fit Empirical\(samples, unit="):
        PhaseType.fit(np.array([1, 2, 4], "m8[s]"), 2)
