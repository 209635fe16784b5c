"""What the questions return, with its tables. A result hands its arrays to `plots`."""
