"""What the tests and the docstrings' examples share."""

import sys

import pytest

# It has no examples, and cannot be imported after an install without a compiler.
collect_ignore = ["transient/numerics/kernels/compiled.py"]


@pytest.fixture(autouse=True)
def _close_figures():
    """Matplotlib warns once 20 figures are open, and a warning fails the run."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
