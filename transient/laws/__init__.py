"""Laws of service and interarrival times.

Wherever a queue takes one of these, it also takes a frozen continuous `scipy.stats` law on [0, ∞).
"""

from transient.laws.base import Law
from transient.laws.deterministic import Deterministic
from transient.laws.empirical import Empirical
from transient.laws.erlang import Erlang
from transient.laws.exponential import Exponential
from transient.laws.hyperexponential import HyperExponential
from transient.laws.phase_type import PhaseType

__all__ = ["Deterministic", "Empirical", "Erlang", "Exponential", "HyperExponential", "Law", "PhaseType"]
