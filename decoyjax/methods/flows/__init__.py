"""Minimum cuts between the starts of an attack and its targets."""
