"""On random sums of damped oscillations, delays and powers, converged points are within their errors."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from inversion import invert

pytestmark = pytest.mark.filterwarnings("ignore::inversion.AccuracyWarning")


def random_sum(rng):
    """A transform, and a function that gives the terms of its inverse."""
    terms = [
        (
            rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 1),
            rng.choice([0, 10 ** rng.uniform(-2, 1), -(10 ** rng.uniform(-2, -0.5))], p=[0.3, 0.6, 0.1]),
            rng.choice([0, 10 ** rng.uniform(-1, 2)]),
            rng.choice([1, rng.uniform(0.3, 4)]),
            rng.choice([0, 0, rng.uniform(0, 8)]),
        )
        for _ in range(rng.integers(1, 5))
    ]

    def F(s):
        return sum(
            size
            * np.exp(-delay * s)
            * ((s + decay + 1j * wave) ** -power + (s + decay - 1j * wave) ** -power)
            / 2
            for size, decay, wave, power, delay in terms
        )

    def parts(t):
        for size, decay, wave, power, delay in terms:
            x = np.where(t > delay, t - delay, 1)
            yield (t > delay) * size * x ** (power - 1) / math.gamma(power) * np.exp((1j * wave - decay) * x)

    return F, parts


def tally(method, tol, seeds):
    """The numbers of points, of converged points, and of converged points outside ten times their error."""
    counts = np.zeros(3, int)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        F, parts = random_sum(rng)
        t = 10 ** rng.uniform(-1.5, 1.7, 25)
        result = invert(F, t, method, tol)
        terms = np.array(list(parts(t)))
        outside = np.abs(result.value - terms.real.sum(0)) > 10 * result.error + 1e-14 * np.abs(terms).sum(0)
        counts += len(t), result.converged.sum(), (outside & result.converged).sum()
    return counts


@pytest.mark.parametrize(
    ("method", "tol", "share"),
    [
        ("auto", 1e-9, 0.97),
        ("euler", 1e-4, 0.99),
        ("talbot", 1e-9, 0.3),
        ("dehoog", 1e-9, 0.5),
        ("stehfest", 1e-3, 0.1),
    ],
)
def test_the_error_estimate_holds(method, tol, share):
    points, converged, outside = tally(method, tol, range(25))
    assert converged > share * points
    assert outside < 0.001 * converged


@given(size=st.floats(-8, 0), wave=st.floats(0, 2.5), time=st.floats(0, 2))
def test_a_weak_oscillation_is_never_lost(size, wave, time):
    a, omega, t = 10**size, 10**wave, 10**time
    result = invert(lambda s: 1 / s + 1 / (s + 1) + a * s / (s * s + omega**2), t)
    assert result.converged
    assert result.value == pytest.approx(1 + math.exp(-t) + a * math.cos(omega * t), abs=2e-9)


@given(size=st.floats(-9, 0), rate=st.floats(0.01, 3), wave=st.floats(0, 100), t=st.floats(0.1, 100))
def test_weak_growth_is_right_or_flagged(size, rate, wave, t):
    result = invert(lambda s: 1 / s + 10**size * (s - rate) / ((s - rate) ** 2 + wave**2), t)
    envelope = 10**size * math.exp(rate * t)
    assert abs(result.value - 1 - envelope * math.cos(wave * t)) < 10 * result.error + 1e-13 * envelope
