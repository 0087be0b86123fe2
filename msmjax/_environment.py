"""Settings that JAX reads once, at start-up. Imports nothing heavy, so `--help` stays instant."""

import os
import sys

_XLA_FLAGS = {
    # Compiles a whole solve as one function: several times faster gradients on JAX 0.10.
    "xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=1000000",
    # Ignored by processors without 512-bit vectors.
    "xla_cpu_prefer_vector_width": "512",
}


def configure() -> None:
    """Ask for float64 and our compiler flags, keeping every flag that the user has set."""
    flags = os.environ.get("XLA_FLAGS", "")
    added = [f"--{name}={value}" for name, value in _XLA_FLAGS.items() if name not in flags]
    os.environ["XLA_FLAGS"] = " ".join([flags, *added]).strip()
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
