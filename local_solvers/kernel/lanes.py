"""Eight floats that compiled code handles as one value.

LLVM's own vectoriser leaves loops as short as an EV's stay scalar. These operations lower to its
portable vector instructions instead. They exist only inside compiled functions.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

# Callers leave out an intrinsic's first parameter, which its type hints do not know.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
Lanes = Any


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)  # type: ignore[no-untyped-call]


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    """Lanes in a new order; an index of WIDTH picks zero."""
    return builder.shuffle_vector(vector, _VECTOR(None), ir.VectorType(_INDEX, WIDTH)(order))


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments as vectors, a number being repeated in every lane."""
    vectors = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if kind != _LANES:
            number = context.cast(builder, value, kind, types.float64)
            value = _shuffled(builder, builder.insert_element(_VECTOR(None), number, _INDEX(0)), [0] * WIDTH)
        vectors.append(value)
    return vectors


def _lowering(result: Any, kinds: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    return result(*kinds), lambda context, builder, *call: build(builder, *_vectors(context, builder, *call))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    table = context.make_array(kind)(context, builder, arguments[0])
    place = [context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2)]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, table, place), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, table: Any, row: Any, column: Any) -> Any:
    """`table[row, column : column + WIDTH]`, unchecked: tables are padded by WIDTH columns."""
    return _LANES(table, row, column), lambda *call: call[1].load(_address(*call), align=8, typ=_VECTOR)


@intrinsic
def save(typing: Any, table: Any, row: Any, column: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(table, row, column, _LANES), lower


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    return _lowering(_LANES, (number,), lambda builder, lanes: lanes)


@intrinsic
def if_below(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), c, d)

    return _lowering(_LANES, (left, right, then, otherwise), build)


@intrinsic
def any_below(typing: Any, left: Any, right: Any) -> Any:
    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _lowering(types.boolean, (left, right), build)


@intrinsic
def first(typing: Any, count: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the first `count` lanes and `otherwise` in the rest."""

    def build(builder: Any, limit: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", _VECTOR([float(k) for k in range(WIDTH)]), limit), a, b)

    return _lowering(_LANES, (count, then, otherwise), build)


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    def build(builder: Any, vector: Any) -> Any:
        for shift in (4, 2, 1):
            vector = builder.fadd(vector, _shuffled(builder, vector, [k ^ shift for k in range(WIDTH)]))
        return builder.extract_element(vector, _INDEX(0))

    return _lowering(types.float64, (lanes,), build)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return _lowering(
            _LANES, (left, right), lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
        )

    @overload(operation, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's.
        return (lambda left, right: apply(left, right)) if _LANES in (left, right) else None


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_operation, _instruction)
