"""The ranges of counts that matter, against SciPy's Poisson law."""

import numpy as np
import pytest
from scipy import stats

from transient.numerics.counts import poisson_spans


@pytest.mark.parametrize("depth", [1, 12, 40])
def test_spans_hold_all_but_the_stated_mass_and_little_more(depth):
    means = np.r_[0, 1e-300, np.geomspace(1e-25, 1e6, 400)]
    first, stop = poisson_spans(means, means, np.full(len(means), depth), 10**7)
    assert (stats.poisson.cdf(first - 1, means) <= np.exp(-depth)).all()
    assert (stats.poisson.sf(stop - 1, means) <= np.exp(-depth)).all()
    assert (stats.poisson.pmf((stop - 2).clip(0), means) > np.exp(-depth) / 1e4).all()
