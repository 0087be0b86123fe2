"""Which devices to use, and how to lay work out on them."""

from typing import Any, NamedTuple

import jax

from msmjax.errors import choices, refuse

PLATFORMS = ("cpu", "gpu", "tpu")


class Layout(NamedTuple):
    tile: int  # draws solved together
    tiles_per_call: int
    chains_together: bool


def layout(platform: str | None = None) -> Layout:
    """A CPU wants tiles that stay in cache and one chain a core; an accelerator wants width."""
    if (platform or current_device().platform) == "cpu":
        return Layout(tile=64, tiles_per_call=32, chains_together=False)
    return Layout(tile=16_384, tiles_per_call=1, chains_together=True)


def current_device() -> Any:
    chosen = jax.config.values["jax_default_device"]
    return jax.devices(chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def find_devices(choice: str | None) -> list[Any]:
    """Every device that JAX sees, those of a platform such as `gpu`, or one such as `gpu:1`."""
    if choice is None:
        return jax.local_devices()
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
