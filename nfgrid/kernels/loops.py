"""Plain loops that numba compiles for this machine.

Numba takes half a second to load, so import a module that uses this only where it is needed.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from nfgrid.kernels.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """The function as machine code that releases the GIL, and is kept between runs if it can be.

    Sums may be reordered. Numba sees changes only to the function's own file.
    """
    loops = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})(function)
    config: Any = numba.config
    own, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / "loops")
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        loops.enable_caching()
    config.CACHE_DIR = own
    return cast("Function", loops)
