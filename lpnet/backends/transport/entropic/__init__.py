"""Entropic scaling for transport: Sinkhorn and Newton steps, from coarse to fine."""
