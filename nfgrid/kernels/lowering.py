"""Turns a jaxpr on small arrays into a straight-line `Program`.

An array is a NumPy array: of its own dtype while it is constant, and of objects (numbers and
`Scalar`s) once it depends on an input.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from nfgrid.kernels.deferred import jax
from nfgrid.kernels.scalars import Program, Scalar, Unsupported

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1.0 + x) * (1.0 - x),
}

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "sqrt", "abs", "sin", "cos", "tan", "log")},
    **{name: getattr(np, name) for name in ("log1p", "expm1", "sinh", "cosh", "cbrt", "floor")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "tanh")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "pow": np.power,
}

_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2")


def _broadcast(x: np.ndarray, shape: Sequence[int], broadcast_dimensions: Any, **_: Any) -> Any:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(i, 1) for i in range(len(shape))]), shape)


def _slice(x: np.ndarray, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _pad(x: np.ndarray, value: np.ndarray, padding_config: Any) -> Any:
    places, shape, crop = [], [], []
    for n, (low, high, gap) in zip(x.shape, padding_config, strict=True):
        end = max(low, 0) + n + max(n - 1, 0) * gap
        places.append(slice(max(low, 0), end, gap + 1))
        shape.append(end + max(high, 0))
        crop.append(slice(max(-low, 0), end + high))
    padded = np.full(shape, value, dtype=np.result_type(x, value))
    padded[tuple(places)] = x
    return padded[tuple(crop)]


def _dot(a: np.ndarray, b: np.ndarray, dimension_numbers: Any, **_: Any) -> Any:
    (sum_a, sum_b), (batch_a, batch_b) = dimension_numbers
    free_a = [i for i in range(a.ndim) if i not in (*sum_a, *batch_a)]
    free_b = [i for i in range(b.ndim) if i not in (*sum_b, *batch_b)]
    shape = [a.shape[i] for i in (*batch_a, *free_a)] + [b.shape[i] for i in free_b]
    batch, inner = (int(np.prod([a.shape[i] for i in axes])) for axes in (batch_a, sum_a))
    left = a.transpose(*batch_a, *free_a, *sum_a).reshape(batch, -1, inner)
    right = b.transpose(*batch_b, *sum_b, *free_b).reshape(batch, inner, -1)
    return np.matmul(left, right).reshape(shape)


_REARRANGEMENTS: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "pad": _pad,
    "dot_general": _dot,
    "reshape": lambda x, new_sizes, dimensions, **_: (
        x if dimensions is None else x.transpose(dimensions)
    ).reshape(new_sizes),
    "squeeze": lambda x, dimensions: np.squeeze(x, tuple(dimensions)),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, tuple(dimensions)),
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "reduce_sum": lambda x, axes, **_: x.sum(tuple(axes)),
    "reduce_prod": lambda x, axes, **_: x.prod(tuple(axes)),
    "iota": lambda shape, dimension, dtype, **_: np.indices(shape, dtype)[dimension],
    "copy": lambda x: x,
    "copy_p": lambda x: x,
    "stop_gradient": lambda x: x,
}


def _power(x: Any, y: int) -> Any:
    if y < 0:
        return _power(1.0 / x, -y)
    if y < 2:
        return x if y else 1.0
    return _power(x, y // 2) * _power(x, y - y // 2)


class Lowering:
    """Evaluates jaxprs symbolically, recording their operations in a program."""

    def __init__(self, program: Program) -> None:
        self.program = program
        call, select = self._call, self._select
        self._elementwise: dict[str, Callable[..., Any]] = {
            **_ARITHMETIC,
            **{name: partial(call, name) for name in _FUNCTIONS},
            "div": lambda a, b: a / b if isinstance(b, Scalar) else a * (1.0 / np.float64(b)),
            "rsqrt": lambda x: 1.0 / call("sqrt", x),
            "logistic": lambda x: 1.0 / (1.0 + call("exp", -x)),
            "tanh": lambda x: 1.0 - 2.0 / (1.0 + call("exp", 2.0 * x)),
            # NaN in the first argument must come through, or a broken surface would go unseen.
            "max": lambda a, b: select(call("or", call("gt", b, a), call("ne", b, b)), a, b),
            "min": lambda a, b: select(call("or", call("lt", b, a), call("ne", b, b)), a, b),
            "sign": lambda x: select(call("gt", x, 0.0), select(call("lt", x, 0.0), 0, -1), 1),
            "select_n": select,
        }

    def evaluate(self, closed: Any, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        from jax.extend.core import Literal

        jaxpr = getattr(closed, "jaxpr", closed)
        constants = map(np.asarray, getattr(closed, "consts", ()))
        values = dict(zip(jaxpr.constvars, constants, strict=True))
        values.update(zip(jaxpr.invars, arguments, strict=True))

        def read(variable: Any) -> np.ndarray:
            literal = isinstance(variable, Literal)
            return np.asarray(variable.val) if literal else values[variable]

        for equation in jaxpr.eqns:
            results = self._equation(equation, [read(v) for v in equation.invars])
            if not equation.primitive.multiple_results:
                results = [results]
            for variable, result in zip(equation.outvars, results, strict=True):
                values[variable] = _settle(result, variable.aval.dtype)
        return [read(v) for v in jaxpr.outvars]

    def _equation(self, equation: Any, inputs: list[np.ndarray]) -> Any:
        name, options = equation.primitive.name, equation.params
        constant = all(x.dtype != object for x in inputs)
        if name in _CALLS:
            return self.evaluate(options.get("jaxpr") or options["call_jaxpr"], inputs)
        if name in _REARRANGEMENTS:
            return _REARRANGEMENTS[name](*inputs, **options)
        if name == "convert_element_type":
            if constant or equation.invars[0].aval.dtype != bool:
                return inputs[0]
            return _each(lambda x: self._select(x, 0.0, 1.0), *inputs)
        if name == "integer_pow":
            return _each(lambda x: _power(x, options["y"]), *inputs)
        if name in self._elementwise and (name != "select_n" or len(inputs) == 3):
            return _each(self._elementwise[name], *inputs)
        if constant and not equation.effects:
            return equation.primitive.bind(*inputs, **options)
        if name in ("gather", "dynamic_slice") and all(x.dtype != object for x in inputs[1:]):
            places = np.arange(inputs[0].size, dtype=float).reshape(inputs[0].shape)
            taken = np.asarray(equation.primitive.bind(places, *inputs[1:], **options))
            if np.isfinite(taken).all():
                return inputs[0].ravel()[taken.astype(int)]
        if name in ("scatter", "scatter-add") and inputs[1].dtype != object:
            return _scatter(equation, *inputs)
        raise Unsupported(f"it uses {name}")

    def _call(self, name: str, *arguments: Any) -> Any:
        if not any(isinstance(x, Scalar) for x in arguments):
            return _FUNCTIONS[name](*arguments)
        if name in ("and", "or"):
            for known, other in (arguments, arguments[::-1]):
                if not isinstance(known, Scalar):
                    return other if bool(known) == (name == "and") else bool(known)
        return self.program.apply(name, *map(_operand, arguments))

    def _select(self, condition: Any, if_false: Any, if_true: Any) -> Any:
        if not isinstance(condition, Scalar):
            return if_true if condition else if_false
        if any(isinstance(x, bool | np.bool_) for x in (if_false, if_true)):
            raise Unsupported("it chooses between truth values")
        return self.program.apply("select", condition, _operand(if_true), _operand(if_false))


def _scatter(equation: Any, array: np.ndarray, indices: np.ndarray, updates: np.ndarray) -> Any:
    """`x.at[indices].set` or `.add`. JAX's own derivative tells where each update goes."""

    def scattered(values: Any) -> Any:
        return equation.primitive.bind(np.zeros(array.shape), indices, values, **equation.params)

    numbers = np.arange(1.0, array.size + 1).reshape(array.shape)
    (places,) = jax.vjp(scattered, np.zeros(updates.shape))[1](numbers)
    result, adds = array.astype(object).ravel(), equation.primitive.name == "scatter-add"
    for place, value in zip(np.asarray(places, int).flat, updates.astype(object).flat, strict=True):
        if place:  # an update outside the array is dropped
            result[place - 1] = result[place - 1] + value if adds else value
    return result.reshape(array.shape)


def _operand(x: Any) -> Any:
    return x if isinstance(x, Scalar) else float(x)


def _each(function: Callable[..., Any], *arrays: np.ndarray) -> Any:
    with np.errstate(all="ignore"):
        return np.frompyfunc(function, len(arrays), 1)(*arrays)


def _settle(result: Any, dtype: Any) -> np.ndarray:
    """The result as an array, which is of a plain dtype if nothing in it varies."""
    array = np.asarray(result)
    if array.dtype != object or not any(isinstance(x, Scalar) for x in array.flat):
        return array.astype(dtype)
    if dtype not in (np.float64, np.bool_):
        raise Unsupported(f"it computes in {dtype}")
    return array
