"""`python -m nfgrid.recipe`."""

import sys

from nfgrid.recipe.cli import as_process, run_main

if __name__ == "__main__":
    sys.exit(as_process(run_main))
