"""Models, expressions, constraints and results."""
