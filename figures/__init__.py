"""Figures for papers, drawn by the ``transient-figures`` command.

Each public module is one figure, and needs nothing from this package, so it can be copied and changed. Its
docstring is the caption, `PARAMETERS` holds its inputs, and ``draw()`` returns the figure and its checks.
Those map a description to a `transient.Check`, or to a pair of a difference and the most that it may be.
"""
