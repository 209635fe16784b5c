"""Sample paths of a model's rules."""
