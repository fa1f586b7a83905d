"""The explicit model files of the PRISM and Storm model checkers."""
