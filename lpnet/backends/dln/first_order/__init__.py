"""The papers' multiplicative updates, and the method for linear programs that is built on them."""
