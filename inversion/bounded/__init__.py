"""Inversion of a function with known bounds and bandwidth. These names are the one door that `transient` uses."""

from inversion.arithmetic.fourier import powers, taper, windows
from inversion.bounded.lattice import invert_on_lattice
from inversion.bounded.other_routes import invert_to_digits, on_talbot_contour, with_digits
from inversion.bounded.refinement import CHEAP_NODES, WINDOW_RATIO, circled, invert_bounded
from inversion.bounded.series import Problem
from inversion.result import AccuracyWarning

__all__ = [
    "CHEAP_NODES",
    "WINDOW_RATIO",
    "AccuracyWarning",
    "Problem",
    "circled",
    "invert_bounded",
    "invert_on_lattice",
    "invert_to_digits",
    "on_talbot_contour",
    "powers",
    "taper",
    "windows",
    "with_digits",
]
