"""The driver and the methods that it runs."""
