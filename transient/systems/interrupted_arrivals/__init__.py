"""Madan, "An M/M/1 queueing system with interrupted arrival stream"."""
