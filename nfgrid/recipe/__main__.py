"""`python -m nfgrid.recipe`."""

import sys

from nfgrid.recipe.cli import run_main

if __name__ == "__main__":
    sys.exit(run_main())
