"""Totals over periods: by the forward equations in `chains`, and with general laws by the `transforms`."""
