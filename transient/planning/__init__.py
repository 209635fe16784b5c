"""Decisions that rest on many solves: schedules, staffing, inventory and sweeps."""
