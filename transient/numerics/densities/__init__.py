"""Laplace transforms of measures on the half-line: many atoms, or a density fitted by polynomials."""
