"""SciPy's random variables as durations, against the frozen laws and closed forms that they equal."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.transient.laws.test_scipy import NODES, law
from transient import MG1
from transient.laws import Erlang

if not hasattr(stats, "Mixture"):
    pytest.skip("they came with SciPy 1.15", allow_module_level=True)

Gamma, Triangle, LogNormal = map(stats.make_distribution, (stats.gamma, stats.triang, stats.lognorm))
Uniform, Normal = stats.Uniform, stats.Normal


def test_those_with_a_frozen_twin_are_the_same_law():
    assert law(Uniform(a=1, b=3)) == law(2 * Uniform(a=0, b=1) + 1) == law(stats.uniform(1, 2))
    assert law(2 * Gamma(a=3)) == Erlang(3, 6)
    assert law(2 * Gamma(a=0.3) + 1) == law(stats.gamma(0.3, 1, 2))
    assert law(Triangle(c=0.3)) == law(stats.triang(0.3)) != law(Triangle(c=0.4))


@pytest.mark.parametrize(
    ("variable", "parts", "kinks"),
    [
        (stats.exp(Normal(mu=1, sigma=0.5)), {stats.lognorm(0.5, scale=np.e): 1}, []),
        (stats.truncate(Normal(mu=2, sigma=1), lb=0.5, ub=3), {stats.truncnorm(-1.5, 1, 2): 1}, [0.5, 3]),
        (3 * stats.truncate(Normal(), lb=-2) + 6, {stats.truncnorm(-2, np.inf, 6, 3): 1}, []),
        (stats.truncate(Normal(mu=50, sigma=1), lb=0), {stats.truncnorm(-50, np.inf, 50): 1}, []),
        (Normal() ** 2, {stats.chi2(1): 1}, []),
        (5 - Triangle(c=0.25), {stats.triang(0.75, 4): 1}, [4, 4.75, 5]),
        (stats.abs(Uniform(a=-1, b=2)), {stats.uniform(0, 1): 1 / 3, stats.uniform(0, 2): 2 / 3}, [1, 2]),
        (
            stats.Mixture([Gamma(a=2), Gamma(a=5) + 1.5, Gamma(a=0.5) + 1], weights=[0.5, 0.3, 0.2]),
            {stats.gamma(2): 0.5, stats.gamma(5, 1.5): 0.3, stats.gamma(0.5, 1): 0.2},
            [1, 1.5],
        ),
        (
            stats.Mixture([Gamma(a=1), 1e4 * LogNormal(s=0.001)], weights=[0.999, 0.001]),
            {stats.expon(): 0.999, stats.lognorm(0.001, scale=1e4): 0.001},
            [],
        ),
    ],
    ids=["exp", "cut", "scaled cut", "far cut", "square", "mirrored", "folded", "kinked mix", "far mix"],
)
def test_built_ones_match_their_parts(variable, parts, kinks):
    taken = pickle.loads(pickle.dumps(law(variable)))
    assert taken == law(variable)
    expected = sum(share * law(part).transform(NODES) for part, share in parts.items())
    np.testing.assert_allclose(taken.transform(NODES), expected, rtol=0, atol=1e-12)
    y = taken.mean * np.geomspace(0.01, 1000, 200)
    expected = sum(share * part.sf(y) for part, share in parts.items())
    np.testing.assert_allclose(taken._survival(y), expected, rtol=0, atol=1e-13)
    assert taken.mean == pytest.approx(sum(share * part.mean() for part, share in parts.items()), rel=1e-13)
    np.testing.assert_allclose(taken._kinks, kinks, rtol=1e-14)


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 20)), min_size=1, max_size=4))
def test_a_mixture_of_uniform_laws_has_their_transform_and_lattice(spans):
    low, width = np.transpose(spans)
    taken = law(stats.Mixture([Uniform(a=a / 10, b=(a + w) / 10) for a, w in spans]))
    x = NODES[:, None] / 10
    expected = (np.exp(-x * low) * -np.expm1(-x * width) / (x * width)).mean(axis=1)
    np.testing.assert_allclose(taken.transform(NODES), expected, rtol=0, atol=1e-12)
    assert taken._lattice == pytest.approx(np.gcd.reduce([*low, *width]) / 10)


def test_a_variable_made_from_ones_own_family_keeps_its_parameter_and_has_its_jump_found():
    class Step(stats.rv_continuous):
        edge = 0.5

        def _pdf(self, y):
            return np.where(y < self.edge, 0.5 / self.edge, 0.5 / (1 - self.edge))

        def _shape_info(self):
            return []

    family = Step(a=0, b=1, name="step")
    family.edge = 0.3
    taken = law(stats.make_distribution(family)())
    assert (taken.mean, taken._lattice) == pytest.approx((0.4, 0.1), rel=1e-12)


def test_the_repr_is_one_line():
    assert repr(law(Uniform(a=1, b=3))) == "Uniform(a=1.0, b=3.0)"
    shown = repr(law(stats.Mixture([Uniform(a=0, b=1), Uniform(a=2, b=3)])))
    assert shown == "Mixture([Uniform(a=0.0, b=1.0), Uniform(a=2.0, b=3.0)], weights=[0.5 0.5])"


def test_a_variable_that_was_sent_to_a_new_process_is_taken_there():
    script = (
        "import pickle, sys, transient; "
        "print(transient.MG1(arrival_rate=1, service=pickle.load(sys.stdin.buffer)).load)"
    )
    data = pickle.dumps(2 * stats.truncate(Normal(), lb=0) + 1)
    load = float(subprocess.check_output([sys.executable, "-c", script], input=data))
    assert load == pytest.approx(1 + 2 * np.sqrt(2 / np.pi))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Normal(mu=5, sigma=1), ValueError, r"truncate\(X, lb=0\)"),
        (lambda: -Gamma(a=2), ValueError, "down to -inf"),
        (lambda: Uniform(a=0, b=1) - 0.5, ValueError, "down to -0.5"),
        (lambda: Uniform(a=2, b=1), ValueError, "not valid"),
        (lambda: 2 * Gamma(a=-1), ValueError, "not valid"),
        (lambda: Gamma(a=[1, 2]), TypeError, "one law"),
        (lambda: Gamma(a=1) * np.array([2.0]), TypeError, "one law"),
        (lambda: Gamma, TypeError, "call it"),
        (lambda: getattr(stats, "Binomial", stats.binom)(n=3, p=0.5), TypeError, "discrete.*Empirical"),
    ],
)
def test_what_is_no_duration_is_refused_with_the_cure(make, error, message):
    with pytest.raises(error, match=f"^service .*{message}"):
        MG1(arrival_rate=1, service=make())
