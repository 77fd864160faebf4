"""Counts what passes between Python and a JAX device."""

import collections
import contextlib
import tempfile
from pathlib import Path

import jax
import pytest

from nfgrid.kernels.deferred import jax as deferred

_EVENTS = {
    "ExecuteHelperOnSingleDevice": "launches",
    "DevicePutWithSharding": "uploads",
    "np.asarray(jax.Array)": "downloads",
}


@contextlib.contextmanager
def traffic():
    """Launches, copies and kernels by XLA's own profiler, and the bytes and waits that we ask for.

    Meanwhile JAX refuses any copy that is not asked for.
    """
    counts, options = collections.Counter(), jax.profiler.ProfileOptions()
    options.python_tracer_level = 0

    def counting(function, name, size):
        def counted(arrays, *rest):
            counts[name] += size(jax.tree.leaves(arrays))
            return function(arrays, *rest)

        return counted

    def size(arrays):
        return sum(array.nbytes for array in arrays)

    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        for function, *how in [
            ("device_put", "bytes up", size),
            ("device_get", "bytes down", size),
            ("block_until_ready", "waits", lambda _: 1),
        ]:
            patch.setitem(vars(deferred), function, counting(getattr(jax, function), *how))
        jax.config.update("jax_transfer_guard", "disallow")
        try:
            with jax.profiler.trace(folder, profiler_options=options):
                yield counts
        finally:
            jax.config.update("jax_transfer_guard", "allow")
        [file] = Path(folder).rglob("*.xplane.pb")
        for plane in jax.profiler.ProfileData.from_file(str(file)).planes:
            for event in (event for line in plane.lines for event in line.events):
                counts.update(name for end, name in _EVENTS.items() if event.name.endswith(end))
                counts["kernels"] += "hlo_op" in dict(event.stats)
