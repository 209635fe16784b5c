"""Mapping a function over a grid of parameters, in this process or on an executor."""

from transient._sweep.grid import Sweep, sweep

__all__ = ["Sweep", "sweep"]
