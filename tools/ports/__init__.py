"""Checks that the package works on other CPUs, compilers and Pythons: `python -m tools.ports --help`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tests" / "support"))  # the oracle, the reference tables and the twins
