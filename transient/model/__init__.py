"""What a system states about itself: the `Model`, its `Rules` and its start. A system imports its tools from here."""

from transient.laws import Exponential, Law
from transient.laws.convert import as_law
from transient.model.base import Equilibrium, Passage, Station, Traffic
from transient.model.roots import busy_root, within_disc
from transient.model.rules import Clock, Rules
from transient.numerics import arguments, series
from transient.numerics.bandwidth import cycle_bandwidth, front_bandwidth
from transient.numerics.newton import newton

__all__ = [
    "Clock",
    "Equilibrium",
    "Exponential",
    "Law",
    "Passage",
    "Rules",
    "Station",
    "Traffic",
    "arguments",
    "as_law",
    "busy_root",
    "cycle_bandwidth",
    "front_bandwidth",
    "newton",
    "series",
    "within_disc",
]
