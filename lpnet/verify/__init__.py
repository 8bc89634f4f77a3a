"""Answers set beside those of independent solvers."""
