"""What the cells of a column mean: numbers, durations, dates and times of day."""

UNITS = {"s": 1, "min": 60, "h": 3600, "day": 86400}  # that a model may have, in seconds
