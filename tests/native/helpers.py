import jax
import numpy as np

from msmjax.native.kernel import compile_kernel
from msmjax.native.machine_code import this_processor
from msmjax.native.program import Program
from msmjax.native.tables import unpack

SPECIAL = [0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 2.5, 3.0, np.inf, -np.inf, np.nan]


def row_by_row(function, width, lanes=None, **options):
    """The program for a function of one row, and the shapes of its results."""
    program = Program(lanes or this_processor().lanes)
    shapes = jax.eval_shape(function, np.zeros(width))
    given, found = program.input(np.zeros(width)), program.output(shapes)

    def each(row, _):
        found[row] = program.call(function, given[row], **options)

    program.for_each_row(given, each)
    return program, shapes


def natively(function, rows, lanes=None, **options):
    program, shapes = row_by_row(function, rows.shape[1], lanes, **options)
    kernel = compile_kernel(program)
    results = np.full((len(rows), *kernel.outputs), 12345.0)
    kernel.run([rows], [results])
    return unpack(shapes, results)


def assert_as_jax(function, rows, rtol=1e-12, atol=1e-12, **options):
    found, expected = natively(function, rows, **options), jax.jit(jax.vmap(function))(rows)
    pairs = zip(jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True)
    for (path, ours), theirs in pairs:
        where = jax.tree_util.keystr(path)
        np.testing.assert_allclose(ours, np.asarray(theirs, float), rtol, atol, err_msg=where)


def awkward_rows(width, seed=0, count=400):
    """Ordinary numbers, with ties, zeros, infinities and NaN among more and more of them."""
    rng = np.random.default_rng(seed)
    is_special = rng.random((count, width)) < np.linspace(-0.3, 1, count)[:, None]
    return np.where(
        is_special, rng.choice(SPECIAL, (count, width)), rng.normal(0, 2, (count, width))
    )


def with_gradient(function):
    def both(x):
        value, pull_back = jax.vjp(function, x)
        return value, pull_back(1.0 + np.arange(value.size).reshape(value.shape))[0]

    return both
