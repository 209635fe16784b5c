"""The systems, one to a file. Where the formulas are long, they have files of their own beside it."""
