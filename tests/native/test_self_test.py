"""A machine on which kernels crash or give wrong answers falls back to XLA."""

import sys

import numpy as np
import pytest

import msmjax
from msmjax.native import backend, self_test
from tests.solve.test_backends import own_model_with

CRASH = "import ctypes, faulthandler; faulthandler._read_null()"
WRONG_SINE = (
    "from msmjax.native.primitives import RULES; RULES['sin'] = RULES['cos']; " + self_test._CHILD
)


@pytest.fixture
def new_machine(tmp_path, monkeypatch):
    """Calling it gives the verdict that a new process would reach."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def verdict():
        monkeypatch.setattr(self_test, "_verdict", None)
        return self_test.start().result()

    return verdict


def test_it_passes_here_and_its_answer_is_kept(new_machine, monkeypatch, tmp_path):
    assert new_machine() == self_test.PASSED
    monkeypatch.setattr(self_test, "_CHILD", CRASH)
    assert new_machine() == self_test.PASSED
    (record,) = (tmp_path / "cache" / "msmjax").glob("self-test-*")
    record.write_text('"pass')
    assert "crashed" in new_machine()


def test_a_crash_becomes_a_fallback(new_machine, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(self_test, "_CHILD", CRASH)
    new_machine()
    backend._say_once.cache_clear()
    swept = msmjax.sweep(own_model_with(tmp_path / "study", "1.000001"), 3, outputs=["prevalence"])
    assert np.isfinite(swept.prevalence).all()
    assert "self-test crashed on this machine. XLA runs it" in capsys.readouterr().err


def test_a_wrong_answer_is_named(new_machine, monkeypatch):
    monkeypatch.setattr(self_test, "_CHILD", WRONG_SINE)
    assert "wrong fixed steps and adaptive steps and gradients" in new_machine()


def test_a_failure_that_may_pass_is_not_kept(new_machine, monkeypatch, tmp_path):
    monkeypatch.setattr(self_test, "_CHILD", "raise MemoryError")
    assert "stopped with status 1" in new_machine()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    assert "could not be run" in new_machine()
    assert not list(tmp_path.rglob("self-test-*"))
