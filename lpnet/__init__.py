"""Linear programs and optimal transport, solved by diagonal linear networks."""
