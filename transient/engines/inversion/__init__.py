"""From a model's transform to curves in time, with their errors."""
