"""The systems, one to a file."""
