"""Tabular MDPs and their differentiable solvers. Nothing here knows of security."""
