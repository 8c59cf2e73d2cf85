"""Builds the manual's site into build/manual/: `python -m tools.manual`."""
