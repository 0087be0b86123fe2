"""Calling kernels safely, keeping them, and building them for other processors."""

import ctypes
import pickle
import platform
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from llvmlite import binding as llvm

from msmjax.native import ffi, machine_code
from msmjax.native.backend import on_backend
from msmjax.native.elementwise import elementwise
from msmjax.native.graph import UnsupportedError
from msmjax.native.kernel import compile_kernel
from msmjax.native.llvm_ir import llvm_ir
from msmjax.native.machine_code import Processor, compile_object, this_processor
from msmjax.native.program import Program
from tests.native.helpers import assert_as_jax, awkward_rows, natively, row_by_row, with_gradient


def secret_name(x):
    return jnp.exp(x) * jnp.log1p(x[0] ** 2) + jnp.floor(x) + jnp.sin(x[1]) * x[x.argmax()]


@pytest.fixture(scope="module")
def kernel():
    return compile_kernel(row_by_row(lambda x: x[:2] * x[2], 3)[0])


@pytest.mark.parametrize("count", [1, 3, 8, 13])
def test_no_row_beyond_the_last_is_written(kernel, count):
    rows, results = np.random.default_rng(0).random((count, 3)), np.full((count + 16, 2), 7.0)
    kernel.run([rows], [results[8:-8]])
    np.testing.assert_array_equal(results[8:-8], rows[:, :2] * rows[:, 2:])
    assert (results[:8] == 7).all() and (results[-8:] == 7).all()
    np.testing.assert_array_equal(
        jax.jit(lambda x: kernel.call([x], [count]))(rows)[0], results[8:-8]
    )


def test_no_index_leaves_its_table():
    program = Program(4)
    indices, values, found = program.input(0.0), program.input(0.0), program.output(0.0)

    def each(row, _):
        found[indices[row]] = values[indices[row]]
        found[row + 2] = values[indices[row]]

    program.for_each_row(indices, each)
    results = np.zeros((6, 1))
    given = np.array([[1e18], [-5], [np.inf], [1]]), np.array([[10.0], [20], [30]])
    compile_kernel(program).run(given, [results])
    assert results.ravel().tolist() == [0, 20, 30, 30, 30, 20]


@pytest.mark.parametrize(
    ("arrays", "results"),
    [
        ([np.ones((2, 4))], [np.ones((2, 2))]),
        ([np.ones(3)], [np.ones((1, 2))]),
        ([np.ones((0, 3))], [np.ones((1, 2))]),
        ([], [np.ones((2, 2))]),
        ([np.ones((2, 3))], []),
        ([np.ones((2, 3))], [np.ones((2, 2), "float32")]),
        ([np.ones((2, 3))], [np.ones((2, 4))[:, ::2]]),
        ([np.ones((2, 3))], [np.broadcast_to(1.0, (2, 2))]),
    ],
)
def test_arrays_of_the_wrong_kind_are_refused(kernel, arrays, results):
    with pytest.raises(ValueError, match="kernel"):
        kernel.run(arrays, results)


@pytest.mark.parametrize("number", [0, -1, 60_000, 2**40])
def test_a_number_that_is_no_kernels_is_refused(kernel, number):
    lost = replace(kernel, number=np.array(number))
    with pytest.raises(ValueError, match="no kernel"):
        lost.run([np.ones((2, 3))], [np.ones((2, 2))])
    with pytest.raises(RuntimeError, match="do not suit"):
        np.asarray(jax.jit(lambda own: own.call([np.ones((2, 3))], [2]))(lost)[0])


@pytest.mark.parametrize(
    "arrays", [[np.ones(4)], [np.ones(3, "float32")], [], [np.ones(3)] * 2, [np.ones(3)] * 70]
)
def test_the_machine_code_checks_its_arrays_too(kernel, arrays):
    call = jax.ffi.ffi_call(ffi.TARGET, jax.ShapeDtypeStruct((1, 2), float))
    with pytest.raises(RuntimeError, match="do not suit"):
        np.asarray(jax.jit(call)(kernel.number, *arrays))


def test_a_kernel_is_not_sent_to_another_process(kernel):
    with pytest.raises(TypeError, match="built again"):
        pickle.dumps(kernel)


def test_threads_share_a_kernel(kernel):
    def run(seed):
        rows, results = np.random.default_rng(seed).random((50_000, 3)), np.empty((50_000, 2))
        kernel.run([rows], [results])
        return (results == rows[:, :2] * rows[:, 2:]).all()

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(run, range(16)))


def test_a_header_that_has_changed_is_not_trusted():
    header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h").read_text()
    assert "define ptr @handler" in ffi.handler_ir(header)
    with pytest.raises(UnsupportedError, match="release of JAX"):
        ffi.handler_ir(header.replace("  void* data;", "  int64_t flags;\n  void* data;"))


def test_no_name_enters_the_text():
    text = llvm_ir(row_by_row(lambda x: {"secret output": jax.jit(secret_name)(x)}, 2)[0])
    assert "secret" not in text and not re.search(r"\b(fast|nnan|ninf|reassoc|arcp)\b", text)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"?" + b[100:]]
)
def test_a_damaged_cache_is_rebuilt_and_a_whole_one_is_used(tmp_path, monkeypatch, damage):
    def in_a_new_process():
        monkeypatch.setattr(machine_code, "_LOADED", {})
        address = machine_code.load("define i64 @answer() {\nret i64 42\n}", "answer")
        return ctypes.CFUNCTYPE(ctypes.c_int64)(address)()

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(machine_code, "_linker", machine_code._linker.__wrapped__)
    assert in_a_new_process() == 42
    (stored,) = (tmp_path / "msmjax" / "native").iterdir()
    whole = stored.read_bytes()
    stored.write_bytes(damage(whole))
    assert in_a_new_process() == 42 and stored.read_bytes() == whole
    monkeypatch.setattr(machine_code, "compile_object", None)
    assert in_a_new_process() == 42


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert natively(lambda x: x + 0.125, np.ones((1, 1))) == 1.125


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are its kinds")
@pytest.mark.parametrize(("features", "lanes"), [("", 2), ("+avx,+avx2,+fma", 4), ("", 8)])
def test_with_and_without_vector_extensions(monkeypatch, features, lanes):
    if features and "+avx2" not in this_processor().features:
        pytest.skip("this processor lacks AVX2")
    plain = Processor(this_processor().triple, "x86-64", features)
    monkeypatch.setattr(machine_code, "this_processor", lambda: plain)
    assert_as_jax(with_gradient(secret_name), awkward_rows(3), lanes=lanes)


@pytest.mark.parametrize(
    ("processor", "machine"),
    [
        (Processor("aarch64-unknown-linux-gnu", "generic", "+neon"), 183),
        (Processor("x86_64-unknown-linux-gnu", "x86-64-v4", "+avx512f"), 62),
    ],
)
def test_valid_code_for_processors_that_are_not_here(processor, machine):
    header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h").read_text()
    program = row_by_row(with_gradient(secret_name), 3, processor.lanes)[0]
    for text in (llvm_ir(program), ffi.handler_ir(header)):
        code = compile_object(text, processor)
        assert code[:4] == b"\x7fELF" and int.from_bytes(code[18:20], "little") == machine
        sections = llvm.ObjectFileRef.from_data(code).sections()
        assert any(each.is_text() and each.size() > 100 for each in sections)


def test_an_elementwise_kernel_is_batched_and_differentiated_like_its_function():
    def function(pair, scale):
        return {"a": jnp.exp(pair[0]) * scale, "b": jnp.maximum(pair[0], pair[1]) ** 2}

    def through(function):
        def total(x, y):
            return sum(each.sum() for each in function((x, y), np.arange(3)).values())

        return jax.jit(jax.vmap(jax.value_and_grad(total, (0, 1)), (1, None)))

    x, y = np.random.default_rng(0).normal(size=(3, 5)), 0.3
    native = through(elementwise(function))
    assert ffi.TARGET in native.lower(x, y).as_text()
    jax.tree.map(np.testing.assert_allclose, native(x, y), through(function)(x, y))
    with on_backend("xla"):
        assert ffi.TARGET not in native.lower(x, y).as_text()
