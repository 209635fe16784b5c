"""Each compiled kernel against its NumPy twin."""

import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernels import laid_out, layouts, needs_core, normal, seeded, seeds, stops_at_ctrl_c
from transient.numerics import kernels
from transient.numerics.elimination import Front
from transient.numerics.kernels import formula, portable
from transient.numerics.newton import newton

pytestmark = needs_core
node_counts = st.sampled_from([0, 1, 2, 3, 7, 8, 9, 17, 45])


def test_the_core_is_in_use():
    assert kernels.COMPILED
    assert kernels.convolve is not portable.convolve


@seeded
@given(seeds, layouts, node_counts, st.booleans(), st.booleans())
def test_convolve(seed, layout, nodes, recurrent, real):
    rng = np.random.default_rng(seed)
    count, length, lags = rng.choice([0, 1, 2, 3, 6, 23], 3)
    rows, inner, columns = rng.choice([1, 1, 2, 3], 3)
    inner, shift = (columns, rng.integers(1, 3)) if recurrent else (inner, rng.integers(-4, 4))
    shapes = (
        (count, rows, columns, nodes),
        (length, rows, inner, nodes),
        (lags, inner, columns, rng.choice([1, nodes])),
    )
    out, x, weights = (rng.normal(size=shape) if real else normal(rng, *shape) for shape in shapes)
    weights, known = weights / (2 * lags * inner + 1), rng.integers(count + 2)
    out[known:] = np.nan
    found = laid_out(out, layout)
    kernels.convolve(
        found, None if recurrent else laid_out(x, layout), laid_out(weights, layout), shift, known
    )
    portable.convolve(out, None if recurrent else x, weights, shift, known)
    assert_allclose(found, out, atol=1e-13, rtol=0, equal_nan=False)


@pytest.mark.parametrize("layout", ["first", "last"])
@pytest.mark.parametrize("nodes", [1, 9])
def test_a_recurrence_reads_nothing_outside_its_arrays(layout, nodes):
    for lags in range(1, 10):
        out, weights = np.ones((12, 1, 1, nodes), complex), np.ones((lags, 1, 1, nodes), complex)
        found = laid_out(out, layout)
        kernels.convolve(found, None, laid_out(weights, layout), 1, 1)
        portable.convolve(out, None, weights, 1, 1)
        assert_array_equal(found, out)


@seeded
@given(seeds, layouts, node_counts)
def test_integrate(seed, layout, nodes):
    rng = np.random.default_rng(seed)
    count, height, terms = rng.choice([0, 1, 5]), rng.choice([0, 1, 7, 30]), rng.choice([1, 4, 36])
    begins, edges = np.append(0, rng.choice([0, 1, 4, 19], count).cumsum()), rng.random(count + 1).cumsum()
    near = rng.normal(size=(begins[-1], terms)) / np.cumprod(np.arange(terms).clip(1.0))
    far = rng.normal(size=(begins[-1], 2 * rng.choice([1, 5])))
    cells = portable.Cells(np.c_[edges[:-1], edges[1:]], rng.integers(9, size=count), begins, near, far)
    split, alive = np.sort(rng.integers(nodes + 1, size=(2, count)), axis=0)
    out, x = normal(rng, height, nodes), rng.random(nodes) + 1j * rng.uniform(3, 8, nodes)
    found, given_cells = laid_out(out, layout), portable.Cells(*(laid_out(part, layout) for part in cells))
    kernels.integrate(
        found, laid_out(x, layout), given_cells, laid_out(split, layout), laid_out(alive, layout)
    )
    portable.integrate(out, x, cells, split, alive)
    assert_allclose(found, out, atol=1e-13, rtol=1e-12, equal_nan=False)


@seeded
@given(seeds, layouts, node_counts)
def test_transform(seed, layout, nodes):
    rng = np.random.default_rng(seed)
    count, rows, terms = rng.choice([0, 1, 5, 30]), rng.choice([1, 2, 7]), rng.choice([1, 5, 36])
    near = rng.normal(size=(rows, count + 4, terms)) / np.cumprod(np.arange(terms).clip(1.0))
    far = rng.normal(size=(rows, count, 2 * rng.choice([1, 24])))
    pieces = portable.Pieces(rng.random(count + 1).cumsum(), near[:, 4:], far, 4.0)
    tops, of_node = 4.0 ** np.arange(4), rng.integers(4, size=nodes)
    of_node = np.sort(of_node) if rng.random() < 0.5 else of_node
    octaves = portable.Octaves(of_node, rng.integers(count + 1, size=4), tops, near[:, :4].swapaxes(0, 1))
    x = tops[of_node] * rng.uniform(0.5, 1, nodes) * np.exp(1j * rng.uniform(-1.57, 1.57, nodes))
    stop = rng.integers(count + 1)
    found = kernels.transform(
        laid_out(x, layout),
        portable.Octaves(*(laid_out(part, layout) for part in octaves)),
        portable.Pieces(*(laid_out(part, layout) for part in pieces[:3]), pieces.wide),
        stop,
    )
    assert_allclose(found, portable.transform(x, octaves, pieces, stop), atol=1e-13, rtol=0, equal_nan=False)


def test_the_core_has_the_digits_of_the_exponential():
    rng = np.random.default_rng(1)
    real = np.r_[rng.uniform(-3, 45, 4000), -709, -699, 699, 705, 800, 1e300, 0, 0, 0, np.nan]
    x = (
        real
        + 1j * np.r_[rng.normal(size=4000) * 10 ** rng.uniform(-3, 5, 4000), np.ones(6), 0, 1e15, 1e100, 0]
    )
    cells = portable.Cells(np.array([[0.0, 2]]), np.zeros(1), np.arange(2), np.ones((1, 1)), np.ones((1, 2)))
    out, every = np.zeros((1, len(x)), complex), np.array([len(x)])
    kernels.integrate(out, x, cells, every, every)
    assert_allclose(out[0], np.exp(-x), rtol=1e-15)


def random_moves(rng, count):
    """Bands that are full, and some moves anywhere. They may end at `count`."""
    source = np.concatenate([np.tile(np.arange(count), 3), rng.integers(count, size=count // 3)])
    jumps = np.append(np.repeat(rng.integers(-4, 5, 3), count), rng.integers(-count, count, count // 3))
    target = (source + jumps).clip(0, count)
    return source[source != target], target[source != target], rng.random(np.count_nonzero(source != target))


@seeded
@given(
    seeds, layouts, st.sampled_from([1, 2, 5, 33, 120, 201]), st.booleans(), st.sampled_from([0.5, math.inf])
)
def test_uniformise(seed, layout, count, sums, allowed):
    rng = np.random.default_rng(seed)
    source, target, rate = random_moves(rng, count)
    if rng.random() < 0.6:  # births and deaths, and perhaps ways out from a few states
        each, few = np.arange(count), rng.integers(count, size=rng.choice([0, 2]))
        births = each[: rng.choice([0, count - 1, count, count])]
        source, target = np.r_[births, each[1:], few], np.r_[births + 1, each[:-1], 0 * few + count]
        rate = rng.random(len(source)) + 0.5
    leaving = np.bincount(source, rate, count + 1)
    start, fastest = np.eye(count + 1)[rng.integers(count, size=2)].mean(axis=0), leaving.max() + 0.1
    means = np.sort(rng.choice([0, 1e-9, 0.7, 3, 40, 90], rng.integers(5)))
    arrays, options = (source, target, rate / fastest, 1 - leaving / fastest, start, means), (1e-18, 1e-25)
    found = kernels.uniformise(*(laid_out(x, layout) for x in arrays), *options, allowed, int, sums=sums)
    expected = portable.uniformise(*arrays, *options, allowed, int, sums=sums)
    assert (found is None) == (expected is None)
    if found:
        assert_allclose(found[0], expected[0], atol=1e-17, rtol=1e-12, equal_nan=False)
        assert 0 <= found[1] < 1e-19


@seeded
@given(seeds, layouts, node_counts, st.sampled_from([1, 2, 7, 30]), st.booleans())
def test_eliminate(seed, layout, nodes, count, real):
    rng = np.random.default_rng(seed)
    source, target, rate = random_moves(rng, count)
    plan = Front(count, source, target, rate, rng.integers(-1, 2, len(rate)))._plan
    s, values = 0.1 + rng.random(nodes), rng.random((2, nodes))
    if not real:
        s, values = s + 1j * rng.normal(size=nodes), values + 0.01j * rng.random((2, nodes))
    top = rng.integers(1, count + 1)
    arrays, keep = (values, s, rng.random(rng.integers(count + 1))), rng.integers(top + 1)
    moved = portable.Plan(*(laid_out(x, layout) for x in plan[:-1]), plan.shape)
    found = kernels.eliminate(moved, *(laid_out(x, layout) for x in arrays), keep, top)
    assert_allclose(
        found, portable.eliminate(plan, *arrays, keep, top), rtol=1e-11, equal_nan=False, strict=True
    )


@seeded
@given(seeds, layouts, node_counts, st.integers(1, 5), st.integers(1, 3), st.booleans(), st.booleans())
def test_halve(seed, layout, nodes, size, losses, sums, real):
    rng = np.random.default_rng(seed)
    rates, s = rng.random((size, 3 * size + losses + 6 * sums)), 10 ** rng.uniform(-6, 1, nodes)
    arrays = s if real else s * (1 + 1j * rng.normal(size=nodes)), np.full((nodes, size), 1e-22)
    found = kernels.halve(laid_out(rates, layout), losses, *(laid_out(x, layout) for x in arrays))
    assert_allclose(found, portable.halve(rates, losses, *arrays), rtol=1e-10, equal_nan=False, strict=True)


@seeded
@given(seeds, layouts, st.sampled_from([0, 1, 7, 200]), st.sampled_from([0, 3, math.inf]))
def test_walk(seed, layout, events, until):
    rng = np.random.default_rng(seed)
    levels, phases = 4, 3
    rows = np.where(rng.random(levels * phases) < 0.05, -1, 2 * np.arange(levels * phases)).reshape(
        levels, phases
    )
    counts = rng.integers(1, 4, 2 * levels * phases)
    ends = np.concatenate(
        [2 * row + np.append(np.sort(rng.random(n - 1)), 1) for row, n in enumerate(counts)]
    )
    targets = rng.integers([[2], [3], [phases]], size=(3, len(ends)))
    arrays = rows, np.append(0, counts.cumsum()), rng.random(len(counts)), ends, targets, np.array([-1, 0, 1])
    edge, draws, ring = rng.integers(2, 6), rng.random((4, events)), rng.choice([0.4, math.inf])
    table = portable.Jumps(*(laid_out(x, layout) for x in arrays), edge)
    found = kernels.walk(table, laid_out(draws, layout), (1, 1, 0.0), ring, until)
    expected = portable.walk(portable.Jumps(*arrays, edge), draws, (1, 1, 0.0), ring, until)
    for ours, theirs in zip(found, expected, strict=True):
        assert_array_equal(ours, theirs)


@seeded
@given(seeds, layouts, node_counts, st.sampled_from([1, 2, 3, 4, 7, 8, 9, 50]), st.booleans())
def test_occupation(seed, layout, nodes, levels, real):
    rng = np.random.default_rng(seed)
    up, down, start = (rng.random((levels, rng.choice([1, nodes]))) for _ in range(3))
    up[-1], down[0], loss = 0, 0, 10 ** rng.uniform(-9, 1, (levels, nodes))
    if not real:
        loss, start = loss * (1 + 1j * rng.normal(size=nodes)), start * rng.choice([1, 1j])
    found = kernels.occupation(*(laid_out(x, layout) for x in (up, down, loss, start)))
    assert_allclose(
        found, portable.occupation(up, down, loss, start), rtol=1e-12, equal_nan=False, strict=True
    )


def random_formula(seed):
    def compute(constants, *arrays):
        rng, values = np.random.default_rng(seed), [*arrays]
        for _ in range(40):
            pool = [*values, *constants, 0, 1, 2.5]
            a, b = values[rng.integers(len(values))], pool[rng.integers(len(pool))]
            ways = [
                a + b,
                b + a,
                a - b,
                b - a,
                -a,
                a * b + a,
                b * a - 1,
                (1 + b) / (9 + a),
                a / 3,
                2 / (a - 7),
            ]
            values.append(ways[rng.integers(len(ways))])
        return values[-1], values[0], values[-7], values[20], values[-1]

    return compute


@seeded
@given(seeds, layouts, node_counts, st.integers(0, 3))
def test_a_formula_gives_what_numpy_does(seed, layout, nodes, count):
    rng, compute = np.random.default_rng(seed), random_formula(seed)
    for constants in rng.random((2, count)).tolist():  # the second call reuses the record
        arrays = normal(rng, 2, nodes)
        found = formula.evaluated(compute, constants, *laid_out(arrays, layout))
        assert_allclose(found, compute(constants, *arrays), rtol=1e-9, atol=1e-12, equal_nan=False)


def two_roots(constants, a, guess):
    """x = √a and y = c/x."""
    half = a / 2
    x, y = newton(lambda x, half: (x[0] / 2 - half / x[0], x[1] - constants[0] / x[0]), (guess, guess), half)
    return x, y + half - half


@seeded
@given(seeds, node_counts, st.sampled_from([1e-25, 1, 1e25]))
def test_newton_in_a_formula_converges_at_each_node_or_gives_nan(seed, nodes, scale):
    rng = np.random.default_rng(seed)
    a = scale**2 * np.exp(normal(rng, nodes) / 2)
    a[1::5] = -0.7 * scale**2  # real steps never reach an imaginary root
    guess = np.full(nodes, scale, complex)
    expected = np.where(a.imag == 0, np.nan, [np.sqrt(a), 3 * scale**2.0 * scale / np.sqrt(a)])
    with np.errstate(invalid="ignore"):
        twin = two_roots([3 * scale**3.0], a, guess)
    for found in formula.evaluated(two_roots, [3 * scale**3.0], a, guess), twin:
        assert_allclose(found, expected, rtol=1e-7)
        assert_allclose(found[0], expected[0], rtol=1e-15)


def test_a_formula_cannot_branch():
    with pytest.raises(TypeError, match="branch"):
        formula.evaluated(lambda _, z: (z if z else 1 / z,), [], np.ones(1, complex))


def long_uniformise():
    each, halves = np.arange(10**5), np.full(10**5, 0.5)
    arrays = each, (each + 1) % len(each), halves, np.append(halves, 1), np.append(halves, 0), np.array([1e7])
    return lambda: kernels.uniformise(*arrays, 1e-9, 0, math.inf, int)


def long_convolve():
    out, weights = np.zeros((2, 10**6, 1, 1, 1), complex)
    return lambda: kernels.convolve(out, None, weights, 1, 1)


def long_eliminate():
    source, target = np.divmod(np.arange(300**2), 300)
    front, s = Front(300, source, target, np.ones(len(source))), np.ones(10**5, complex)
    return lambda: front.solve(s, np.ones(1), None, 1, 300)


def long_integrate():
    ends, begins = np.tile([0.0, 1.0], (10**4, 1)), np.arange(10**4 + 1)
    cells = portable.Cells(ends, 0 * begins[1:], begins, np.ones((10**4, 2)), np.ones((10**4, 2)))
    out, nodes = np.zeros((1, 10**6), complex), np.full(10**4, 10**6)
    return lambda: kernels.integrate(out, out[0] + 1j, cells, nodes, nodes)


def long_transform():
    pieces = portable.Pieces(np.arange(10**4 + 1.0), *np.ones((2, 1, 10**4, 2)), 1.0)
    octaves = portable.Octaves(np.zeros(10**6), np.zeros(1), np.full(1, 2), np.ones((1, 1, 1)))
    return lambda: kernels.transform(np.full(10**6, 1j), octaves, pieces, 10**4)


def long_halve():
    s = np.ones(4000, complex)
    return lambda: kernels.halve(np.ones((24, 73)), 1, s, np.full((len(s), 24), -1.0))


def long_formula():
    def step(x, a):
        return (x[0] / 2 - sum(a / x[0] for _ in range(1000)) / 2000,)

    def endless(_, a):
        return newton(step, (a,), a)

    a = np.full(10**6, -0.7, complex)
    formula.evaluated(endless, [], a[:0])
    return lambda: formula.evaluated(endless, [], a)


@pytest.mark.parametrize(
    "prepare",
    [
        long_uniformise,
        long_convolve,
        long_eliminate,
        long_integrate,
        long_transform,
        long_halve,
        long_formula,
    ],
)
def test_ctrl_c_stops_a_long_call(prepare):
    stops_at_ctrl_c(prepare())


SOLVE_ALL = """
import transient as tq
from transient.laws import Deterministic, Erlang

law = Erlang(3, mean=1.2)
queues = [
    tq.InterruptedArrivalQueue(arrival_rate=0.4, service_rate=1, off_rate=0.5, on_rate=0.5, batch={1: 0.5, 7: 0.5}),
    tq.StartupQueue(arrival_rate=0.6, service=Deterministic(1), threshold=3, startup_rate=2),
    tq.WorkingVacationQueue(interarrival=law, service_rate=1, vacation_service_rate=0.4, vacation_end_rate=0.2),
    tq.PairedArrivalQueue(single_rate=0.3, pair_rate=0.2, service_rate=1),
    tq.MergedLossSystem(interarrival=law, poisson_rate=1, service_rate=0.2, servers=9),
    tq.MarkovQueue(phases=(0, 1), moves=lambda n, i: [(n + 2, 1 - i, 0.3), (max(n - 1, 0), i, 1 + i)], repeats_from=1),
]
found = [queue.solve([0, 0.5, 4.2, 300], initial=5, n_max=30).joint for queue in queues]
found.append(queues[0].solve([1, 30], n_max=30, method="ode").joint)
"""


def test_the_package_gives_the_same_on_the_twins():
    report = (
        "import pickle, sys; sys.stdout.buffer.write(pickle.dumps((tq.numerics.kernels.COMPILED, found)))"
    )
    command, environment = (
        [sys.executable, "-c", SOLVE_ALL + report],
        os.environ | {"TRANSIENT_KERNELS": "numpy"},
    )
    compiled, theirs = pickle.loads(subprocess.check_output(command, env=environment))
    exec(SOLVE_ALL, ours := {})
    assert not compiled
    for one, other in zip(ours["found"], theirs, strict=True):
        assert_allclose(one, other, atol=1e-9, rtol=0, equal_nan=False)
