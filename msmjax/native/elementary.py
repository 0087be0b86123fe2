"""Elementary functions, written in arithmetic so that they run in every vector lane at once.

They are good to a few units in the last place. Like XLA, they take subnormal numbers as zero.
"""

import math
from collections.abc import Sequence

import numpy as np

from msmjax.native.graph import BOOLEAN, FLOAT, INTEGER, Node, where

_SMALLEST = float(np.finfo(float).tiny)
_MANTISSA_BITS, _BIAS = 52, 1023
# Adding this rounds to a whole number, which is then in the last bits of the sum.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS
# The first part of log(2) is short, so that its multiples are exact.
_LOG_2 = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_REST = 1.9082149292705877e-10
_UNDERFLOW, _OVERFLOW = -707.7, 710.0


def reinterpret(x: Node, dtype: np.dtype) -> Node:
    """The same bits, as another type."""
    if x.is_constant:
        return x.graph.constant(x.detail.view(dtype), dtype)
    return x.graph.node("bitcast", dtype, (x,))


def convert(x: Node, dtype: np.dtype) -> Node:
    """As XLA does, a float saturates as an integer, and NaN gives 0."""
    if x.dtype == dtype:
        return x
    if dtype == BOOLEAN:
        return x.apply("ne", 0)
    if x.dtype == BOOLEAN:
        return where(x, x.graph.constant(1, dtype), 0)
    if not x.is_constant:
        return x.graph.node("convert", dtype, (x,))
    if x.dtype.kind == "f" and dtype.kind != "f":
        whole, limits = int(np.nan_to_num(x.detail)), np.iinfo(dtype)
        return x.graph.constant(min(max(whole, limits.min), limits.max), dtype)
    return x.graph.constant(x.detail.astype(dtype), dtype)


def is_nan(x: Node) -> Node:
    """False for an integer."""
    return x.apply("ne", x) if x.dtype.kind == "f" else x.graph.constant(False, BOOLEAN)


def maximum(a: Node, b: Node) -> Node:
    """NaN if either is."""
    a, b = (b, a) if b.is_constant else (a, b)  # a constant needs no test for NaN
    return where(is_nan(a), a, where(a > b, a, b))


def minimum(a: Node, b: Node) -> Node:
    """NaN if either is."""
    a, b = (b, a) if b.is_constant else (a, b)
    return where(is_nan(a), a, where(a < b, a, b))


def absolute(x: Node) -> Node:
    """Of a float or an integer."""
    return x.apply("fabs") if x.dtype.kind == "f" else where(x < 0, -x, x)


def sign(x: Node) -> Node:
    """Zero and NaN stay as they are."""
    return where(x > 0, 1, where(x < 0, -x.like(1), x))


def _polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    """By Estrin's scheme, whose steps need not wait for one another."""
    terms = [x.like(each) for each in coefficients]
    while len(terms) > 1:
        pairs = (terms[k : k + 2] for k in range(0, len(terms), 2))
        terms, x = [pair[0] + pair[1] * x if pair[1:] else pair[0] for pair in pairs], x * x
    return terms[0]


def _exponential_parts(x: Node) -> tuple[Node, Node]:
    """`half` and `rest`, such that exp(x) = 2 half (1 + rest)."""
    x = minimum(x, x.like(_OVERFLOW))
    rounded = x * (1 / math.log(2)) + _ROUNDER
    power = rounded - _ROUNDER
    left = x - power * _LOG_2 - power * _LOG_2_REST
    series = _polynomial(left, [1 / math.factorial(k) for k in range(2, 14)])
    half = (reinterpret(rounded, INTEGER) + (_BIAS - 1)).apply("shl", _MANTISSA_BITS)
    return reinterpret(half, FLOAT), left + left * left * series


def exp(x: Node) -> Node:
    """The exponential."""
    half, rest = _exponential_parts(x)
    return where(x < _UNDERFLOW, 0, (half + half * rest) * 2)


def expm1(x: Node) -> Node:
    """exp(x) - 1, without cancelling."""
    half, rest = _exponential_parts(x)
    return where(x < _UNDERFLOW, -1, (half - 0.5 + half * rest) * 2)


def log(x: Node) -> Node:
    """By the series of 2 atanh((m - 1) / (m + 1)), for a mantissa m near 1."""
    one, lowest, large = (int(np.float64(v).view(INTEGER)) for v in (1, 0.5**0.5, 2**52))
    bits = reinterpret(x, INTEGER) + (one - lowest)
    power = reinterpret(bits.apply("lshr", _MANTISSA_BITS) | large, FLOAT) - (2**52 + _BIAS)
    mantissa = reinterpret((bits & (2**_MANTISSA_BITS - 1)) + lowest, FLOAT)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = _polynomial(square, [2 / k for k in range(3, 23, 2)])
    value = power * _LOG_2 + (ratio * 2 + (ratio * square * series + power * _LOG_2_REST))
    outside = where(x > -_SMALLEST, -math.inf, math.nan)
    return where(x >= _SMALLEST, where(x < math.inf, value, x), outside)


def log1p(x: Node) -> Node:
    """log(1 + x), corrected for the rounding of the sum."""
    total = x + 1
    lost = (x - (total - 1)) / total
    return log(total) + where(is_nan(lost), 0, lost)


def log2(x: Node) -> Node:
    """The logarithm to the base 2."""
    return log(x) / math.log(2)


def tanh(x: Node) -> Node:
    """The hyperbolic tangent."""
    fall = expm1(absolute(x) * -2)
    value = fall / (fall + 2)
    return where(x < 0, value, -value)


def integer_power(x: Node, exponent: int) -> Node:
    """By repeated squaring, in JAX's own order."""
    product, square, remaining = x.like(1), x, abs(exponent)
    while remaining:
        product = product * square if remaining % 2 else product
        remaining //= 2
        square = square * square if remaining else square
    return x.like(1) / product if exponent < 0 else product


def power(x: Node, y: Node) -> Node:
    """With the special cases of C's `pow`. Its relative error grows with the result's logarithm."""
    if y.is_constant and y.detail in range(-4, 5):
        return integer_power(x, int(y.detail))
    size = absolute(x)
    value = exp(y * log(size))
    is_whole, is_even = (each.apply("eq", each.apply("floor")) for each in (y, y * 0.5))
    has_minus = reinterpret(x, INTEGER) < 0
    value = where(size.apply("eq", 1) & is_whole, 1, value)
    value = where(has_minus & is_whole & ~is_even, -value, value)
    value = where((x < 0) & (x > -math.inf) & ~is_whole, math.nan, value)
    return where(y.apply("eq", 0) | x.apply("eq", 1), 1, value)
