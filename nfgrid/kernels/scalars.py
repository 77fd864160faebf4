"""A straight-line program on scalars, simplified while it is built.

Constants are plain numbers and everything else is a `Scalar`. Multiplying by zero or one, adding
zero and repeating an operation cost nothing, so the sparsity of Jacobians is used for free.
"""

from __future__ import annotations

from typing import Any

MAX_OPERATIONS = 150_000
"""Past this size XLA compiles a function much sooner than a straight-line program would."""


class Unsupported(Exception):
    """The function has no straight-line form, and must run through XLA."""


class Scalar:
    """The result of one operation of a `Program`."""

    __slots__ = ("arguments", "number", "operation", "program")

    def __init__(self, program: Program, operation: str, arguments: tuple[Any, ...]) -> None:
        self.program = program
        self.operation = operation
        self.arguments = arguments
        self.number = len(program.scalars)

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Scalar):
            return self if other == 0 else self.program.apply("add", self, float(other))
        return self.program.apply("add", *_in_order(self, other))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Scalar):
            return self.program.apply("mul", *_in_order(self, other))
        if other == 0:
            return 0.0
        if abs(other) == 1:
            return self if other > 0 else -self
        return self.program.apply("mul", self, float(other))

    def __neg__(self) -> Any:
        return self.arguments[0] if self.operation == "neg" else self.program.apply("neg", self)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Any) -> Any:
        # Divisions are slow, and one reciprocal usually serves many numerators.
        return self.program.apply("reciprocal", self) * other

    __radd__ = __add__
    __rmul__ = __mul__


def _in_order(a: Scalar, b: Scalar) -> tuple[Scalar, Scalar]:
    return (a, b) if a.number <= b.number else (b, a)


class Program:
    """Operations in the order of their creation, each one once."""

    def __init__(self) -> None:
        self.scalars: list[Scalar] = []
        self._known: dict[tuple[Any, ...], Scalar] = {}

    def apply(self, operation: str, *arguments: Any) -> Scalar:
        key = (operation, *arguments)
        scalar = self._known.get(key)
        if scalar is None:
            if len(self.scalars) >= MAX_OPERATIONS:
                raise Unsupported("it has too many operations")
            scalar = self._known[key] = Scalar(self, operation, arguments)
            self.scalars.append(scalar)
        return scalar
