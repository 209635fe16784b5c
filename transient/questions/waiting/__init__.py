"""The wait of a customer who arrives at a given time."""
