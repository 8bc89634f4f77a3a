"""Transport costs: dense, sparse, between points and on a grid."""
