"""Mapping a function over a grid of parameters, in this process or on an executor."""

from transient._sweep.grid import sweep

__all__ = ["sweep"]
