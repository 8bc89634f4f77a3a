"""Basis pursuit: the diagonal network x = u∘u − v∘v, with an early polish."""
