"""A module for each command, whose `run` turns options into an answer by calling the library."""
