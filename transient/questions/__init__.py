"""What users ask of a model, a module for each. A question checks its arguments and asks an engine."""
