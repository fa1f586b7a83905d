"""What a defense is worth step by step, and how far its figures can be trusted."""

NOISE = 1e-7
"""A figure below this share of its scale is the solvers' rounding."""
