"""The sparse LDLᵀ factorisation behind a Newton step: its order, its pattern and its numbers."""
