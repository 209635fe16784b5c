"""Random transforms of the kinds that mislead an error estimate.

Each function takes a random generator, and returns F, some times, f at them, and the size of f around them.
"""

import math

import numpy as np
from numpy import exp, sqrt
from scipy import special


def _spread(rng, low, high, size=None):
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


def delayed_wave(rng):
    """A fast wave that starts late, alone or beside a lag or a step with a delay of its own."""
    delay, wave, other = _spread(rng, 0.1, 50), _spread(rng, 10, 2e4), rng.uniform(0, 2)
    lag, step = rng.random(2) < 0.4
    size, decay = _spread(rng, 1e-3, 1), rng.choice([0, _spread(rng, 0.01, 1) / delay])
    t = delay * (1 + _spread(rng, 0.02, 2, rng.integers(1, 4)))

    def F(s):
        late = size * exp(-delay * s) * wave / ((s + decay) ** 2 + wave**2)
        return late + lag / (s + 1) + step * exp(-other * delay * s) / s

    f = size * exp(-decay * (t - delay)) * np.sin(wave * (t - delay)) + lag * exp(-t)
    return F, t, f + step * (t > other * delay), max(size, lag, step)


def runaway(rng):
    """A Bessel function, which grows faster than any power and slower than any exponential."""
    a, order = _spread(rng, 0.01, 100), rng.choice([0, 0.5, 1, 3])
    t = _spread(rng, 10, 6e4, rng.integers(1, 4)) / a
    f = (t / a) ** (order / 2) * special.iv(order, 2 * sqrt(a * t))
    return lambda s: exp(a / s) / s ** (order + 1), t, f, f


def impulses(rng):
    """An exponential behind an impulse and its derivatives."""
    polynomial, rate, size = (
        rng.normal(size=rng.integers(1, 4)),
        _spread(rng, 0.01, 100),
        _spread(rng, 1e-6, 10),
    )
    t = _spread(rng, 1e-9, 3, rng.integers(1, 4)) / rate
    return lambda s: np.polyval(polynomial, s) + size / (s + rate), t, size * exp(-rate * t), size


def closed_loop(rng):
    """G - 1 for a loop with a dead time and two lags, against its series in powers of the gain."""
    gain, delay, fast = _spread(rng, 0.02, 1), _spread(rng, 0.5, 10), _spread(rng, 2, 20)
    slow = fast * _spread(rng, 3, 20)
    t = delay * rng.uniform(0.2, 8, rng.integers(1, 4))
    f = np.zeros(len(t))
    for k in range(1, 8):  # the k-fold convolution of two exponentials is a Bessel function
        x, half = np.maximum(t - k * delay, 0), (1 / fast - 1 / slow) / 2
        shape = sqrt(np.pi) / math.gamma(k) * (x / (2 * half)) ** (k - 0.5) * special.ive(k - 0.5, half * x)
        f += (-gain / (fast * slow)) ** k * shape * exp(-x / slow)
    return (
        lambda s: 1 / (1 + gain * exp(-delay * s) / ((fast * s + 1) * (slow * s + 1))) - 1,
        t,
        f,
        gain / slow,
    )


def slab(rng):
    """Heat in a slab, a ratio of sinh or cosh, against the method of images."""
    x, odd, k = 1 - _spread(rng, 1e-4, 0.9), rng.integers(2), np.arange(40)[:, None]
    t, part, sign = _spread(rng, 1e-9, 3, rng.integers(1, 4)), [np.cosh, np.sinh][odd], 2 * odd - 1
    near, far = (special.erfc((2 * k + 1 + y) / (2 * sqrt(t))) for y in (-x, x))
    return lambda s: part(x * sqrt(s)) / (s * part(sqrt(s))), t, (sign**k * (near - sign * far)).sum(0), 1


def sphere(rng):
    """Heat in a sphere, a ratio of Bessel functions, against the method of images."""
    r, k = 1 - _spread(rng, 1e-4, 0.9), np.arange(40)[:, None]
    t = _spread(rng, 1e-9, 3, rng.integers(1, 4))
    near, far = (special.erfc((2 * k + 1 + y) / (2 * sqrt(t))) for y in (-r, r))
    f = (near - far).sum(0) / sqrt(r)
    return lambda s: special.iv(0.5, r * sqrt(s)) / (s * special.iv(0.5, sqrt(s))), t, f, 1


def delayed_ringing(rng):
    """Up to three waves, each with a delay, a phase and a damping of its own, perhaps with a step response."""
    count = rng.integers(1, 4)
    delays, waves, sizes = (
        _spread(rng, 0.5, 5, count),
        _spread(rng, 10, 5e3, count),
        _spread(rng, 1e-4, 1, count),
    )
    poles = 1j * waves - rng.choice([0, 0.1, 1], count)
    residues, level = sizes * exp(2j * np.pi * rng.random(count)), rng.integers(2)
    t = _spread(rng, 0.5, 12, rng.integers(1, 4))
    terms = list(zip(delays, poles, residues, strict=True))

    def F(s):
        return sum(
            exp(-d * s) * (r / (s - p) + np.conj(r) / (s - np.conj(p)) + level / s) for d, p, r in terms
        )

    f = sum((t > d) * (2 * (r * exp(p * (t - d))).real + level) for d, p, r in terms)
    return F, t, f, max(*sizes, level)
