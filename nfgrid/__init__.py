"""Excited vibrational states in coordinates that a normalizing flow learns.

The names in `__all__` and `nfgrid.figures` are the public API. Other submodules are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from nfgrid.errors import InputError, NfgridError, RunError, StoreError

if TYPE_CHECKING:
    from nfgrid.api.flows import TrainedFlow, train
    from nfgrid.api.force_fields import solve_force_field
    from nfgrid.api.hamiltonian import Hamiltonian
    from nfgrid.api.problem import Basis, Molecule, Problem, prepare
    from nfgrid.api.solution import Solution, converge
    from nfgrid.api.stores import expectations, open_store, solve_grid, transfer, wavefunctions
    from nfgrid.basis.families import Family, Polynomials, register_family
    from nfgrid.flow.family import FlowFamily, register_flow
    from nfgrid.recipe.run import run

__all__ = [
    "Basis",
    "Family",
    "FlowFamily",
    "Hamiltonian",
    "InputError",
    "Molecule",
    "NfgridError",
    "Polynomials",
    "Problem",
    "RunError",
    "Solution",
    "StoreError",
    "TrainedFlow",
    "converge",
    "expectations",
    "open_store",
    "prepare",
    "register_family",
    "register_flow",
    "run",
    "solve_force_field",
    "solve_grid",
    "train",
    "transfer",
    "wavefunctions",
]

_HOMES = (
    "api.problem",
    "api.flows",
    "api.hamiltonian",
    "api.stores",
    "api.solution",
    "api.force_fields",
    "basis.families",
    "flow.family",
    "recipe.run",
)


def __getattr__(name: str) -> Any:
    """The API loads JAX, so it is imported only when it is used."""
    if name == "figures":
        return importlib.import_module("nfgrid.figures")
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := importlib.import_module(f"nfgrid.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'nfgrid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
