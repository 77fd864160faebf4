"""A shell command of the manual, run in this process to save importing the libraries again."""

import runpy
import shlex
import sys
from unittest import mock


def command(line):
    """Runs `nfgrid ...` or `python -m MODULE ...`, which must succeed."""
    words = shlex.split(line)
    if words[0] == "nfgrid":
        from nfgrid.recipe.cli import main  # what the released `nfgrid` script imports

        assert main(words[1:]) == 0, line
        return
    assert words[:2] == ["python", "-m"]
    with mock.patch.object(sys, "argv", words[2:]):
        try:
            runpy.run_module(words[2], run_name="__main__")
        except SystemExit as end:
            assert not end.code, line
