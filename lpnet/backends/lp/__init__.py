"""What all methods for linear programs share: the problem, its reductions and its certificates."""
