"""What every layer shares: problems, settings, statuses, scaling factors and errors."""
