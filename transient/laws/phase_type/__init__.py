"""The laws that are the time until a Markov chain leaves its phases."""
