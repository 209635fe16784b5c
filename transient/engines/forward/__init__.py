"""Carrying a distribution through time by the forward equations, from the rules alone."""
