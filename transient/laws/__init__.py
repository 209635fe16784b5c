"""Laws of service and interarrival times.

Wherever a queue takes one of these, it also takes a frozen continuous `scipy.stats` law on [0, ∞).
"""

from transient.laws._base import Law
from transient.laws._deterministic import Deterministic
from transient.laws._empirical import Empirical
from transient.laws._matrix import PhaseType
from transient.laws._phase_type import Erlang, Exponential, HyperExponential

__all__ = ["Deterministic", "Empirical", "Erlang", "Exponential", "HyperExponential", "Law", "PhaseType"]
