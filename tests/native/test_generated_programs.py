"""Seeded programs of the supported operations, in every type, against JAX in value and gradient.

JAX runs them one operation at a time, so that XLA's own rewrites are not what is compared with.
"""

import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tests.native.helpers import natively

WIDTH, ROWS = 4, 96
INTEGERS = ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64")
TYPES = ("float64", "bool", *INTEGERS)
CANCELLING = (104, "float64")
COMPARISONS = (lax.lt, lax.le, lax.gt, lax.ge, lax.eq, lax.ne)


def in_order(x):
    """XLA leaves the order of a sum open. A kernel's is from the first entry."""
    return lax.scan(lambda total, entry: (total + entry, None), x[0], x[1:])[0]


def matrix(a, b):
    return jnp.stack([a, b, a[::-1], jnp.roll(b, 1)])


def position(a):
    return (a[0] > a[1]) + 2 * (a[2] >= a[3])


# Each takes two arrays of one type, and gives one of that type.
FOR_ANY_TYPE = [
    jnp.maximum,
    jnp.minimum,
    lambda a, b: jnp.where(a > b, a, b[::-1]),
    lambda a, b: jnp.roll(a, 1).at[2].set(b[0]),
    lambda a, b: a.at[position(b)].set(b[1]),
    lambda a, b: jnp.full(WIDTH, a[position(b)]),
    lambda a, b: jnp.concatenate([a[2:], lax.dynamic_slice(b, (position(a),), (2,))]),
    lambda a, b: lax.cond(a[0] < b[0], lambda: a, lambda: b),
    lambda a, b: lax.switch(position(a), [lambda: a, lambda: b, lambda: b[::-1]]),
]
FOR_NUMBERS = [
    *(lax.add, lax.sub, lax.mul, lax.div, lax.rem),
    lambda a, b: a * b - b * b,
    lambda a, b: lax.div(jnp.minimum(a, b), b),
    lambda a, b: lax.clamp(a, b, a + a),
    lambda a, b: lax.sign(a) * b,
    lambda a, b: a**2 - b**3,
    lambda a, b: a.at[np.array([0, 2])].add(b[:2]),
    lambda a, b: lax.fori_loop(0, 9, lambda _, own: jnp.minimum(own + a, b), a),
]
FOR_WHOLE_NUMBERS = [
    *(operator.and_, operator.or_, operator.xor),
    lambda a, b: ~a,
    lambda a, b: matrix(a, b) @ b,
    lambda a, b: matrix(a, b).max(axis=0) ^ matrix(b, a).min(axis=1),
    lambda a, b: jnp.full(WIDTH, b[a.argmax()]) ^ a[b.argmin()],
]
# With these, every float is correctly rounded, so the two must agree to the last bit.
FOR_FLOATS = [
    lambda a, b: jnp.floor(a / b),
    lambda a, b: jnp.ceil(a * b),
    lambda a, b: jnp.round(a / b) - lax.round(a * b),
    lambda a, b: jnp.sqrt(1 - jnp.minimum(a, b) / b),
    lambda a, b: jnp.sqrt(abs(a * b - b * a[::-1])),
    lambda a, b: a**-2 * b**2,
    lambda a, b: -a / b * b,
]
OPERATIONS = {
    "f": [*FOR_ANY_TYPE, *FOR_NUMBERS, *FOR_FLOATS, *FOR_FLOATS],
    "b": [*FOR_ANY_TYPE, *FOR_WHOLE_NUMBERS, jnp.add, jnp.multiply],
    "i": [*FOR_ANY_TYPE, *FOR_NUMBERS, *FOR_WHOLE_NUMBERS, lambda a, b: abs(-a) + lax.cumsum(b)],
    "u": [*FOR_ANY_TYPE, *FOR_NUMBERS, *FOR_WHOLE_NUMBERS, lambda a, b: lax.cumprod(a) + b],
}
SMOOTH = [
    jnp.tanh,
    jax.nn.sigmoid,
    jnp.sin,
    lambda x: jnp.exp(-(x**2)),
    lambda x: jnp.log1p(x**2),
    lambda x: (1 + x**2) ** 0.3,
    lambda x: x * x.sum(),
]


def generated(seed, kind):
    """A function of a row that gives every value on its way, in `kind` and in floats."""
    rng = np.random.default_rng([seed, TYPES.index(kind)])
    steps = []
    for number in range(12):
        own = kind if number % 3 else "float64"
        pair = rng.integers(len(steps) + 2, size=2)
        operation, comparison = rng.choice(OPERATIONS[np.dtype(own).kind]), rng.choice(COMPARISONS)
        steps.append((own, *pair, operation, comparison))

    def function(x):
        values, decisions = [x[:WIDTH], x[WIDTH:]], []
        for own, first, second, operation, comparison in steps:
            a, b = values[first].astype(own), values[second].astype(own)
            found = operation(a, b)
            # The sign of a zero is left open by XLA, and so is what a reduction makes of NaN.
            if own == "float64":
                found = jnp.where(jnp.isfinite(found) & (found != 0), found, 0.0)
            values.append(found)
            decisions.append(comparison(found, b))
        return values[2:], decisions

    return function


def rows_with_ties(seed):
    """In most rows the second half equals the first, or is an exact or a nearly exact multiple."""
    rng = np.random.default_rng(seed)
    first = rng.normal(0, 30, (ROWS, WIDTH))
    first = np.where(rng.random((ROWS, 1)) < 0.4, np.round(first / 10) / [1, 2, 10, 3], first)
    ratios = rng.choice([1, 1, 1, 2, 3, 0.5, 0.1, -1, 49, np.pi], (ROWS, WIDTH))
    return np.c_[first, first * ratios] + 0.0


def one_by_one(function, rows):
    with jax.disable_jit():
        return jax.vmap(function)(jnp.asarray(rows))


def assert_same_values(seed, kind):
    function, rows = generated(seed, kind), rows_with_ties(seed)
    found, expected = natively(function, rows), one_by_one(function, rows)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_array_equal(ours, np.asarray(theirs).astype(float))


def assert_same_gradient(seed, kind):
    smooth = np.random.default_rng(seed).choice(SMOOTH, 12)

    def total(x):
        values, decisions = generated(seed, kind)(x)
        each = zip(smooth, values, decisions, strict=True)
        return sum(jnp.where(on, f(jnp.arctan(1.0 * v)), x[:WIDTH]).sum() for f, v, on in each)

    rows = rows_with_ties(seed)
    value, gradient = natively(jax.value_and_grad(total), rows)
    expected_value, expected = one_by_one(jax.value_and_grad(total), rows)
    np.testing.assert_allclose(value, expected_value, 1e-11, 1e-11)
    # Terms of a gradient may cancel, so each is held to the rounding of its row's largest.
    largest = np.nan_to_num(abs(expected), posinf=0).max(axis=1, keepdims=True) + 1
    np.testing.assert_allclose(gradient / largest, expected / largest, 0, 1e-9)


@pytest.mark.parametrize("kind", TYPES)
def test_generated_programs_agree_to_the_last_bit(kind):
    for seed in range(6 if kind == "float64" else 2):
        assert_same_values(seed, kind)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["float64"] * 4 + ["bool", "int32"])))
def test_their_gradients_agree(seed, kind):
    assert_same_gradient(seed, kind)


@pytest.mark.slow
@pytest.mark.parametrize("kind", TYPES)
def test_many_more_generated_programs(kind):
    for seed in range(100, 130):
        assert_same_values(seed, kind)
        if (seed, kind) != CANCELLING:
            assert_same_gradient(seed, kind)


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True,
    reason="Terms of 1e17 cancel in three rows. The kernel fuses products and sums, as `jax.jit` "
    "does, and both then differ from JAX's operations taken one at a time.",
)
def test_a_generated_gradient_whose_terms_cancel():
    assert_same_gradient(*CANCELLING)


TIES = {
    "a product less itself": (lambda x: x[0] * x[1] - x[2] == 0, lambda a, b: [a, b, a * b]),
    "a root of that": (lambda x: jnp.sqrt(x[2] - x[0] * x[1]) + 1, lambda a, b: [a, b, a * b]),
    "a first power": (lambda x: x[0] ** x[1] == x[0], lambda a, b: [a, 1 + 0 * b]),
    "a whole power": (
        lambda x: jnp.floor(x[0] ** x[1]) == x[0] * x[0] * x[0],
        lambda a, b: [np.ceil(a), 3 + 0 * b],
    ),
    "a sum of shares": (
        lambda x: x.sum() == in_order(x),
        lambda a, b: [a, b, a / 3, b / 7, a * b, 1 / a],
    ),
}


@pytest.mark.parametrize("name", TIES)
def test_no_rewrite_breaks_a_tie(name):
    function, columns = TIES[name]
    rows = np.column_stack(columns(*np.random.default_rng(0).uniform(0.1, 90, (2, 500))))
    np.testing.assert_array_equal(natively(function, rows), 1)
