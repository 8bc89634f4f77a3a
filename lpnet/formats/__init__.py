"""Files to and from linear programs."""
