"""Explicit SIMD vectors for Numba, which cannot keep a block of accumulators in registers by itself.

Arrays are addressed as flat C-contiguous memory, without bounds checks.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, models, overload, register_model

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
REGISTER_BYTES = 64 if "+avx512f" in _FEATURES else 32
WIDE = 4  # registers in a wide vector: enough independent chains to hide the latency of an FMA
_INT = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _register(array: Any, registers: int = 1) -> Vector:
    return Vector(array.dtype, registers * REGISTER_BYTES * 8 // array.dtype.bitwidth)


def _address(context: Any, builder: Any, signature: Any, args: Any, llvm_type: Any) -> Any:
    if signature.args[0].layout != "C":
        raise TypeError("SIMD access needs a C-contiguous array")
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), llvm_type.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), _INT(0))
    return _shuffle(builder, first, empty, [0] * vector.count)


def _joined(builder: Any, vectors: list) -> Any:
    """Return one vector with the lanes of some, whose number is a power of two."""
    while len(vectors) > 1:
        vectors = [
            _shuffle(builder, a, b, range(2 * a.type.count)) for a, b in zip(vectors[::2], vectors[1::2])
        ]
    return vectors[0]


def _loader(registers: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        vector = _register(array, registers)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, signature, args, context.get_value_type(vector))
            return builder.load(address, align=1)

        return vector(array, index), emit

    return load


load, load_wide = _loader(1), _loader(WIDE)


@intrinsic
def load_doubles(_: Any, array: Any, index: Any) -> Any:
    """Load one register of floats of either precision, as float64."""
    stored = _register(array)
    doubles = Vector(types.float64, stored.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.load(
            _address(context, builder, signature, args, context.get_value_type(stored)), align=1
        )
        return values if stored == doubles else builder.fpext(values, context.get_value_type(doubles))

    return doubles(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, args[2].type), align=1)

    return (types.void(array, index, vector), emit) if vector.dtype == array.dtype else None


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """Read one element by flat index, without Numba's test for negative indices."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, context.get_data_type(array.dtype)))

    return array.dtype(array, index), emit


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write one element by flat index, as `item` reads it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        element = context.cast(builder, args[2], value, array.dtype)
        builder.store(element, _address(context, builder, signature, args, element.type))

    return types.void(array, index, value), emit


@intrinsic
def load_records(_: Any, records: Any, indices: Any, at: Any, like: Any) -> Any:
    """Return the four columns of the rows records[indices[at + lane]], for each lane of the vector `like`."""
    columns = UniTuple(Vector(records.dtype, like.count), 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _address(
            context, builder, types.void(indices, at), args[1:3], context.get_data_type(indices.dtype)
        )
        rows = [
            builder.sext(builder.load(builder.gep(start, [_INT(k)])), ir.IntType(64))
            for k in range(like.count)
        ]
        half_row = ir.VectorType(context.get_data_type(records.dtype), 2)
        halves = builder.bitcast(
            context.make_array(records)(context, builder, args[0]).data,
            ir.ArrayType(half_row, 2).as_pointer(),
        )
        values = []
        for half in range(2):  # a load can put half a row anywhere in a register, which saves most shuffles
            loaded = [builder.load(builder.gep(halves, [row, _INT(half)]), align=1) for row in rows]
            even, odd = _joined(builder, loaded[::2]), _joined(builder, loaded[1::2])
            for column in range(2):
                order = (lane // 2 * 2 + column + lane % 2 * like.count for lane in range(like.count))
                values.append(_shuffle(builder, even, odd, order))
        return context.make_tuple(builder, columns, values)

    return columns(records, indices, at, like), emit


@intrinsic
def narrowed(_: Any, vector: Any, like: Any) -> Any:
    """Round a vector to the type of float of `like`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return args[0] if vector.dtype == like.dtype else builder.fptrunc(args[0], args[1].type)

    return like(vector, like), emit


@intrinsic
def store_whole(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store the whole parts of a vector's lanes in an array of int32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        whole = builder.fptosi(args[2], ir.VectorType(_INT, vector.count))
        builder.store(whole, _address(context, builder, signature, args, whole.type), align=1)

    return types.void(array, index, vector), emit


@intrinsic
def store_range(_: Any, array: Any, index: Any, first: Any, like: Any) -> Any:
    """Store first, first + 1, … in an array of int32, with one number for each lane of `like`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = _broadcast(context, builder, args[2], first, Vector(types.int32, like.count))
        numbers = builder.add(start, ir.Constant(start.type, list(range(like.count))))
        builder.store(numbers, _address(context, builder, signature, args, numbers.type), align=1)

    return types.void(array, index, first, like), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element's cache line into the second-level cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(2), _INT(1)])

    return types.void(array, index), emit


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """Return how many of the array's elements fill a register."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, _register(array).count)


@intrinsic
def full_like(_: Any, vector: Any, value: Any) -> Any:
    return vector(vector, value), lambda c, builder, _, args: _broadcast(c, builder, args[1], value, vector)


@intrinsic
def times_i(_: Any, vector: Any) -> Any:
    """Multiply by i, reading adjacent lanes as real and imaginary parts."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        swapped = _shuffle(builder, args[0], args[0], (k ^ 1 for k in range(vector.count)))
        signs = ir.Constant(swapped.type, [-1.0, 1.0] * (vector.count // 2))
        return builder.fmul(swapped, signs, flags=("contract",))

    return vector(vector), emit


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.sqrt.v{vector.count}f{vector.dtype.bitwidth}"
        kind = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return vector(vector), emit


@intrinsic
def inverse_root(_: Any, vector: Any) -> Any:
    """Return 1 / √x, for x within the range of float32.

    A root and a quotient are far quicker in float32. One step of Halley's method then gives all the digits of float64.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (x,), singles = args, ir.VectorType(ir.FloatType(), vector.count)
        root = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(singles, [singles]), f"llvm.sqrt.v{vector.count}f32"
        )
        rough = builder.fdiv(
            ir.Constant(singles, [1.0] * vector.count), builder.call(root, [builder.fptrunc(x, singles)])
        )
        if x.type == singles:
            return rough
        times, plus = (functools.partial(step, flags=("contract",)) for step in (builder.fmul, builder.fadd))
        minus_one, minus_half, three_eighths = (
            ir.Constant(x.type, [c] * vector.count) for c in (-1.0, -0.5, 0.375)
        )
        y = builder.fpext(rough, x.type)
        excess = plus(times(times(x, y), y), minus_one)
        return plus(y, times(times(y, excess), plus(minus_half, times(three_eighths, excess))))

    return vector(vector), emit


@intrinsic
def where_less(_: Any, vector: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = (_broadcast(context, builder, *pair, vector) for pair in zip(args, signature.args))
        return builder.select(builder.fcmp_ordered("<", a, b), c, d)

    return vector(vector, limit, then, otherwise), emit


@intrinsic
def any_nonzero(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.fcmp_unordered("!=", args[0], ir.Constant(args[0].type, None))
        bits = builder.bitcast(mask, ir.IntType(vector.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(vector), emit


def _add_neighbours(builder: Any, a: Any, b: Any, count: int) -> Any:
    even, odd = (_shuffle(builder, a, b, range(first, 2 * count, 2)) for first in (0, 1))
    return builder.fadd(even, odd)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        while (half := value.type.count // 2) > 0:
            low, high = (_shuffle(builder, value, value, range(k, k + half)) for k in (0, half))
            value = builder.fadd(low, high)
        return builder.extract_element(value, _INT(0))

    return vector.dtype(vector), emit


@intrinsic
def fold(_: Any, wide: Any) -> Any:
    """Return the sum of a wide vector's registers."""
    count = wide.count // WIDE

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        starts = range(0, wide.count, count)
        parts = (_shuffle(builder, args[0], args[0], range(k, k + count)) for k in starts)
        return functools.reduce(lambda a, b: builder.fadd(a, b, flags=("contract",)), parts)

    return Vector(wide.dtype, count)(wide), emit


@intrinsic
def add_totals(_: Any, array: Any, index: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Add the totals of four vectors to four consecutive float64 elements, sharing the shuffles."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        halves = (_add_neighbours(builder, args[k], args[k + 1], a.count) for k in (2, 4))
        value = _add_neighbours(builder, next(halves), next(halves), a.count)
        while value.type.count > 4:
            value = _add_neighbours(builder, value, value, value.type.count // 2)
        doubles = ir.VectorType(ir.DoubleType(), 4)
        value = value if a.dtype == types.float64 else builder.fpext(value, doubles)
        address = _address(context, builder, signature, args, doubles)
        builder.store(builder.fadd(builder.load(address, align=1), value), address, align=1)

    return types.void(array, index, a, b, c, d), emit


def _define(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        vector = a if isinstance(a, Vector) else b

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            x, y = (_broadcast(context, builder, *pair, vector) for pair in zip(args, (a, b)))
            return getattr(builder, instruction)(x, y, flags=("contract",))

        return vector(a, b), emit

    def select(a, b):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        return (lambda a, b: apply(a, b)) if isinstance(a, Vector) or isinstance(b, Vector) else None

    for function in operators:
        overload(function, jit_options={"forceinline": True})(select)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
