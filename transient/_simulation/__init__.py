"""Simulation from a model's rules alone: sample paths, and the frequencies that `check` compares with."""

from transient._simulation.bands import frequencies
from transient._simulation.paths import Paths, simulate

__all__ = ["Paths", "frequencies", "simulate"]
