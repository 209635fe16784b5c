import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from transient.laws import Erlang, Exponential
from transient.laws.convert import as_law

NODES = np.array([1e-7 + 3e-6j, 1e-4 + 0.3j, 0.02 - 7j, 2 + 1j, 0.5 + 900j, 300 + 10j])


def law(frozen):
    return as_law("service", frozen)


def along_a_ray(density, angle):
    """The trapezoidal rule in log y, on a ray turned by up to `angle` against the oscillation."""

    def transform(x):
        y = np.exp(np.arange(-140_000, 35_000) / 1024 - 1j * np.clip(np.angle(complex(x)), -angle, angle))
        return 1 + (density(y) * y * np.expm1(-complex(x) * y)).sum() / 1024

    return transform


def lognormal(sigma):
    return lambda y: np.exp(-(np.log(y) ** 2) / (2 * sigma**2)) / (y * sigma * math.sqrt(2 * math.pi))


def weibull(c):
    return lambda y: c * np.exp((c - 1) * np.log(y) - y**c)


@pytest.mark.parametrize(
    ("frozen", "transform"),
    [
        (stats.lognorm(0.05), along_a_ray(lognormal(0.05), 0.05)),
        (stats.lognorm(3), along_a_ray(lognormal(3), 1)),
        (stats.weibull_min(0.3), along_a_ray(weibull(0.3), 1)),
        (stats.weibull_min(20), along_a_ray(weibull(20), 0.05)),
        (stats.fisk(2), along_a_ray(lambda y: 2 * y / (1 + y * y) ** 2, 1)),
        (stats.pareto(1.5), lambda x: 1.5 * mpmath.expint(2.5, x)),
        (stats.lomax(0.25), lambda x: mpmath.exp(x) * mpmath.expint(1.25, x) / 4),
        (stats.levy(), lambda x: mpmath.exp(-mpmath.sqrt(2 * x))),
        (stats.invgauss(0.5), lambda x: mpmath.exp(2 - 2 * mpmath.sqrt(1 + x / 2))),
        (stats.beta(0.5, 0.25), lambda x: mpmath.hyp1f1(0.5, 0.75, -x)),
        (stats.beta(8, 8), lambda x: mpmath.hyp1f1(8, 16, -x)),
        (stats.triang(0.5, scale=2), lambda x: (mpmath.expm1(-x) / x) ** 2),
        *(
            [(stats.irwinhall(3), lambda x: (-mpmath.expm1(-x) / x) ** 3)]
            if hasattr(stats, "irwinhall")  # from SciPy 1.14 on
            else []
        ),
        (stats.chi2(3, loc=0.5), lambda x: mpmath.exp(-x / 2) * (1 + 2 * x) ** -1.5),
        (
            stats.truncnorm(-2, np.inf, loc=2),
            lambda x: (
                mpmath.exp(x * x / 2 - 2 * x) * mpmath.erfc((x - 2) / mpmath.sqrt(2)) / 2 / mpmath.ncdf(2)
            ),
        ),
    ],
    ids=lambda value: value.dist.name if hasattr(value, "dist") else "",
)
def test_transforms_match_closed_forms_and_contour_integrals(frozen, transform):
    with mpmath.workdps(40):
        expected = [complex(transform(mpmath.mpc(x))) for x in NODES]
    np.testing.assert_allclose(law(frozen).transform(NODES), expected, rtol=0, atol=2e-14)


def test_survival_transform_keeps_its_relative_accuracy_in_a_heavy_tail():
    x = (1 + 2j) * 10.0 ** np.arange(-30, 9, 3)
    with mpmath.workdps(60):
        expected = [complex(mpmath.exp(z) * mpmath.expint(1.25, z)) for z in x]
    np.testing.assert_allclose(law(stats.lomax(1.25))._survival_transform(x), expected, rtol=1e-14)


@given(st.floats(0.2, 30), st.floats(-9, 9), st.floats(-3, 3))
def test_a_fitted_gamma_density_matches_the_closed_form_at_any_scale(shape, digits, load):
    scale = 10**digits / shape
    fitted, closed = law(stats.gengamma(shape, 1, scale=scale)), law(stats.gamma(shape, scale=scale))
    s, rate = NODES / closed.mean, 10**load / closed.mean
    np.testing.assert_allclose(fitted._survival_transform(s), closed._survival_transform(s), rtol=1e-13)
    np.testing.assert_allclose(
        fitted._counts(s, rate, 1500), closed._counts(s, rate, 1500), rtol=0, atol=5e-14
    )


@pytest.mark.parametrize("index", [0.5, 1, 1.01, 2, 2.5, 3, 3.001, 7])
def test_moments_of_power_tails(index):
    for k in (1, 2, 3):
        finite = k < index
        pareto = index / (index - k) if finite else math.inf
        fisk = k * math.pi / index / math.sin(k * math.pi / index) if finite else math.inf
        assert law(stats.pareto(index))._moment(k) == pytest.approx(pareto, rel=1e-10)
        assert law(stats.fisk(index))._moment(k) == pytest.approx(fisk, rel=1e-10)
    assert (law(stats.pareto(index)).variance == math.inf) == (index <= 2)
    assert law(stats.pareto(index))._survival_transform(np.zeros(1, complex)) == law(stats.pareto(index)).mean


def test_gamma_laws_of_whole_shape_are_phase_type():
    assert law(stats.expon(scale=4)) == law(stats.chi2(2, scale=2)) == Exponential(0.25)
    assert law(stats.gamma(a=3, scale=2)) == law(stats.erlang(3, 0, 2)) == Erlang(3, 6)
    assert law(stats.expon(loc=1))._phase_type is None


def test_laws_differ_when_their_parameters_do():
    laws = [stats.lognorm(1), stats.lognorm(1, scale=2), stats.lognorm(1, loc=2), stats.lognorm(1.1)]
    laws += [stats.rv_histogram((heights, [0, 1, 2])) for heights in ([1, 2], [2, 1])]
    assert len(set(map(law, laws))) == len(laws)


class Steps(stats.rv_continuous):
    def _pdf(self, y):
        return np.where(y < 0.3, 1.6, 0.52 / 0.7)

    def _cdf(self, y):
        return np.interp(y, [0, 0.3, 1], [0, 0.48, 1])


class Spiked(stats.rv_continuous):
    """Exponential, but for a narrow peak that no fixed set of points would see."""

    def _pdf(self, y):
        return 0.999 * np.exp(-y) + 0.001 * stats.norm.pdf(y, 2.7, 1e-4)

    def _cdf(self, y):
        return -0.999 * np.expm1(-y) + 0.001 * stats.norm.cdf(y, 2.7, 1e-4)


def test_jumps_and_spikes_in_a_law_of_ones_own_are_found():
    x, steps = NODES, law(Steps(a=0, b=1))
    expected = -(1.6 * np.expm1(-0.3 * x) + 0.52 / 0.7 * np.exp(-0.3 * x) * np.expm1(-0.7 * x)) / x
    np.testing.assert_allclose(steps.transform(x), expected, rtol=0, atol=1e-13)
    assert steps._lattice == pytest.approx(0.1)
    expected = 0.999 / (1 + x) + 0.001 * np.exp(-2.7 * x + (1e-4 * x) ** 2 / 2)
    np.testing.assert_allclose(law(Spiked(a=0)).transform(x), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("frozen", "smooth", "lattice"),
    [
        *((stats.lognorm(sigma), True, None) for sigma in (0.001, 0.05, 3)),
        *((stats.weibull_min(shape), True, None) for shape in (0.3, 20, 200)),
        (stats.lomax(1.5), True, None),
        (stats.pareto(1.5, scale=0.4), False, 0.4),
        (stats.uniform(0.5, 0.7), False, 0.1),
        (stats.triang(1 / 3), False, 1 / 3),
        (stats.beta(0.5, 0.5, scale=3), False, 3),
    ],
)
def test_kinks(frozen, smooth, lattice):
    assert (law(frozen)._smooth, law(frozen)._lattice) == (smooth, pytest.approx(lattice))


@pytest.mark.parametrize("sigma", [0.05, 1e-3, 1e-5])
def test_a_narrow_law_rings_like_a_normal_one(sigma):
    t = np.array([30.0, 300.0])
    highest = np.sqrt(50 / t) / sigma // (2 * np.pi) * 2 * np.pi
    bandwidth = law(stats.lognorm(sigma))._bandwidth(t)
    assert (highest <= bandwidth).all()
    assert (bandwidth < 2.5 * highest).all()
    assert not law(stats.lognorm(1))._bandwidth(t).any()


def test_left_of_the_axis_there_is_a_value_or_a_refusal():
    assert law(stats.uniform(1, 2)).transform(-3) == pytest.approx((math.exp(9) - math.exp(3)) / 6, rel=1e-14)
    assert law(stats.gamma(0.5)).transform(-0.75) == pytest.approx(2)
    assert not law(stats.uniform(1, 2))._extends_left
    with pytest.raises(ValueError, match="left of the imaginary axis"):
        law(stats.pareto(3)).transform([1, -0.1 + 1j])
    with pytest.raises(ValueError, match="no transform at real s <= -1"):
        law(stats.gamma(0.5)).transform(-2)


class Unnormalised(Steps):
    def _pdf(self, y):
        return 1.001 * super()._pdf(y)


class Noisy(Steps):
    def _pdf(self, y):
        return super()._pdf(y) + 1e-6 * np.sin(1e12 * y)


@pytest.mark.parametrize(
    ("value", "error", "message"),
    [
        (2.0, TypeError, r"Exponential\(rate=2.0\)"),
        ([1, 2], TypeError, "Empirical"),
        (Exponential, TypeError, "call it"),
        (stats.gamma, TypeError, "frozen"),
        (stats.expon, TypeError, "frozen"),
        (stats.poisson(3), TypeError, "discrete"),
        (stats.gamma([1, 2]), TypeError, "one law"),
        (stats.norm(10, 1), ValueError, "truncnorm"),
        (stats.lognorm(1, loc=-0.01), ValueError, "floc=0"),
        (stats.gamma(-1), ValueError, "not valid"),
        (stats.expon(scale=0), ValueError, "not valid"),
        (Unnormalised(a=0, b=1), ValueError, "integrates to 1.001"),
        (Noisy(a=0, b=1), ValueError, "too noisy"),
    ],
)
def test_what_is_not_a_law_is_refused_with_the_cure(value, error, message):
    with pytest.raises(error, match=f"^service .*{message}"):
        law(value)


class Tent(stats.rv_continuous):
    def _pdf(self, y):
        return np.minimum(6 * y, 3 * (1 - y))

    def _ppf(self, q):
        return stats.triang.ppf(q, 1 / 3)


def test_a_kink_that_was_not_declared_still_gives_its_lattice():
    assert law(Tent(a=0, b=1))._lattice == pytest.approx(1 / 3, rel=1e-14)
    np.testing.assert_allclose(
        law(Tent(a=0, b=1)).transform(NODES), law(stats.triang(1 / 3)).transform(NODES), atol=1e-14, rtol=0
    )


def test_a_named_law_equals_one_whose_fit_was_rounded_otherwise():
    here = law(stats.lognorm(0.5, scale=2))
    restore, (kind, version, state) = here.__reduce__()
    edges, coefficients, *rest = state["fit"]
    there = restore(kind, version, state | {"fit": (edges, np.nextafter(coefficients, 1), *rest)})
    assert len({here, there}) == 1
    others = stats.lognorm(0.5), stats.lognorm(0.5 + 1e-15, scale=2), stats.weibull_min(0.5, scale=2)
    assert here not in map(law, others)
