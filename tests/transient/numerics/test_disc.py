"""Zeros in the unit disc, against planted ones, closed forms and the queues' own roots."""

import cmath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from transient import MG1, PairedArrivalQueue
from transient.laws import Deterministic
from transient.numerics.disc import roots_in_disc


def assert_same(found, expected, atol=1e-12):
    assert len(found) == len(expected)
    apart = np.abs(found[:, None] - np.asarray(expected))
    assert apart[optimize.linear_sum_assignment(apart)].max(initial=0) <= atol


@given(st.integers(0, 10**6))
def test_planted_zeros_near_the_circle_near_zero_and_multiple(seed):
    rng = np.random.default_rng(seed)
    sizes = [rng.uniform(0, 1.5, 4), 1 + rng.choice([-1, 1], 2) * 10 ** rng.uniform(-9, -1, 2), [1e-20]]
    zeros = np.concatenate(sizes) * np.exp(2j * np.pi * rng.random(7))
    zeros = np.repeat(zeros, rng.choice([0, 1, 1, 2, 3], 7))
    found = roots_in_disc(lambda s, z: np.prod(z[:, None] - zeros, axis=1) * np.exp(s * z), rng.normal(0, 3))
    assert_same(found, zeros[np.abs(zeros) < 1])
    assert (np.diff(np.abs(found)) > -1e-8).all()


@pytest.mark.parametrize("servers", [1, 3, 40])
@pytest.mark.parametrize("s", [1e-6, 1 + 3j, 100])
def test_the_roots_of_md_c_against_lamberts_function(servers, s):
    found = roots_in_disc(lambda s, z: z**servers - np.exp(-s - 0.9 * servers * (1 - z)), s)
    unity = np.exp(2j * np.pi * np.arange(servers) / servers)
    expected = -special.lambertw(-0.9 * unity * np.exp(-0.9 - s / servers)) / 0.9
    assert_same(found, expected, 1e-12 * np.abs(expected).max())


def test_the_queues_own_roots_for_an_array_of_s():
    s = np.array([[0.01, 2 + 5j, 1e9]])
    found = roots_in_disc(lambda s, z: z - np.exp(-2 * (s + 0.7 * (1 - z))), s)
    np.testing.assert_allclose(found, MG1(arrival_rate=0.7, service=Deterministic(2)).roots(s), atol=1e-13)
    found = roots_in_disc(lambda s, z: z * (s + 6.1 - 1.5 * z - 0.9 * z * z) - 3.7, s)
    pairs = PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7)
    np.testing.assert_allclose(found, pairs.roots(s)[..., 1:], rtol=1e-12)


BLURRED = [0.5] * 5 + [-0.2j] * 2
KNOWN = {
    "none": (np.exp, []),
    "multiple, with cancellation": (lambda z: np.polyval(np.poly([*BLURRED, 2]), z), BLURRED),
    "a power that underflows": (lambda z: z**32, [0] * 32),
    "close but distinct": (lambda z: (z - 0.5) * (z - 0.5 - 1e-10), [0.5, 0.5 + 1e-10]),
    "many on a line": (lambda z: np.sin(100 * z), np.pi / 100 * np.arange(-31, 32)),
    "masked by a pole outside": (lambda z: (z - 1 + 1e-9) / (1 - (1 - 1e-9) * z), [1 - 1e-9]),
    "a branch point on the circle": (lambda z: np.sqrt(1 - z) - 0.5, [0.75]),
    "one z at a time": (lambda z: cmath.exp(z) - 2, [np.log(2)]),
    "in tiny units": (lambda z: 1e-300 * (z * z - 0.25), [0.5, -0.5]),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_zeros(name):
    f, zeros = KNOWN[name]
    assert_same(roots_in_disc(lambda s, z: f(z), 0), zeros)


@pytest.mark.parametrize(
    ("f", "s", "error", "words"),
    [
        (lambda s, z: (z - 1) * (z - 0.5), 0, ValueError, "on the circle, near z = .1"),
        (lambda s, z: 0 * z, 0, ValueError, "on the circle"),
        (lambda s, z: (z - 0.3) / (z - 0.5), 0, ValueError, "pole"),
        (lambda s, z: 1 + 1e-8 / (z - 0.5), 0, ValueError, "pole"),
        (lambda s, z: 1 - 0.5 / z**20, 0, ValueError, "denominators"),
        (lambda s, z: np.exp(1000 * z), 0, ValueError, "not finite"),
        (lambda s, z: z**501, 0, ValueError, "501 zeros in the disc, past the limit of 500"),
        (lambda s, z: np.where(abs(z) < 0.9, 1, z - 0.5), 0, ValueError, "hides the place"),
        (lambda s, z: z - s, [0.5, 2], ValueError, "one s at a time"),
        (lambda s, z: z, np.nan, ValueError, "s must be finite"),
        (lambda s, z: [z, z], 0, TypeError, "one number for each z"),
        (lambda z: z, 0, TypeError, "argument"),
        (3, 0, TypeError, "f must be a function"),
    ],
)
def test_what_cannot_be_vouched_for_is_refused(f, s, error, words):
    with pytest.raises(error, match=words):
        roots_in_disc(f, s)
