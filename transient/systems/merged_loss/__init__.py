"""Ryba, "Queueing system with merging of two input streams"."""
