"""Laws of service and interarrival times.

Wherever a queue takes one of these, it also takes a continuous law of `scipy.stats` on [0, ∞).
"""

from transient.laws.base import Law
from transient.laws.deterministic import Deterministic
from transient.laws.empirical import Empirical
from transient.laws.phase_type.erlang import Erlang
from transient.laws.phase_type.exponential import Exponential
from transient.laws.phase_type.general import PhaseType
from transient.laws.phase_type.hyperexponential import HyperExponential

__all__ = ["Deterministic", "Empirical", "Erlang", "Exponential", "HyperExponential", "Law", "PhaseType"]
