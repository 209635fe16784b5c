"""Mapping a function over a grid of parameters, in this process or on an executor."""
