"""Compiles LLVM IR for this machine, and keeps the machine code between runs."""

import ctypes
import threading
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from nfgrid.kernels.cache import entry_name, keep, recall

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


def machine_name() -> str:
    """Everything but the IR that decides the machine code."""
    return " ".join([llvmlite.__version__, *_host()])


def _machine() -> Any:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*_host(), opt=1, jit=True, reloc="pic")


class MachineCode:
    """The function `kernel` of an object file, kept in the cache as `name`. It releases the GIL."""

    compilations = 0
    """How many kernels this process has compiled rather than found in the cache."""

    def __init__(self, name: str, code: bytes) -> None:
        self.name = name
        with _LOCK:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p)
            self._function = signature(self._engine.get_function_address("kernel"))

    @classmethod
    def of(cls, ir: str) -> "MachineCode":
        name = entry_name(f"{machine_name()} {ir}", ".kernel")
        if (code := recall(name)) is None:
            with _LOCK:
                machine, module = _machine(), llvm.parse_assembly(ir)
                module.triple = machine.triple
                code = machine.emit_object(module)
                cls.compilations += 1
            keep(name, code)
        return cls(name, code)

    def __call__(self, count: int, arrays: list[Any]) -> None:
        pointers = (ctypes.c_void_p * len(arrays))(*[a.ctypes.data for a in arrays])
        self._function(count, pointers)
