"""`jax` and `jnp`, imported at their first use.

Importing JAX takes a second, and a run whose kernels are all in the cache never needs it. So the
package's modules take both names from here, and use neither while they are imported.
"""

import contextlib
import importlib
import os
import sys
from typing import TYPE_CHECKING, Any


class _Deferred:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools that inspect a module's names must not load JAX
            raise AttributeError(attribute)
        # Or JAX would take most of GPU 0 as it starts, even in a client that computes elsewhere.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        importlib.import_module("jax")  # first, so that threads wait for all of it
        return getattr(importlib.import_module(self._name), attribute)


class _DeferredJax(_Deferred):
    def enable_x64(self) -> contextlib.AbstractContextManager[Any]:
        """JAX's own scope, unless JAX is not loaded and would start in 64 bits anyway."""
        if "jax" not in sys.modules and os.environ.get("JAX_ENABLE_X64") == "1":
            return contextlib.nullcontext()
        return importlib.import_module("jax").enable_x64()


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
else:
    jax, jnp = _DeferredJax("jax"), _Deferred("jax.numpy")

__all__ = ["jax", "jnp"]
