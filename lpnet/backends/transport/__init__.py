"""Transport as a problem for the driver, and the methods that solve it."""
