import itertools
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from transient.laws import Empirical

SAMPLES = {
    "exponential": lambda rng: rng.exponential(size=1500),
    "heavy": lambda rng: rng.lognormal(0, 2.5, 1500),
    "rounded, with zeros": lambda rng: rng.exponential(size=1500).round(2),
    "narrow": lambda rng: rng.normal(1, 1e-3, 300),
    "one outlier": lambda rng: np.append(rng.random(500), 1e7),
}


@pytest.mark.parametrize("unit", [1e-6, 3600])
@pytest.mark.parametrize("kind", SAMPLES)
def test_fast_sums_match_plain_ones(kind, unit):
    rng = np.random.default_rng(2)
    y = SAMPLES[kind](rng) * unit
    law = Empirical(y)
    x = 10 ** rng.uniform(-5, 3, 400) * (1 + 1j * rng.uniform(-100, 100, 400)) / law.mean
    change = np.expm1(-y[:, None] * x)
    np.testing.assert_allclose(law.transform(x), 1 + change.mean(axis=0), rtol=0, atol=3e-14)
    small = np.abs(x) * law.mean < 1
    np.testing.assert_allclose(
        law._survival_transform(x[small]),
        -(change / x).mean(axis=0)[small],
        rtol=3e-14,
        atol=1e-15 * law.mean,
    )
    np.testing.assert_allclose(
        law._derivative(x, 1), -y @ (1 + change) / len(y), rtol=0, atol=3e-14 * law.mean
    )
    for rate in np.array([0.8, 60]) / law.mean:
        expected = stats.poisson.pmf(np.arange(150)[:, None], rate * y) @ (1 + change) / len(y)
        np.testing.assert_allclose(law._counts(x, rate, 150), expected, rtol=0, atol=3e-14)


@given(
    st.lists(st.integers(1, 10**5), min_size=1, max_size=30), st.sampled_from([1, 3, 60, 100, 1000, 0.007])
)
def test_the_lattice_is_the_greatest_common_divisor(multiples, parts):
    lattice = Empirical(np.array(multiples) / parts)._lattice
    assert lattice == pytest.approx(np.gcd.reduce(multiples) / parts, rel=1e-11)


def test_unrounded_samples_have_no_lattice_and_do_not_ring():
    law = Empirical(np.random.default_rng(3).exponential(size=2000))
    assert law._lattice is None
    assert not law._bandwidth(np.array([3.0, 30.0, 3000.0])).any()


def test_samples_near_a_lattice_ring_at_its_harmonics():
    rng = np.random.default_rng(4)
    whole = rng.integers(1, 40, 2000)
    t = np.array([200.0, 20_000.0])
    bandwidth = Empirical(whole + rng.normal(0, 1e-3, 2000))._bandwidth(t)
    np.testing.assert_allclose(np.log(bandwidth), np.log(np.sqrt(50 * 20 / t) / 1e-3), atol=0.9)
    assert (Empirical(whole)._bandwidth(t) <= np.pi).all()


def test_samples_are_copied_and_their_order_does_not_matter():
    samples = np.array([2.0, -0.0, 1.0])
    law = Empirical(samples)
    samples[0] = 5
    assert {law} == {Empirical([[0], [1], [2]])}
    with pytest.raises(ValueError, match="read-only"):
        law.samples[0] = 1


@pytest.mark.parametrize(
    "samples",
    [[], [0, 0], [1, -1], [1, np.nan], [[1, 2], [3, 4]], 3, "times.csv", np.ma.masked_equal([1, 9], 9)],
)
def test_bad_samples_are_refused(samples):
    with pytest.raises((TypeError, ValueError), match=r"^samples "):
        Empirical(samples)


@pytest.mark.parametrize(
    "samples",
    [
        [timedelta(seconds=45), np.timedelta64(4, "m")],
        np.array([45_000, 240_000], "m8[ms]"),
        pd.to_timedelta(["45s", "4min"]),
        pd.Series(pd.to_timedelta(["45s", "4min"])),
        pd.DataFrame({"t": pd.to_timedelta(["45s", "4min"])}),
        [pd.Timedelta("45s"), pd.Timedelta("4min")],
    ],
)
def test_timedeltas_need_a_unit(samples):
    with pytest.raises(TypeError, match="unit="):
        Empirical(samples)
    assert Empirical(samples, unit="min") == Empirical([0.75, 4])


@pytest.mark.parametrize(
    "samples",
    [[np.timedelta64(1, "s"), 3], pd.to_timedelta(["1s", None]), np.array([1], "m8[M]"), [timedelta(-1)]],
)
def test_bad_timedeltas_are_refused(samples):
    with pytest.raises((TypeError, ValueError), match=r"^samples "):
        Empirical(samples, unit="s")


@pytest.mark.parametrize(
    "samples",
    [itertools.count(), range(10**9), range(10**30), [range(10**9)], np.broadcast_to(1.0, 10**10)],
    ids=lambda samples: type(samples).__name__,
)
def test_endless_or_huge_samples_are_refused_unread(samples):
    with pytest.raises((TypeError, ValueError), match=r"never end|limit of 50,000,000"):
        Empirical(samples)


def test_counts_at_nodes_that_are_whole_periods_of_the_lattice_apart():
    samples = np.random.default_rng(3).exponential(1, 300).round(1)
    s = np.add.outer(
        [0.2, 0.2 + 1e-9j, 0.3, 0.2 + 9j, 0.2 + 10j * np.pi], 20j * np.pi * np.arange(-3, 4)
    ).ravel()
    expected = stats.poisson.pmf(np.arange(12)[:, None], 0.7 * samples) @ np.exp(-np.outer(samples, s)) / 300
    assert np.abs(Empirical(samples)._counts(s, 0.7, 12) - expected).max() < 1e-13
