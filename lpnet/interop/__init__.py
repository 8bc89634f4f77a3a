"""Other libraries' interfaces, answered by lpnet's solvers."""
