import numpy as np
import pytest
from scipy.signal import lfilter

from transient.numerics.series import accumulate, geometric_sum, product, recur


def draw(*shape):
    rng = np.random.default_rng(shape)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("count", [1, 2, 15, 16, 17, 99, 300])
def test_accumulate_in_blocks(count):
    x, ratio = draw(count, 3), np.array([0.9j, -0.5, 1])
    expected = np.array([lfilter([1], [1, -r], column) for r, column in zip(ratio, x.T, strict=True)]).T
    np.testing.assert_allclose(accumulate(x, ratio), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("count", "order", "nodes"), [(40, 1, 5), (40, 3, 5), (5, 9, 5), (200, 4, 2), (900, 500, 2)]
)
@pytest.mark.parametrize("forced", [None, 2])
def test_recur_by_every_route(count, order, nodes, forced):
    x, weights = draw(count, nodes), draw(order, nodes) / (2 * order)
    x[forced or count :] = 0
    expected = np.array([lfilter([1], np.r_[1, -weights[:, k]], x[:, k]) for k in range(nodes)]).T
    np.testing.assert_allclose(recur(x, weights, forced), expected, atol=1e-12)


@pytest.mark.parametrize("length", [3, 100])
def test_product(length):
    a, b = draw(length, 1), draw(120, 1)
    np.testing.assert_allclose(product(a, b, 110)[:, 0], np.convolve(a[:, 0], b[:, 0])[:110], atol=1e-12)


def test_geometric_sum_does_not_cancel():
    total, power = geometric_sum(np.array([1 - 2.0**-50, 0.5]), 13)
    np.testing.assert_allclose([total, power], [[13, 2 - 2.0**-12], [1, 2.0**-13]], rtol=1e-13)
