"""Settings that JAX reads once, at start-up. Imports nothing heavy, so `--help` stays instant."""

import os
import re
import sys
from pathlib import Path

from msmjax._xla_flags import TESTED_RELEASE, is_known, jaxlib_release

# Compiles a whole loop as one function. Without it, a gradient that XLA solves takes eight times as
# long. XLA takes this option from the environment only, never for one compilation.
_LOOP_OPTION, _LOOP_BYTES = "xla_cpu_small_while_loop_byte_threshold", 1_000_000
_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA's older code generator compiles our programs in little over half the time, and they run as
# fast. That was measured on the tested release, and later ones have no such choice.
_EMITTERS_OPTION = "xla_cpu_use_fusion_emitters"

#: Those that came too late, because JAX started before msmjax was imported.
lost_options: list[str] = []


def configure() -> None:
    """Ask for float64 and our compiler flags, keeping every flag that the user has set."""
    os.environ["JAX_ENABLE_X64"] = "1"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    flags = _users_flags()
    if flags is None:
        return
    if _jax_has_started() and _LOOP_OPTION not in flags:
        lost_options.append(_LOOP_OPTION)
    os.environ["XLA_FLAGS"] = with_our_flags(flags)


def with_our_flags(flags: str) -> str:
    """The user's flags, and each of ours that they have not set and XLA knows."""
    if _EMITTERS_OPTION not in flags and jaxlib_release().startswith(TESTED_RELEASE):
        flags += f" --{_EMITTERS_OPTION}=false"
    ours = f"{_LOOP_OPTION}={_LOOP_BYTES}"
    if _LOOP_OPTION not in flags and is_known(f"{_EXTRA_OPTIONS}{ours}"):
        # The user's extra options and ours must share one flag.
        flags, merged = re.subn(
            rf"""({_EXTRA_OPTIONS}["']?)([^\s"']?)""",
            lambda found: f"{found[1]}{ours}{',' if found[2] else ''}{found[2]}",
            flags,
        )
        flags += "" if merged else f" {_EXTRA_OPTIONS}{ours}"
    return flags.strip()


def _users_flags() -> str | None:
    """`XLA_FLAGS` holds flags, or names a file of them. XLA itself reports an unreadable one."""
    flags = os.environ.get("XLA_FLAGS", "")
    if not flags.strip() or flags.lstrip().startswith("-"):
        return flags
    try:
        return Path(flags).read_text()
    except (OSError, ValueError):
        return None


def _jax_has_started() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")
    return getattr(bridge, "backends_are_initialized", bool)()
