"""Vector instructions for numba. A value of the type *lanes* holds eight numbers of one type.

Our loops are short and touch many rows. LLVM does not vectorise some of them, and spends the time
of others on checks for overlap, in code that takes twice as long to compile. So we write the
vectors ourselves, and LLVM turns them into whatever instructions the processor has.

Arithmetic keeps the type of the lanes, and wraps around. A plain number on the right of an operator
is converted to that type. Arrays must be contiguous, and an index counts their elements as if they
had one axis. Indices are checked only with ``NUMBA_BOUNDSCHECK=1``.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from haartv.runtime.jit import instruction

WIDTH = 8
_ANY_ADDRESS = ir.IntType(32)(1)  # an alignment of one byte


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


def _vector(dtype: Any) -> Any:
    if dtype in types.real_domain:
        return ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), WIDTH)
    return ir.VectorType(ir.IntType(getattr(dtype, "bitwidth", 1)), WIDTH)


register_model(_Lanes)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind.dtype))
)


def element_pointer(
    context: Any, builder: Any, array_type: Any, args: Any, to: Any, count: int = 1
) -> Any:
    """Point into an array as at ``count`` values of type ``to``.

    The first two of ``args`` are the array and the index.
    """
    pointer = _unchecked_pointer(context, builder, array_type, args, to)
    _check_bounds(context, builder, array_type, args[0], pointer, count)
    return pointer


def _unchecked_pointer(context: Any, builder: Any, array_type: Any, args: Any, to: Any) -> Any:
    field = context.data_model_manager[array_type].get_field_position("data")
    data = builder.extract_value(args[0], field)
    return builder.bitcast(builder.gep(data, [args[1]]), to.as_pointer())


def _check_bounds(
    context: Any, builder: Any, array_type: Any, array: Any, pointer: Any, count: int = 1
) -> None:
    """If numba checks bounds, raise `IndexError` unless all the bytes lie within the array."""
    if not context.enable_boundscheck:
        return
    held, word = context.make_array(array_type)(context, builder, array), ir.IntType(64)
    size = builder.mul(held.nitems, held.itemsize)
    start = builder.ptrtoint(held.data, word)
    first = builder.sub(builder.ptrtoint(pointer, word), start)
    last = builder.add(first, word(count * context.get_abi_sizeof(pointer.type.pointee) - 1))
    for byte in (first, last):
        cgutils.do_boundscheck(context, builder, byte, size)


def _converted(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    vector = _vector(dtype)
    if not isinstance(kind, _Lanes):
        number, zero = context.cast(builder, value, kind, dtype), ir.IntType(32)(0)
        first = builder.insert_element(vector(None), number, zero)
        return builder.shuffle_vector(first, first, ir.VectorType(zero.type, WIDTH)(None))
    if value.type == vector:
        return value
    narrower = dtype.bitwidth < kind.dtype.bitwidth
    if kind.dtype in types.real_domain:
        resize = builder.fptrunc if narrower else builder.fpext
        return (resize if dtype in types.real_domain else builder.fptosi)(value, vector)
    if dtype in types.real_domain:
        return (builder.sitofp if kind.dtype.signed else builder.uitofp)(value, vector)
    widen = builder.sext if kind.dtype.signed else builder.zext
    return (builder.trunc if narrower else widen)(value, vector)


def _call(builder: Any, name: str, returned: Any, *args: Any) -> Any:
    """Call the LLVM intrinsic ``name`` for the type of the last argument."""
    suffix = f"v{WIDTH}{args[-1].type.element.intrinsic_name}"
    signature = ir.FunctionType(returned, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


@instruction
def load(typing: Any, array: Any, at: Any) -> Any:
    """The eight numbers from index ``at`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = element_pointer(context, builder, array, args, _vector(array.dtype))
        return builder.load(pointer, align=1)

    return _Lanes(array.dtype)(array, types.int64), generate


@instruction
def store(typing: Any, array: Any, at: Any, values: Any) -> Any:
    """Write eight numbers from index ``at`` on, converted to the array's type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _converted(context, builder, args[2], values, array.dtype)
        builder.store(vector, element_pointer(context, builder, array, args, vector.type), align=1)

    return types.void(array, types.int64, values), generate


def _lanes_between(context: Any, builder: Any, first: Any, stop: Any) -> Any:
    numbers = _vector(types.int64)(list(range(WIDTH)))
    low, high = (_converted(context, builder, n, types.int64, types.int64) for n in (first, stop))
    return builder.and_(
        builder.icmp_signed(">=", numbers, low), builder.icmp_signed("<", numbers, high)
    )


def _check_lanes(context: Any, builder: Any, array: Any, args: Any, first: Any, stop: Any) -> None:
    """If numba checks bounds, check those of the lanes from ``first`` up to ``stop``."""
    if context.enable_boundscheck:
        with cgutils.for_range(builder, first.type(WIDTH)) as loop:
            wanted = _lanes_between(context, builder, first, stop)
            with builder.if_then(builder.extract_element(wanted, loop.index)):
                place = args[0], builder.add(args[1], loop.index)
                element_pointer(context, builder, array, place, _vector(array.dtype).element)


def _masked(builder: Any, action: str, returned: Any, vector: Any, *args: Any) -> Any:
    """A loop over the lanes would do too, but LLVM takes long over each loop."""
    name = f"llvm.masked.{action}.v{WIDTH}{vector.element.intrinsic_name}.p0"
    signature = ir.FunctionType(returned, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


@instruction
def load_some(typing: Any, array: Any, at: Any, stop: Any) -> Any:
    """Like `load`, but lanes from ``stop`` on are 0 and their memory is not touched."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, first, last = _vector(array.dtype), args[2].type(0), args[2]
        _check_lanes(context, builder, array, args, first, last)
        pointer = _unchecked_pointer(context, builder, array, args, vector)
        result = cgutils.alloca_once(builder, vector)
        is_cut = builder.icmp_signed("<", last, last.type(WIDTH))
        with builder.if_else(is_cut, likely=False) as (some, every):
            with some:
                rest = _ANY_ADDRESS, _lanes_between(context, builder, first, last), vector(None)
                builder.store(_masked(builder, "load", vector, vector, pointer, *rest), result)
            with every:
                builder.store(builder.load(pointer, align=1), result)
        return builder.load(result)

    return _Lanes(array.dtype)(array, types.int64, types.int64), generate


@instruction
def store_some(typing: Any, array: Any, at: Any, values: Any, first: Any, stop: Any) -> Any:
    """Like `store`, for just the lanes from ``first`` up to ``stop``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector, (low, high) = _converted(context, builder, args[2], values, array.dtype), args[3:]
        _check_lanes(context, builder, array, args, low, high)
        pointer = _unchecked_pointer(context, builder, array, args, vector.type)
        is_cut = builder.or_(
            builder.icmp_signed(">", low, low.type(0)),
            builder.icmp_signed("<", high, high.type(WIDTH)),
        )
        with builder.if_else(is_cut, likely=False) as (some, every):
            with some:
                rest = pointer, _ANY_ADDRESS, _lanes_between(context, builder, low, high)
                _masked(builder, "store", ir.VoidType(), vector.type, vector, *rest)
            with every:
                builder.store(vector, pointer, align=1)

    return types.void(array, types.int64, values, types.int64, types.int64), generate


@instruction
def load_pairs(typing: Any, array: Any, at: Any) -> Any:
    """Sixteen numbers, as the lanes of those at even places and the lanes of those at odd ones.

    Integers of up to 16 bits come out twice as wide, because they are split by shifts.
    """
    kind, bits = array.dtype, array.dtype.bitwidth
    small = kind in types.integer_domain and bits <= 16
    kind = getattr(types, f"int{2 * bits}") if small else kind

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = element_pointer(context, builder, array, args, _vector(kind), 1 if small else 2)
        first = builder.load(pointer, align=1)
        if small:
            down, by = builder.ashr if array.dtype.signed else builder.lshr, first.type(bits)
            halves = [down(builder.shl(first, by), by), down(first, by)]
        else:
            second = builder.load(builder.gep(pointer, [ir.IntType(32)(1)]), align=1)
            picks = (_vector(types.int32)([*range(i, 2 * WIDTH, 2)]) for i in (0, 1))
            halves = [builder.shuffle_vector(first, second, pick) for pick in picks]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_Lanes(kind), 2)(array, types.int64), generate


@instruction
def store_interleaved(typing: Any, array: Any, at: Any, evens: Any, odds: Any) -> Any:
    """Undo `load_pairs`, four numbers at a time: shuffles across a vector's halves are slow."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        quarter = ir.VectorType(args[2].type.element, 4)
        pointer = element_pointer(context, builder, array, args, quarter, count=4)
        for i in (0, 2, 1, 3):
            lanes = [2 * i, 2 * i + WIDTH, 2 * i + 1, 2 * i + 1 + WIDTH]
            values = builder.shuffle_vector(*args[2:], ir.VectorType(ir.IntType(32), 4)(lanes))
            builder.store(values, builder.gep(pointer, [ir.IntType(32)(i)]), align=1)

    return types.void(array, types.int64, evens, evens), generate


def shuffler(*orders: list[int]) -> Any:
    """An instruction that reorders the sixteen numbers of two lanes into two new ones."""

    def shuffle(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            picks = (_vector(types.int32)(order) for order in orders)
            halves = [builder.shuffle_vector(*args, pick) for pick in picks]
            return context.make_tuple(builder, signature.return_type, halves)

        return types.UniTuple(first, 2)(first, first), generate

    return instruction(shuffle)


interleave = shuffler([0, 8, 1, 9, 2, 10, 3, 11], [4, 12, 5, 13, 6, 14, 7, 15])
evens_and_odds = shuffler([*range(0, 16, 2)], [*range(1, 16, 2)])


@instruction
def as_lanes(typing: Any, values: Any, number_class: Any) -> Any:
    """Convert lanes, or repeat one number, in the given type. Floats are cut towards zero."""
    dtype = number_class.instance_type

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _converted(context, builder, args[0], values, dtype)

    return _Lanes(dtype)(values, number_class), generate


@instruction
def lane_numbers(typing: Any) -> Any:
    """The numbers 0 to 7."""
    return _Lanes(types.int64)(), lambda *_: _vector(types.int64)(list(range(WIDTH)))


@instruction
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Like `numpy.where`. The result has the type of ``chosen``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest = _converted(context, builder, args[2], other, chosen.dtype)
        return builder.select(args[0], args[1], rest)

    return chosen(mask, chosen, other), generate


@instruction
def square_root(typing: Any, values: Any) -> Any:
    return values(values), lambda _, builder, __, args: _call(builder, "sqrt", args[0].type, *args)


@instruction
def any_lane(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "vector.reduce.or", ir.IntType(1), *args)

    return types.boolean(mask), generate


@instruction
def total(typing: Any, values: Any) -> Any:
    """The sum of the eight numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = args[0].type.element
        if values.dtype in types.real_domain:
            return _call(builder, "vector.reduce.fadd", number, number(0), *args)
        return _call(builder, "vector.reduce.add", number, *args)

    return values.dtype(values), generate


def _define(operation: Callable[..., Any], integer: str, real: str = "") -> None:
    """Give lanes an operator.

    ``integer`` and ``real`` name llvmlite's instructions. For a comparison, ``integer`` is its
    symbol.
    """
    compares = not integer.strip("_").isalpha()

    def typer(left: Any, right: Any) -> Any:
        if not isinstance(left, _Lanes) or not (right == left or isinstance(right, types.Number)):
            return None
        return _Lanes(types.boolean) if compares else left

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        dtype = signature.args[0].dtype
        right = _converted(context, builder, args[1], signature.args[1], dtype)
        if compares:
            compare = builder.fcmp_ordered if dtype in types.real_domain else builder.icmp_signed
            return compare(integer, args[0], right)
        return getattr(builder, real if dtype in types.real_domain else integer)(args[0], right)

    type_callable(operation)(lambda context: typer)
    lower_builtin(operation, _Lanes, types.Any)(generate)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, "sdiv", "fdiv")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.lshift, "shl")
_define(operator.rshift, "ashr")
_define(operator.lt, "<")
_define(operator.gt, ">")
_define(operator.ne, "!=")
