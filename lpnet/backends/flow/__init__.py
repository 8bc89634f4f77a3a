"""The network simplex method."""
