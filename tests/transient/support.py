"""What the tests of all models share."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import transient
from inversion import AccuracyWarning
from transient import laws


def reference_cases(*models):
    """The stored cases of these models, as pytest parameters."""
    cases = json.loads(Path(__file__).with_name("reference.json").read_text(encoding="utf-8"))["cases"]
    return [pytest.param(case, id=case["model"]) for case in cases if case["model"].split("(")[0] in models]


def build(text):
    """The model that a stored case names."""
    name = text.split("(")[0]
    return eval(text, {name: getattr(transient, name), "scipy": scipy, **vars(laws)})


def assert_close(curve, expected, tol=1e-9):
    assert np.all(curve.converged)
    np.testing.assert_allclose(curve.value, expected, rtol=0, atol=tol)


def assert_matches_reference(case):
    solution = build(case["model"]).solve(case["t"], case["initial"], n_max=max(case["levels"]))
    assert solution.converged.all()
    np.testing.assert_allclose(solution.joint[:, case["levels"]], case["joint"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(solution.mean, case["mean"], rtol=1e-9, atol=2e-9)


def assert_matches_ode(queue, t, initial=0, phase=None, n_max=None, talbot=False):
    """`auto` converges, within 1e-9 of the forward equations; Talbot's method is as close, or flagged."""
    expected = queue.solve(t, initial, phase, n_max, method="ode", tol=3e-10)
    n_max = expected.p.shape[-1] - 1
    solution = queue.solve(t, initial, phase, n_max)
    assert np.all(solution.converged)
    assert solution.method != "ode"
    np.testing.assert_allclose(solution.joint, expected.joint, rtol=0, atol=1e-9)
    np.testing.assert_allclose(solution.tail, expected.tail, rtol=0, atol=2e-9)
    np.testing.assert_allclose(solution.mean, expected.mean, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(solution.variance, expected.variance, rtol=1e-6, atol=1e-6)
    if talbot:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            contour = queue.solve(t, initial, phase, n_max, method="talbot")
        assert np.all(np.abs(contour.joint - expected.joint)[contour.converged] <= 1e-9)
    return solution


def assert_transforms_agree(queue, initial=0, phase=None, levels=400):
    """`pgf_transform` sums `transform`, and all the levels together have the transform 1/s."""
    s, z = np.array([0.3 + 0.8j, 2.0, 0.05 - 3j]), np.array([0.6 - 0.3j, 0.0, -0.8])
    series = queue.transform(s, levels, initial, phase)
    summed = np.einsum("snp,sn->sp", series, z[:, None] ** np.arange(levels + 1))
    np.testing.assert_allclose(queue.pgf_transform(s, z, initial, phase), summed, rtol=1e-10, atol=1e-13)
    np.testing.assert_allclose(queue.pgf_transform(s, 1, initial, phase).sum(axis=-1), 1 / s, rtol=1e-11)
