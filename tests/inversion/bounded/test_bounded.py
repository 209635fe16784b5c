"""The inversion of bounded functions, on the line, the circle and a lattice."""

import numpy as np
import pytest
from scipy.special import gammainc

from inversion.bounded.lattice import invert_on_lattice
from inversion.bounded.refinement import Problem, circled, invert_bounded


def run(invert, transform, t, bandwidth=0.0, arguments=(), **options):
    t, value = np.array(t, float), np.empty((len(t), 1))
    problem = Problem(lambda s: transform(s)[None], 1, 1e-9, lambda t: 0 * t + bandwidth, **options)
    error = invert(problem, t, value, *arguments)
    return value[:, 0], error[:, 0]


@pytest.mark.parametrize("fastest", [1.0, np.inf])
def test_a_sharp_front(fastest):
    t = np.geomspace(1e-3, 1e4, 200)
    for stages in (20, 3000):
        value, error = run(invert_bounded, lambda s, k=stages: (1 / (1 + s)) ** k / s, t, fastest=fastest)
        assert (abs(value - gammainc(stages, t)) <= error).all()
        assert error.max() <= 1e-9


def test_the_bandwidth_keeps_the_series_going():
    value, error = run(invert_bounded, lambda s: 1 / (s * s + 1), [1000], bandwidth=1)
    assert abs(value - np.sin(1000)) <= error <= 1e-9


def test_a_bandwidth_beyond_the_budget_is_flagged():
    assert run(invert_bounded, lambda s: 1 / (s * s + 1), [1e9], bandwidth=1)[1] == np.inf


def test_the_error_at_a_jump_covers_half_of_it():
    value, error = run(invert_bounded, lambda s: np.exp(-s) / s, [1], smooth=False, most_nodes=2000)
    assert 0.4 < 1 - value <= error


@pytest.mark.parametrize("rate", [0.5, 200])
def test_a_sawtooth_on_its_lattice(rate):
    t = np.array([0.01, 0.5, 1, 2, 2.999, 3, 1000, 1000.25])
    value, error = run(
        invert_on_lattice,
        lambda s: np.expm1(-s - rate) / np.expm1(-s) / (s + rate),
        t,
        0,
        (1, 1),
        smooth=False,
    )
    assert (abs(value - np.exp(-rate * (t % 1))) <= error).all()
    assert error[:6].max() < 1e-9
    assert error.max() < 1e-6


def test_a_layer_too_thin_to_resolve_is_flagged():
    _, error = run(invert_on_lattice, lambda s: -1 / np.expm1(-s) / (s + 1e9), [2], 0, (1, 1), smooth=False)
    assert error > 1e-6


def test_arcs_follow_a_long_cycle():
    """A chain that steps round a ring has its eigenvalues on the very edge of the disc."""
    size, t = 40, np.geomspace(1, 3000, 60)
    problem = Problem(lambda s: 1 / (s + 1) / (1 - (s + 1) ** -size), 1, 1e-9, lambda t: 0 * t + 1, fastest=1)
    assert circled(problem, t) == t[-1]
    value, error = run(invert_bounded, problem.transform, t, 1, fastest=1)
    exact = np.exp(np.outer(t, np.expm1(2j * np.pi * np.arange(size) / size))).mean(axis=1).real
    assert (abs(value - exact) <= error).all()
    assert error.max() <= 1e-9
