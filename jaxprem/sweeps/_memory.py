"""How many scenarios a device can hold at a time."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.sharding import Mesh

from ._hosts import on_every_host

_FIRST_TRY = 2**14  # scenarios on each device
_WIDEST_CPU, _WIDEST = 2**16, 2**20
_HOST_BYTES = 2**28  # of working memory on each host's CPU
_FEW_BYTES = 2**22  # below which dispatch costs more than a CPU's cache saves


def budget(mesh: Mesh) -> int:
    """The bytes of working memory for a chunk on each device.

    An accelerator gives a quarter of its own: two chunks are under way, beside the user's arrays.
    """
    limits = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in mesh.local_devices]
    if not limits or not all(limits):
        return _HOST_BYTES // jax.local_device_count()
    return int(on_every_host(min(limits) // 4 >> 20).min()) << 20


def fitting_width(analyse: Callable[[int], Any], wanted: int, mesh: Mesh) -> int:
    """A power of two of scenarios for each device, from the compiler's own count of memory."""
    width, memory = min(wanted, _FIRST_TRY), None
    while True:
        with out_of_memory(recover=width > 1):
            memory = analyse(width)
            break
        width //= 2
    if memory is None:
        return width
    used, most = max(memory.temp_size_in_bytes + memory.output_size_in_bytes, 1), budget(mesh)
    if used > most:
        return 1 << max((width * most // used).bit_length() - 2, 0)
    on_cpu = jax.default_backend() == "cpu"
    roomy = width * (min(most, _FEW_BYTES) if on_cpu else most) // used
    if wanted >= 16 * width and roomy >= 2 * width:
        return min(1 << (roomy.bit_length() - 1), wanted, _WIDEST_CPU if on_cpu else _WIDEST)
    return width


@contextlib.contextmanager
def out_of_memory(recover: bool) -> Iterator[None]:
    """Leave the block quietly if a device runs out of memory, and there is a way to go on.

    Among several hosts there is none: the others would be waiting at the old width.
    """
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        exhausted = "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error)
        if not (exhausted and recover and jax.process_count() == 1):
            raise
