"""Coefficients of generating functions, alone and together with a Laplace inversion."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from inversion import AccuracyWarning, invert, invert_pgf


@given(mean=st.floats(0.01, 2000), last=st.integers(0, 1000))
def test_poisson(mean, last):
    n = np.arange(last + 1)
    result = invert_pgf(lambda z: np.exp(mean * (z - 1)), n)
    assert result.value.dtype == float
    np.testing.assert_allclose(result.value, stats.poisson.pmf(n, mean), atol=1e-11)


def test_the_error_covers_weight_far_beyond_the_indices():
    result = invert_pgf(lambda z: 1e30 * np.exp(830 * (z - 1)), range(66))
    assert (np.abs(result.value - 1e30 * stats.poisson.pmf(range(66), 830)) <= 10 * result.error).all()


def test_a_large_index():
    assert float(invert_pgf(lambda z: 1e-5 / (1 - (1 - 1e-5) * z), 100_000)) == pytest.approx(
        1e-5 / math.e, rel=1e-5
    )


COUNTS = {
    "powers of three": (lambda z: 1 / (1 - 3 * z), lambda n: 3**n, 300),
    "fast growth": (lambda z: 1 / (1 - 1e6 * z), lambda n: 10 ** (6 * n), 20),
    "Catalan": (
        lambda z: (1 - cmath.sqrt(1 - 4 * z)) / (2 * z),
        lambda n: math.comb(2 * n, n) // (n + 1),
        100,
    ),
    "binomial": (lambda z: (1 + z) ** 100, lambda n: math.comb(100, n), 50),
    "cubes": (lambda z: (1 - z) ** -4, lambda n: math.comb(n + 3, 3), 1000),
    "alternating": (lambda z: 1 / (1 + 2 * z), lambda n: (-2) ** n, 60),
    "complex": (lambda z: 1 / (1 - 1j * z), lambda n: 1j**n, 10),
    "tiny": (lambda z: 1e-200 / (1 - z), lambda n: 1e-200, 10),
}


@pytest.mark.parametrize("name", COUNTS)
def test_coefficients_that_are_not_probabilities(name):
    G, coefficient, last = COUNTS[name]
    exact = [complex(coefficient(n)) for n in range(last + 1)]
    np.testing.assert_allclose(invert_pgf(G, range(last + 1)).value, exact, rtol=1e-9)
    np.testing.assert_allclose(invert_pgf(G, last).value, exact[-1], rtol=1e-9)


def test_each_component_gets_the_circle_that_it_needs():
    n = np.arange(40)[:, None]
    result = invert_pgf(lambda z: [1 / (1 - z), 1 / (1 - 5 * z)], n[:, 0])
    np.testing.assert_allclose(result.value, np.array([1.0, 5]) ** n, rtol=1e-9)
    means = np.array([0.1, 10, 500, 3000])
    result = invert_pgf(lambda z: np.exp(means * (z - 1)), n[:, 0])
    np.testing.assert_allclose(result.value, stats.poisson.pmf(n, means), atol=1e-11)


@pytest.mark.parametrize("power", [0, 5, 60, 63, 64, 67, 127, 1000])
def test_a_high_power_is_not_aliased(power):
    np.testing.assert_allclose(
        invert_pgf(lambda z: z**power, range(6)).value, np.arange(6) == power, atol=1e-12
    )


@pytest.mark.filterwarnings("ignore::inversion.AccuracyWarning")
@pytest.mark.parametrize("size", [1e-3, 1e-8, 1e-12])
@pytest.mark.parametrize("rate", [1.1, 3, 50])
def test_a_weak_pole_inside_the_circle_is_within_the_error(size, rate):
    result = invert_pgf(lambda z: 1 / (2 - z) + size / (1 - rate * z), 60)
    assert abs(result.value - 2.0**-61 - size * rate**60) < 10 * result.error


@pytest.mark.parametrize("n", [3, [4, 0, 4], [[1, 2], [3, 0]], [], 2.0])
def test_shapes(n):
    result = invert_pgf(lambda z: [1 / (1 - z / 2), 0], n)
    np.testing.assert_allclose(result.value, np.multiply.outer(0.5 ** np.array(n), [1, 0]), strict=True)
    assert np.shape(result.converged) == np.shape(n)


@pytest.mark.parametrize("G", [lambda z: 1 / z, np.sqrt, np.conj, lambda z: z * np.nan])
def test_what_is_not_a_power_series_is_flagged(G):
    with pytest.warns(AccuracyWarning, match="power series") as caught:
        assert not invert_pgf(G, [0, 1]).converged.any()
    assert [w.filename for w in caught] == [__file__]


@pytest.mark.parametrize(
    ("n", "error"), [(-1, ValueError), (0.5, ValueError), (10**9, ValueError), ("1", TypeError)]
)
def test_bad_indices(n, error):
    with pytest.raises(error, match="n must"):
        invert_pgf(np.exp, n)


def H(s, z):
    """A Poisson process of rate 2, transformed in time and in count."""
    return 1 / (s + 2 * (1 - z))


def scalar_H(s, z):
    return H(complex(s), complex(z))


T, N = np.array([0.5, 3.0]), np.arange(8)


@pytest.mark.parametrize(
    "nested",
    [
        lambda: invert(lambda s: invert_pgf(lambda z: H(s, z), N).value, T).value,
        lambda: invert(lambda s: invert_pgf(lambda z: H(s, z), N), T).value,
        lambda: invert(lambda s: invert_pgf(lambda z: scalar_H(s, z), N).value, T).value,
        lambda: invert(lambda s: invert_pgf(lambda z: H(s, z), N).value, T, abscissa=0).value,
        lambda: np.transpose(
            [invert(lambda s, n=n: complex(invert_pgf(lambda z: H(s, z), n)), T).value for n in (0, 7)]
        ),
        lambda: invert_pgf(lambda z: invert(lambda s: H(s, z), T).value, N).value.T,
        lambda: invert_pgf(lambda z: invert(lambda s: scalar_H(s, z), T), N).value.T,
        lambda: [invert_pgf(lambda z, t=t: complex(invert(lambda s: H(s, z), t)), N).value for t in T],
    ],
)
def test_a_double_transform_in_either_order(nested):
    values = np.asarray(nested())
    assert values.dtype == float
    np.testing.assert_allclose(
        values, stats.poisson.pmf(N if values.shape[1] > 2 else [0, 7], 2 * T[:, None]), atol=1e-9
    )


def test_an_inner_miss_flags_the_outer_result_once():
    with pytest.warns(AccuracyWarning) as caught:
        result = invert_pgf(lambda z: invert(lambda s: z / (s + 1), 1, "stehfest").value, 1, tol=1e-3)
    assert not result.converged
    assert len(caught) == 1
