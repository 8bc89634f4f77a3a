"""What every layer shares: problems, settings, statuses, the optimality test and errors."""
