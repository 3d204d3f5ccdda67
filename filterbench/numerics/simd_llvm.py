"""The LLVM code of `simd.py`. Importing this imports Numba."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_BITS = 512
_INDEX = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, _BITS // dtype.bitwidth
        super().__init__(f"vector({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, kinds = signature.args[0], signature.args[1:3]
    at = [context.cast(builder, *each, types.intp) for each in zip(values[1:3], kinds, strict=True)]
    array = context.make_array(kind)(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, kind, array, at)
    return builder.bitcast(first, context.get_value_type(Vector(kind.dtype)).as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, indices: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(_INDEX, len(indices)), indices)
    return builder.shuffle_vector(first, second, order)


def _spread(builder: Any, number: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, count), None)
    return _shuffled(builder, builder.insert_element(empty, number, _INDEX(0)), empty, [0] * count)


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=1)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[3], _address(context, builder, signature, values), align=1)
    return context.get_dummy_value()


def _filled(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _spread(builder, values[0], signature.return_type.count)


def _plus_scaled(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
    total, factor, vector = values
    factors = _spread(builder, factor, signature.return_type.count)
    product = builder.fmul(factors, vector, flags=["contract"])
    return builder.fadd(total, product, flags=["contract"])


def _ordered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pair = [builder.select(builder.fcmp_ordered(sign, *values), *values) for sign in "<>"]
    return context.make_tuple(builder, signature.return_type, pair)


def _interleaved(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count = signature.args[0].count
    indices = [slot + count * which for slot in range(count) for which in (0, 1)]
    first, second = values
    pair = [_shuffled(builder, first, second, half) for half in (indices[:count], indices[count:])]
    return context.make_tuple(builder, signature.return_type, pair)


def _of_rows(values: Any) -> Vector | None:
    return Vector(values.dtype) if (values.ndim, values.layout) == (2, "C") else None


def _pair(first: Any, second: Any) -> Any:
    return types.UniTuple(first, 2) if first == second else None


# By name: the type of the result, or None if the arguments do not fit; and the code.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "load": (lambda values, row, start: _of_rows(values), _load),
    "store": (
        lambda values, row, start, vector: types.none if vector == _of_rows(values) else None,
        _store,
    ),
    "filled": (lambda value: Vector(value), _filled),
    "plus_scaled": (
        lambda total, factor, vector: total if total == vector == Vector(factor) else None,
        _plus_scaled,
    ),
    "ordered": (_pair, _ordered),
    "interleaved": (_pair, _interleaved),
}


def register(*functions: Callable[..., Any]) -> None:
    for function in functions:
        result_type, code = _FUNCTIONS[function.__name__]
        type_callable(function)(lambda _context, rule=result_type: rule)
        lower_builtin(function, types.VarArg(types.Any))(code)
