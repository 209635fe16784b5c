"""Poisson arrivals to several servers with a general service law, in the cases that have an exact solution."""
