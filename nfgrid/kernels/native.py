"""Compiles LLVM IR for this machine, and keeps the machine code between runs."""

import contextlib
import ctypes
import hashlib
import os
import threading
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from nfgrid.errors import NfgridError
from nfgrid.files.atomic import atomic_file

_LOCK = threading.Lock()


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not known on every platform
        features = ""
    return llvm.get_host_cpu_name(), features


def vector_width() -> int:
    """How many points one instruction treats."""
    return 8 if "+avx512f" in _host()[1] else 4


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("NFGRID_CACHE") or Path(home, "nfgrid"))


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


def _write(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError, NfgridError):  # the cache only saves time
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_file(path, sync=False) as file:
            file.write(hashlib.sha256(code).digest() + code)


class MachineCode:
    """The function `kernel` of a piece of IR. Calls release the GIL."""

    compilations = 0
    """How many kernels this process has compiled rather than found in the cache."""

    def __init__(self, ir: str) -> None:
        with _LOCK:
            cpu, features = _host()
            target = llvm.Target.from_triple(llvm.get_process_triple())
            machine = target.create_target_machine(cpu, features, opt=1, jit=True, reloc="pic")
            key = hashlib.sha256(f"{llvmlite.__version__} {cpu} {features} {ir}".encode())
            path = cache_folder() / f"{key.hexdigest()}.kernel"
            code = _read(path)
            if code is None:
                module = llvm.parse_assembly(ir)
                module.triple = machine.triple
                code = machine.emit_object(module)
                MachineCode.compilations += 1
                _write(path, code)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p)
            self._function = signature(self._engine.get_function_address("kernel"))

    def __call__(self, count: int, arrays: list[Any]) -> None:
        pointers = (ctypes.c_void_p * len(arrays))(*[a.ctypes.data for a in arrays])
        self._function(count, pointers)
