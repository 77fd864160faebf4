"""Writes a straight-line program as LLVM IR that treats several points at once.

The function is `kernel(count, arrays)`. It loops over `count` groups of `width` points. A
"point" array holds one record of vectors for each group; a "shared" array holds one record for
all groups, and as an output it accumulates.
"""

import math
import struct
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from nfgrid.kernels.scalars import Program, Scalar

_BINARY = {"add": "fadd contract", "mul": "fmul contract"}
_COMPARISONS = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor"}
_TRUTH = {*_COMPARISONS, "and", "or", "not"}
_SIGNATURE = 'define void @kernel(i64 %count, ptr %arrays) nounwind "min-legal-vector-width"="512"'
_BLOCK_LENGTH = 120
"""LLVM's time grows faster than the length of a basic block, so long ones are cut."""


class Port(NamedTuple):
    """One array that the kernel reads or writes."""

    size: int
    shared: bool


class _Writer:
    def __init__(self, width: int) -> None:
        self.width = width
        self.vector = f"<{width} x double>"
        self.truth = f"<{width} x i1>"
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.names: dict[Scalar, str] = {}
        self.cut_at = _BLOCK_LENGTH

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def cut(self) -> None:
        """Ends the basic block with a branch that is never taken, which LLVM cannot merge away."""
        if len(self.lines) >= self.cut_at:
            label = f"b{len(self.lines)}"
            never = self.emit(f"icmp eq i64 %i, -{len(self.lines)}")
            self.lines.append(f"br i1 {never}, label %end, label %{label}, !prof !0\n{label}:")
            self.cut_at = len(self.lines) + _BLOCK_LENGTH

    def splat(self, kind: str, literal: str) -> str:
        return "<" + ", ".join([f"{kind} {literal}"] * self.width) + ">"

    def constant(self, value: float) -> str:
        return self.splat("double", "0x" + struct.pack(">d", value).hex())

    def address(self, port: int, index: int) -> str:
        return self.emit(f"getelementptr {self.vector}, ptr %p{port}, i64 {index}")

    def load(self, address: str) -> str:
        return self.emit(f"load {self.vector}, ptr {address}, align 8")

    def arithmetic(self, instruction: str, a: str, b: str) -> str:
        return self.emit(f"{instruction} {self.vector} {a}, {b}")

    def operand(self, x: Any) -> str:
        if not isinstance(x, Scalar):
            return self.constant(float(x))
        if x.operation == "input":  # loading again is cheaper than keeping a register
            return self.load(self.address(*x.arguments))
        return self.names[x]

    def write(self, root: Scalar) -> None:
        """Writes a scalar after those of its operands that are still unwritten."""
        stack = [root]
        while stack:
            top = stack[-1]
            waiting = [x for x in top.arguments if _computed(x) and x not in self.names]
            if waiting:
                stack.append(waiting[0])
                continue
            stack.pop()
            self.names[top] = self.operation(top, [self.operand(x) for x in top.arguments])
            if top.operation not in ("mul", "neg", *_TRUTH):  # these fuse with their user
                self.cut()

    def operation(self, scalar: Scalar, x: list[str]) -> str:
        name, vector, truth = scalar.operation, self.vector, self.truth
        if name in _BINARY:
            return self.arithmetic(_BINARY[name], *x)
        if name in _COMPARISONS:
            return self.arithmetic(f"fcmp {_COMPARISONS[name]}", *x)
        if name in _INTRINSICS:
            function = f"{vector} @llvm.{_INTRINSICS[name]}.v{self.width}f64"
            self.declarations.add(f"declare {function}({vector})")
            return self.emit(f"call {function}({vector} {x[0]})")
        match name:
            case "neg":
                return self.emit(f"fneg contract {vector} {x[0]}")
            case "reciprocal":
                return self.arithmetic("fdiv", self.constant(1.0), x[0])
            case "select":
                return self.select(*x)
            case "and" | "or":
                return self.emit(f"{name} {truth} {x[0]}, {x[1]}")
            case "not":
                return self.emit(f"xor {truth} {x[0]}, {self.splat('i1', 'true')}")
            case "exp":
                return self.exp(x[0])
        return self.library_call(name, x)

    def select(self, condition: str, a: str, b: str) -> str:
        return self.emit(f"select {self.truth} {condition}, {self.vector} {a}, {self.vector} {b}")

    def library_call(self, name: str, x: list[str]) -> str:
        """The C library's function of that name, lane by lane."""
        self.declarations.add(f"declare double @{name}({', '.join(['double'] * len(x))})")
        result = "undef"
        for lane in range(self.width):
            lanes = [self.emit(f"extractelement {self.vector} {v}, i32 {lane}") for v in x]
            value = self.emit(f"call double @{name}({', '.join(f'double {v}' for v in lanes)})")
            result = self.emit(f"insertelement {self.vector} {result}, double {value}, i32 {lane}")
        return result

    def exp(self, x: str) -> str:
        """exp x = 2ᵏ exp r with |r| ≤ ½ ln 2, where 13 Taylor terms reach double precision."""

        def fma(a: str, b: str, c: str) -> str:
            return self.arithmetic("fadd contract", self.arithmetic("fmul contract", a, b), c)

        for comparison, limit in (("olt", self.constant(-700.0)), ("ogt", self.constant(700.0))):
            x = self.select(self.arithmetic(f"fcmp {comparison}", x, limit), limit, x)
        rounder = 1.5 * 2.0**52 + 1023  # adding it leaves the biased exponent k in the low bits
        biased = fma(x, self.constant(1 / math.log(2)), self.constant(rounder))
        k = self.arithmetic("fsub", biased, self.constant(rounder))
        r = fma(k, self.constant(-0.6931471803691238), x)
        r = fma(k, self.constant(-1.9082149292705877e-10), r)
        square = self.arithmetic("fmul", r, r)
        terms = [self.constant(1 / math.factorial(n)) for n in range(13)]
        series = terms[12]
        for n in range(10, -1, -2):
            series = fma(series, square, fma(terms[n + 1], r, terms[n]))
        integers = f"<{self.width} x i64>"
        bits = self.emit(f"bitcast {self.vector} {biased} to {integers}")
        bits = self.emit(f"shl {integers} {bits}, {self.splat('i64', '52')}")
        power = self.emit(f"bitcast {integers} {bits} to {self.vector}")
        return self.arithmetic("fmul", series, power)


def _computed(x: Any) -> bool:
    return isinstance(x, Scalar) and x.operation != "input"


def write_kernel(
    program: Program, ports: Sequence[Port], outputs: Sequence[tuple[int, int, Any]], width: int
) -> str:
    """LLVM IR that stores each (port, index, value) of `outputs`, and computes nothing else."""
    stores: dict[Any, list[tuple[int, int]]] = {}
    for port, index, value in outputs:
        stores.setdefault(value, []).append((port, index))
    uses = Counter(dict.fromkeys(filter(_computed, stores), 2))
    for scalar in reversed(program.scalars):
        if scalar in uses:
            uses.update(filter(_computed, scalar.arguments))

    writer = _Writer(width)
    # A value that is used once is written just before its use, which spares registers.
    roots = [scalar for scalar in program.scalars if uses[scalar] > 1]
    for value in roots + [x for x in stores if not _computed(x)]:
        if _computed(value):
            writer.write(value)
        for port, index in stores.get(value, ()):
            address, result = writer.address(port, index), writer.operand(value)
            if ports[port].shared:
                result = writer.arithmetic("fadd contract", writer.load(address), result)
            writer.lines.append(f"store {writer.vector} {result}, ptr {address}, align 8")

    entry, head = [], []
    for n, (size, shared) in enumerate(ports):
        entry.append(
            f"%s{n} = getelementptr ptr, ptr %arrays, i64 {n}\n%a{n} = load ptr, ptr %s{n}"
        )
        head.append(f"%o{n} = mul i64 %i, {0 if shared else size}")
        head.append(f"%p{n} = getelementptr {writer.vector}, ptr %a{n}, i64 %o{n}")
    return "\n".join(
        [
            *sorted(writer.declarations),
            _SIGNATURE + " {",
            "entry:",
            *entry,
            "br label %loop\nloop:\n%i = phi i64 [0, %entry], [%next, %tail]",
            *head,
            *writer.lines,
            "br label %tail\ntail:\n%next = add i64 %i, 1\n%more = icmp slt i64 %next, %count",
            "br i1 %more, label %loop, label %end\nend:\nret void\n}",
            '!0 = !{!"branch_weights", i32 1, i32 1000000}',
        ]
    )
