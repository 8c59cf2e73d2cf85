"""Kept so that this module's name still imports. Books are read in ``_io.book``, and nothing of that is public."""
