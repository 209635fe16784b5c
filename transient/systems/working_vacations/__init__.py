"""Julia Rose Mary and Afthab Begum, "GI/M/1 queue with multiple working vacation"."""
