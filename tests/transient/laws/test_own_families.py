"""Subclasses of rv_continuous: the object that was given is the law, and the fit is all that is kept of it."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.transient.laws.test_scipy import law
from transient import MG1

S = np.array([0.5, 2 + 3j])


class Mine(stats.rv_continuous):
    def __init__(self, rate=1.0, **options):
        super().__init__(**options)
        self.rate = rate

    def _pdf(self, y):
        return self.rate * np.exp(-self.rate * y)


class Popped(Mine):
    def __init__(self, **options):
        self.rate = options.pop("rate", 1.0)
        stats.rv_continuous.__init__(self, **options)


class Required(Mine):
    def __init__(self, rate):
        super().__init__(rate, a=0)


class Passed(Mine):
    def _updated_ctor_param(self):
        return super()._updated_ctor_param() | {"rate": self.rate}


class Shaped(stats.rv_continuous):
    def _pdf(self, y, rate):
        return rate * np.exp(-rate * y)


class Hidden(stats.rv_continuous):
    def __init__(self, **options):
        super().__init__(**options)
        self.rate = options.get("longname") or 1.0

    _pdf = Mine._pdf


@pytest.mark.parametrize(
    "service",
    [
        Mine(rate=4, a=0),
        Popped(rate=4, a=0),
        Required(4),
        Passed(rate=4, a=0)(),
        Passed(rate=8, a=0)(scale=2),
        Shaped(a=0)(4),
    ],
    ids=lambda value: type(getattr(value, "dist", value)).__name__,
)
def test_a_parameter_of_its_own_is_used(service):
    queue = MG1(arrival_rate=0.5, service=service)
    assert queue.load == pytest.approx(0.125, rel=1e-14)
    np.testing.assert_allclose(queue.service.transform(S), 4 / (4 + S), atol=1e-14)


@pytest.mark.parametrize("family", [Mine(rate=4, a=0), Popped(rate=4, a=0), Hidden(a=0)])
@pytest.mark.parametrize("options", [{}, {"loc": 1, "scale": 2}])
def test_what_freezing_may_have_reset_is_refused(family, options):
    with pytest.raises(ValueError, match=r"^service is a frozen .*resets its rate; pass the law itself"):
        law(family(**options))


def test_a_later_change_reaches_only_later_models():
    family = Mine(rate=4, a=0)
    first = MG1(arrival_rate=0.5, service=family)
    family.rate = 1
    second = MG1(arrival_rate=0.5, service=family)
    assert (repr(first.service), repr(second.service)) == ("Mine(rate=4)", "Mine(rate=1)")
    assert len({first, second, MG1(arrival_rate=0.5, service=Mine(rate=4, a=0))}) == 2
    for queue, rate in (first, 4), (second, 1):
        assert queue.service._survival(np.array(0.5)) == pytest.approx(np.exp(-rate / 2), abs=1e-14)
        assert queue.service._sample(np.random.default_rng(0), 10_000).mean() == pytest.approx(1 / rate, 0.05)


def test_a_histogram_is_taken_as_it_stands_and_draws_what_scipy_draws():
    class Counts(stats.rv_histogram):
        def __init__(self, heights):
            super().__init__((heights, edges), density=False)

    heights, edges = np.array([1.0, 0, 3]), np.array([0.0, 1, 2, 4])
    family = Counts(heights)
    expected = family.rvs(size=1000, random_state=np.random.default_rng(0))
    taken = law(family)
    heights[:], edges[:] = 1, 10 * edges
    assert (taken.mean, taken._lattice, taken._defined_left) == (pytest.approx(2.375), 1, True)
    np.testing.assert_allclose(taken._sample(np.random.default_rng(0), 1000), expected, atol=1e-13)


def test_another_process_needs_neither_the_class_nor_scipy_stats():
    class Local(Mine):
        pass

    script = (
        "import pickle, sys; queue = pickle.load(sys.stdin.buffer); "
        "print(queue.simulate(30, paths=50, rng=1).level.sum(), queue.load, 'scipy.stats' in sys.modules)"
    )
    queue = MG1(arrival_rate=3, service=Local(rate=4, a=0))
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(queue), text=False)
    assert printed.decode() == f"{queue.simulate(30, paths=50, rng=1).level.sum()} {queue.load} False\n"


class PdfOnly(stats.rv_continuous):
    def __init__(self, model):
        super().__init__(a=model.support()[0], b=model.support()[1])
        scale = model.kwds.get("scale", 1)
        self._pdf = lambda y: model.dist._pdf(np.asarray(y) / scale, *model.args) / scale


@pytest.mark.parametrize(
    "model",
    [
        stats.expon(scale=1e-9),
        stats.lognorm(0.004, scale=100),
        stats.lognorm(2),
        stats.pareto(1.5),
        stats.weibull_min(0.5),
        stats.beta(2, 2.5, scale=2),
    ],
    ids=lambda model: model.dist.name,
)
@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
def test_survival_and_draws_come_from_the_fit(model):
    family = PdfOnly(model)
    taken = law(family)
    family._pdf = None
    y = np.r_[-1, 0, model.ppf(np.linspace(0, 1, 20_001)), model.isf([1e-9, 1e-15]), 1e300]
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(taken._survival(y), model.sf(y), rtol=0, atol=1e-13)
    draws = taken._sample(np.random.default_rng(0), (100, 200))
    np.testing.assert_allclose(
        model.cdf(draws), np.random.default_rng(0).random((100, 200)), rtol=0, atol=3e-8
    )


@given(st.floats(0.6, 20), st.floats(-8, 8))
def test_the_fitted_survival_function_holds_at_any_scale(shape, digits):
    class Weibull(type(stats.weibull_min)):
        pass

    model = stats.weibull_min(shape, scale=10**digits)
    y = model.ppf(np.linspace(0, 1, 101))
    taken = law(Weibull(a=0)(shape, scale=10**digits))
    np.testing.assert_allclose(taken._survival(y), model.sf(y), rtol=0, atol=1e-13)


@pytest.mark.parametrize("model", [stats.lognorm(0.5), stats.weibull_min(2), stats.beta(2, 3)])
def test_named_families_keep_scipys_random_stream(model):
    expected = model.rvs(size=50, random_state=np.random.default_rng(3))
    np.testing.assert_array_equal(law(model)._sample(np.random.default_rng(3), 50), expected)


def test_a_named_family_that_scipy_samples_slowly_draws_the_same_from_the_fit():
    model = stats.rel_breitwigner(3.0)
    expected = model.rvs(size=10, random_state=np.random.default_rng(3))
    np.testing.assert_allclose(law(model)._sample(np.random.default_rng(3), 10), expected, rtol=1e-6)


def test_a_pdf_that_takes_no_arrays_is_refused_with_the_cure():
    class Scalar(stats.rv_continuous):
        def _pdf(self, y):
            return 1.5 if y < 0.5 else 0.5

    with pytest.raises(ValueError, match="pdf that takes arrays"):
        law(Scalar(a=0, b=1))
