"""Floating-point functions of lanes that trade exactness for speed."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from haartv.runtime.jit import bare_helper, instruction
from haartv.runtime.lanes import WIDTH, as_lanes, where

_MANTISSA_STEP = 2.0**-23
_EXPONENT_BIAS = 127


@instruction
def multiply_add(typing: Any, values: Any, factor: Any, addend: Any) -> Any:
    """``values * factor + addend`` for three sets of lanes, in one instruction if there is one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type
        name = f"llvm.fmuladd.v{WIDTH}{vector.element.intrinsic_name}"
        kind = ir.FunctionType(vector, [vector] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return values(values, values, values), generate


@instruction
def _bits(typing: Any, values: Any) -> Any:
    """The bits of float32 lanes, read as integers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.VectorType(ir.IntType(32), WIDTH))

    return type(values)(types.int32)(values), generate


@instruction
def _from_bits(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.VectorType(ir.FloatType(), WIDTH))

    return type(bits)(types.float32)(bits), generate


@bare_helper
def spread(number: Any) -> Any:
    """One number in every lane, as float32."""
    return as_lanes(number, np.float32)


@bare_helper
def at_least(values: Any, lowest: Any) -> Any:
    return where(values > lowest, values, lowest)


@bare_helper
def at_most(values: Any, highest: Any) -> Any:
    return where(values < highest, values, highest)


@bare_helper
def rough_log2(values: Any) -> Any:
    """The logarithm of positive float32 lanes: exact at powers of 2, and straight between them."""
    bits = as_lanes(_bits(values), np.float32)
    return multiply_add(bits, spread(_MANTISSA_STEP), spread(-_EXPONENT_BIAS))


@bare_helper
def rough_exp2(values: Any) -> Any:
    """The inverse of `rough_log2`, for values between -126 and 127."""
    return _from_bits(as_lanes((values + _EXPONENT_BIAS) * (1 / _MANTISSA_STEP), np.int32))
