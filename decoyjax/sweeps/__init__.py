"""Designs over a grid of settings: batched, sharded, resumable, and optionally on a cluster."""
