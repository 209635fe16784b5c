"""Arithmetic in double or arbitrary precision, behind one interface."""
