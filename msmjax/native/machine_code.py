"""LLVM's text compiled for a processor, kept between runs, and loaded into this process."""

import hashlib
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding as llvm

from msmjax.cache import cached
from msmjax.native.graph import UnsupportedError

# Loaded code is never freed, since a compiled JAX function may still call it.
_LOADED: dict[str, Any] = {}
_LOADING = threading.Lock()


class Processor(NamedTuple):
    """As LLVM names it."""

    triple: str
    name: str
    features: str

    @property
    def lanes(self) -> int:
        """The floats in one vector register."""
        features = self.features.split(",")
        return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@cache
def this_processor() -> Processor:
    """The one that this process runs on."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        features = llvm.get_host_cpu_features().flatten()
    # LLVM's loader of Windows' own format misplaces symbols from outside, so objects are ELF there.
    triple = llvm.get_process_triple() + ("-elf" if sys.platform == "win32" else "")
    return Processor(triple, llvm.get_host_cpu_name(), features)


def _target_machine(processor: Processor) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    # Windows may load the C library too far from our code for a short address to reach it.
    is_windows = "windows" in processor.triple
    return llvm.Target.from_triple(processor.triple).create_target_machine(
        processor.name,
        processor.features,
        opt=2,
        reloc="static" if is_windows else "pic",
        codemodel="large" if is_windows else "small",
    )


def compile_object(text: str, processor: Processor) -> bytes:
    """An object file. The text needs no optimising passes, as its graph was simplified."""
    machine = _target_machine(processor)
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = processor.triple, str(machine.target_data)
        module.verify()
        return machine.emit_object(module)


@cache
def _linker() -> Any:
    llvm.check_jit_execution()
    machine = _target_machine(this_processor())
    return llvm.create_lljit_compiler(
        machine, use_jit_link=sys.platform != "win32", suppress_errors=True
    )


def load(text: str, function: str, symbols: Mapping[str, int] | None = None) -> int:
    """The address of a function that `text` defines. It may use the C library, and `symbols`."""
    identity = (llvmlite.__version__, llvm.llvm_version_info, this_processor(), text)
    key = hashlib.sha256(repr(identity).encode()).hexdigest()
    with _LOADING:
        if key not in _LOADED:
            try:
                code = cached("native", key, lambda: compile_object(text, this_processor()))
                library = llvm.JITLibraryBuilder().add_object_img(code)
                for name, address in (symbols or {}).items():
                    library.import_symbol(name, address)
                library.add_current_process().export_symbol(function)
                _LOADED[key] = library.link(_linker(), key)
            except (OSError, RuntimeError) as error:
                cause = str(error).strip().partition("\n")[0]
                raise UnsupportedError(f"LLVM could not build it here ({cause})") from error
        return _LOADED[key][function]
