"""Numerical Laplace inversion with an error estimate."""

from inversion._invert import invert
from inversion._pgf import invert_pgf
from inversion._result import AccuracyWarning, Inversion

__all__ = ["AccuracyWarning", "Inversion", "invert", "invert_pgf"]
