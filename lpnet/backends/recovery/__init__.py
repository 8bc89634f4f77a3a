"""Sparse recovery: basis pursuit and non-negative least squares."""
