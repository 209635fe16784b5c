"""Ways to turn what a model states into numbers. None of them knows a system by name."""
