"""Operators, factorisations and conjugate gradients."""
