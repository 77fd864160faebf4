"""Excited vibrational states in coordinates that a normalizing flow learns.

The names in `__all__` and `nfgrid.figures` are the public API, which docs/api.md describes. Other
submodules are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from nfgrid.errors import InputError, NfgridError, RunError, StoreError

if TYPE_CHECKING:
    from nfgrid.api import (
        Problem,
        TrainedFlow,
        expectations,
        open_store,
        prepare,
        run,
        solve_grid,
        train,
        transfer,
        wavefunctions,
    )

__all__ = [
    "InputError",
    "NfgridError",
    "Problem",
    "RunError",
    "StoreError",
    "TrainedFlow",
    "expectations",
    "open_store",
    "prepare",
    "run",
    "solve_grid",
    "train",
    "transfer",
    "wavefunctions",
]


def __getattr__(name: str) -> Any:
    """The API loads JAX, so it is imported only when it is used."""
    if name == "figures":
        return importlib.import_module("nfgrid.figures")
    if name not in __all__:
        raise AttributeError(f"module 'nfgrid' has no attribute {name!r}")
    return getattr(importlib.import_module("nfgrid.api"), name)


def __dir__() -> list[str]:
    return __all__
