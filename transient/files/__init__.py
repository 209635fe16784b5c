"""Reading and writing users' files, pickles included."""
