"""`invert` and `invert_pgf`: they learn about a stranger's function, and then pick a method."""
