"""Calling a function that someone else wrote, within a budget and in the right arithmetic."""
