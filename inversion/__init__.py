"""Numerical Laplace inversion with an error estimate."""

from inversion._result import AccuracyWarning

__all__ = ["AccuracyWarning"]
