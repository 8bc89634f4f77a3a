"""The Gibbs kernel exp((f ⊕ g − C) / ε): dense, truncated, or separable on a grid."""
