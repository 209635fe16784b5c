"""Borthakur and Gohain, "On a non-Markovian queueing problem under a control operating policy and start-up times"."""
