"""Estimate a problem's settings from observed attacks, by maximum likelihood."""
