"""Queues of one kind, one after another, so that rates or staffing change in steps.

`changes` reads the steps and `carry` goes through them. A `step` is inverted, or uniformised by `jumps`.
"""

from transient._schedule.schedule import Schedule

__all__ = ["Schedule"]
