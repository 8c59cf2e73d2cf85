"""``python -m lambertprice``: the same as the ``lambertprice`` command."""

import sys

from lambertprice.cli import main

if __name__ == "__main__":
    sys.exit(main())
