"""Integration with diffrax: one draw, tiles of draws, and streams of tiles."""

import jax

# Our threads each run their own solve, and a shared dispatch queue would make them take turns.
jax.config.update("jax_cpu_enable_async_dispatch", False)
