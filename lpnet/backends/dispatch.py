"""Send a linear program to the backend that suits its structure."""

from lpnet.backends.linear import solve_program

__all__ = ["solve_program"]
