"""A book of positions, read from a table. For the command; not public."""
