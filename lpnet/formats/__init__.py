"""Files to and from linear programs. `files` is the way in, for reading and for writing."""
