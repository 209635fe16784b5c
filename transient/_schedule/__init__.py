"""Queues of one kind, one after another, so that rates or staffing change in steps."""

from transient._schedule.schedule import Schedule

__all__ = ["Schedule"]
