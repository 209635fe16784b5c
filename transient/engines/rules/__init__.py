"""The transform and the steady state of any rules, for a model that has no formulas of its own."""
