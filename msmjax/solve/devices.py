"""Which devices to use, and how to lay work out on them."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import jax

from msmjax.compilation import current_device
from msmjax.errors import choices, refuse

PLATFORMS = ("cpu", "gpu", "tpu")
_NARROWEST = 64


class Batching(NamedTuple):
    """How many draws and chains a kind of device takes at once."""

    batch: int  # the most draws solved together
    batches_per_call: int
    chains_together: bool

    def batch_for(self, draws: int) -> int:
        """Each width compiles afresh, so there are few of them, each four times the last."""
        batch = self.batch
        while batch // 4 >= max(draws, _NARROWEST):
            batch //= 4
        return batch


def batching(platform: str | None = None) -> Batching:
    """A CPU wants batches that stay in cache and one chain a core; an accelerator wants width."""
    if (platform or current_device().platform) == "cpu":
        return Batching(batch=_NARROWEST, batches_per_call=32, chains_together=False)
    return Batching(batch=16_384, batches_per_call=1, chains_together=True)


def find_devices(choice: str | None) -> list[Any]:
    """Those of a platform such as `gpu`, or one such as `gpu:1`. With no choice, those that
    `on_device` or JAX's default device has chosen, and otherwise all that JAX sees."""
    if choice is None:
        default = jax.config.values["jax_default_device"]
        is_platform = default is None or isinstance(default, str)
        return jax.local_devices(backend=default) if is_platform else [default]
    platform, _, number = choice.partition(":")
    if platform not in PLATFORMS or (number and not number.isdecimal()):
        remedy = f"{choices(platform, PLATFORMS)}, with a number if you want one device (gpu:1)"
        raise refuse(f"unknown device '{choice}'", remedy)
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError:
        raise refuse(
            f"JAX sees no {platform.upper()}",
            "Use the CPU, or for an NVIDIA GPU install the `cuda` extra of msmjax",
        ) from None
    if number and int(number) >= len(devices):
        raise refuse(f"there is no device '{choice}'", f"Give a number below {len(devices)}")
    return [devices[int(number)]] if number else devices


def on_device(choice: str | None) -> AbstractContextManager[Any]:
    """Within this, every calculation and every local executor keeps to the chosen devices."""
    if choice is None:
        return nullcontext()
    devices = find_devices(choice)
    return jax.default_device(devices[0] if ":" in choice else choice)
