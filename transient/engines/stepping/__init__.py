"""Markovian models one after another: the distribution at the end of a step is the start of the next.

Distributions here are over the states of a `Chain`, so that a service or an interarrival time that is under way
keeps the stage that it has reached. A queue on its own is a single step that never ends.
"""

from transient.engines.stepping.march import solve_steps
from transient.engines.stepping.step import Step

__all__ = ["Step", "solve_steps"]
