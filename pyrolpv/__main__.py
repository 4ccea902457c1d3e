"""`python -m pyrolpv`."""

import sys

from pyrolpv.cli import main

if __name__ == "__main__":
    sys.exit(main())
