"""How the command sets up JAX for itself. The library changes no setting."""

import contextlib
import gc
import os
from pathlib import Path

import jax
import platformdirs

from ..numerics import keep_programs

# The command runs each program once, so compile time matters and run time does not. XLA aborts on
# a flag that it lacks, so these are set only for the versions known to have them.
_QUICK_COMPILE = (
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 "
    "--xla_cpu_parallel_codegen_split_count=1"
)


def configure() -> None:
    """Turn on float64, quick compilation and the compilation cache."""
    jax.config.update("jax_enable_x64", True)
    if jax.__version__.startswith("0.10."):
        os.environ.setdefault("XLA_FLAGS", _QUICK_COMPILE)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    gc.freeze()  # tracing makes many objects, and each collection would visit every module again
    gc.set_threshold(100_000)
    keep_programs(_private_cache())


def _private_cache() -> Path | None:
    """The cache holds machine code, so it is used only if nobody else can write to it."""
    folder = platformdirs.user_cache_path("jaxprem", appauthor=False)
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022):
            return folder
    return None
