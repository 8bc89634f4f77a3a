"""All that calls HiGHS. It runs only when asked for by name."""
