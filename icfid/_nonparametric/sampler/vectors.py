"""A Numba type with which kernels compute sixteen numbers at once.

LLVM splits a vector to fit any processor, and rounds each lane as IEEE 754 says, so the results are
the same on all of them. Called from Python, each function works on NumPy arrays.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 16
Vector: TypeAlias = Any
Vectors: TypeAlias = NDArray[Any]  # of shape (count, LANES)

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)


class _Floats(types.Type):  # type: ignore[misc]
    layout = _FLOATS


class _Words(types.Type):  # type: ignore[misc]
    layout = _WORDS


_floats = _Floats("icfid_floats")
_words = _Words("icfid_words")
for _kind in (_Floats, _Words):
    register_model(_kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.layout))


def aligned(count: int, value: float = 0.0) -> Vectors:
    """Each vector fills one cache line."""
    room = np.full((count + 1) * LANES, value, np.float32)
    start = -room.ctypes.data % 64 // 4
    return room[start : start + count * LANES].reshape(count, LANES)


def load(vectors: Vectors, index: int) -> Vector:
    return vectors[index].copy()


def store(vectors: Vectors, index: int, vector: Vector) -> None:
    vectors[index] = vector


def least(x: Vector, y: Vector) -> Vector:
    return np.minimum(x, y)


def greatest(x: Vector, y: Vector) -> Vector:
    return np.maximum(x, y)


def lanes_below(x: Vector, y: Vector) -> int:
    """Return a bit for each lane in which x < y."""
    return int((x < y) @ (1 << np.arange(LANES)))


def lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def as_uniform(words: Vector) -> Vector:
    """Return an odd multiple of 2**-24, from the top 23 bits."""
    return ((words >> 8) | 1).astype(np.float32) * np.float32(2.0**-24)


def _compiled(function: Any, takes: tuple[type, ...], gives: Any, emit: Callable[..., Any]) -> None:
    """Say that in a kernel `function` is the instructions that `emit(builder, *values)` writes."""

    def typer(*kinds: Any) -> Any:
        if len(kinds) == len(takes) and all(map(isinstance, kinds, takes)):
            return gives(*kinds) if callable(gives) and not isinstance(gives, types.Type) else gives
        return None

    by_count = {
        1: lambda x: typer(x),
        2: lambda x, y: typer(x, y),
        3: lambda x, y, z: typer(x, y, z),
    }
    type_callable(function)(lambda _: by_count[len(takes)])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if takes[0] is types.Array:
            array = context.make_array(signature.args[0])(context, builder, values[0])
            index = context.cast(builder, values[1], signature.args[1], types.intp)
            rows = builder.bitcast(array.data, _kind_of(*signature.args).layout.as_pointer())
            values = (builder.gep(rows, [index]), *values[2:])
        emitted = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.none else emitted

    lower_builtin(function, *takes)(lower)


def _kind_of(array: Any, *_: Any) -> Any:
    return _floats if array.dtype == types.float32 else _words


def _splat(builder: Any, count: Any) -> Any:
    one = builder.insert_element(
        _WORDS(None), builder.trunc(count, _WORDS.element), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(one, one, _WORDS(None))


def _chosen(test: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(test, x, y), x, y)


def _bits(builder: Any, x: Any, y: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _uniform(builder: Any, words: Any) -> Any:
    odd = builder.or_(builder.lshr(words, _WORDS([8] * LANES)), _WORDS([1] * LANES))
    return builder.fmul(builder.sitofp(odd, _FLOATS), _FLOATS([2.0**-24] * LANES))


_Builder = ir.IRBuilder
_TWO = (_Floats, _Floats)
_compiled(load, (types.Array, types.Integer), _kind_of, lambda b, row: b.load(row, align=4))
_compiled(
    store,
    (types.Array, types.Integer, types.Type),
    types.none,
    lambda b, row, x: b.store(x, row, 4),
)
_compiled(least, _TWO, _floats, _chosen("<"))
_compiled(greatest, _TWO, _floats, _chosen(">"))
_compiled(lanes_below, _TWO, types.int64, _bits)
_compiled(lowest_bit, (types.Integer,), types.int64, lambda b, x: b.cttz(x, cgutils.true_bit))
_compiled(as_uniform, (_Words,), _floats, _uniform)
_compiled(operator.add, _TWO, _floats, _Builder.fadd)
_compiled(operator.sub, _TWO, _floats, _Builder.fsub)
_compiled(operator.mul, _TWO, _floats, _Builder.fmul)
_compiled(operator.add, (_Words, _Words), _words, _Builder.add)
_compiled(operator.xor, (_Words, _Words), _words, _Builder.xor)
_compiled(operator.or_, (_Words, _Words), _words, _Builder.or_)
_compiled(operator.lshift, (_Words, types.Integer), _words, lambda b, x, n: b.shl(x, _splat(b, n)))
_compiled(operator.rshift, (_Words, types.Integer), _words, lambda b, x, n: b.lshr(x, _splat(b, n)))
