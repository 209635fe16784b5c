"""The sums of exponentials, compiled at each width of vector and in NumPy, against their definition."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from inversion.bounded import sums
from tests.kernels import laid_out, layouts, needs_core, normal, seeded, seeds, stops_at_ctrl_c

routes = pytest.mark.parametrize(
    "width", [0, *(pytest.param(width, marks=needs_core) for width in (2, 4, 8))]
)
sizes = st.tuples(*map(st.sampled_from, ([0, 1, 5, 9, 24, 41], [0, 1, 7, 8, 37], [0, 1, 3, 4, 13, 300])))


def at_width(width, pieces=False):
    """NumPy at a width of 0."""
    assert sums.core or not width
    changes = {"_CALL": 1, "_OPERAND": 500} if pieces else {}
    return mock.patch.multiple(sums, WIDEST=width or 8, core=sums.core if width else None, **changes)


def written(x, layout):
    """For results, whose rows must be contiguous."""
    return laid_out(x, layout if layout in ("first", "reversed") else "last")


@routes
@seeded
@given(seeds, layouts, sizes, st.sampled_from([1, 5]), st.booleans(), st.booleans())
def test_on_line(width, seed, layout, size, bands, fresh, pieces):
    rng, (times, components, terms) = np.random.default_rng(seed), size
    first, t, values = rng.integers(20), np.sort(rng.random(times)), normal(rng, components, terms)
    j, band = np.divmod(first + np.arange(terms), bands)
    factors, gaps = np.split(rng.random((3, (first + terms - 1) // bands + 1)), [1])
    fits, sketch = normal(rng, bands, times) if bands > 1 else np.ones((1, times)), normal(rng, 3, terms)
    weights = factors[0, j, None] * np.exp(np.outer(2 + 1.7j * j, t)) * fits[band]
    before, totals = rng.normal(size=(times, components)), normal(rng, 6, times)
    out = written(before + (np.nan if fresh else 0), layout)
    probes = sums.Probes(*(written(x, layout) for x in (sketch, gaps, totals)))
    with at_width(width, pieces):
        line = sums.Line(
            2, 1.7, written(factors, layout)[0], laid_out(sums.banded(fits), "last") if bands > 1 else None
        )
        sums.on_line(line, first, laid_out(t, layout), laid_out(values, layout), out, fresh, probes)
    assert_allclose(out, (values @ weights).real.T + before * (not fresh), atol=1e-10, rtol=0)
    assert_allclose(
        probes.totals, totals + np.vstack(gaps[:, None, j] * sketch) @ weights, atol=1e-10, rtol=0
    )


@routes
@seeded
@given(seeds, layouts, sizes, st.booleans(), st.booleans())
def test_on_arc(width, seed, layout, size, fresh, pieces):
    rng, (times, components, terms) = np.random.default_rng(seed), size
    nodes = 2 - np.sort(10 ** rng.uniform(-1, 4, terms)) + 30j * rng.normal(size=terms)
    factors, t, values = normal(rng, terms), np.sort(rng.random(times)), normal(rng, components, terms)
    before = rng.normal(size=(times, components))
    out = written(before + (np.nan if fresh else 0), layout)
    with at_width(width, pieces):
        arrays = [laid_out(x, layout) for x in (nodes, factors, t, values)]
        sums.on_arc(*arrays[:2], 40, *arrays[2:], out, fresh)
    expected = (values @ (factors[:, None] * np.exp(np.outer(nodes, t)))).real.T
    assert_allclose(out, expected + before * (not fresh), atol=1e-12, rtol=0)


@routes
def test_a_weight_is_right_to_a_few_roundings_however_far_it_has_turned(width):
    t, one = np.sort(np.random.default_rng(0).integers(2**30, size=3000)) / 2**30, np.ones(1, complex)
    for node in (0j, 30 + 3j, -600 - 40j, 1 + 2**22 * 1j):
        out = np.empty((len(t), 2))
        with at_width(width):
            sums.on_arc(node * one, one, np.inf, t, np.array([[1], [-1j]]), out, True)
        assert_allclose(out.view(complex)[:, 0], np.exp(node * t), rtol=1e-15)


@routes
@seeded
@given(seeds, layouts, sizes)
def test_sketched(width, seed, layout, size):
    rng, (rows, components, terms) = np.random.default_rng(seed), size
    signs, values = rng.normal(size=(rows, components)), normal(rng, components, terms)
    with at_width(width):
        assert_allclose(
            sums.sketched(laid_out(signs, layout), laid_out(values, layout)), signs @ values, atol=1e-13
        )


@needs_core
def test_ctrl_c_stops_a_long_sum():
    t, nodes = np.ones(10**6), np.ones(10**5, complex)
    stops_at_ctrl_c(lambda: sums.on_arc(nodes, nodes, 40, t, nodes[None], np.empty((len(t), 1)), True))
