"""What the tests and the docstrings' examples share."""

import sys

import pytest


@pytest.fixture(autouse=True)
def _close_figures():
    """Matplotlib warns once 20 figures are open, and a warning fails the run."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
