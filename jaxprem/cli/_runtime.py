"""How the command sets up JAX for itself. The library changes no setting."""

import contextlib
import gc
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import platformdirs

from .. import pricing
from ._cache import Cache

_MOST_THREADS = 4  # tracing holds Python's lock, so more would only wait


@contextlib.contextmanager
def runtime() -> Iterator[Executor | None]:
    """Set up JAX, and provide threads that run the job's programs, kept from earlier runs."""
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    gc.freeze()  # tracing makes many objects, and each collection would visit every module again
    gc.set_threshold(100_000)
    cache = Cache(_private_cache())
    workers = _Workers(cache)
    try:
        yield workers
    finally:
        workers.shutdown(wait=False, cancel_futures=True)
        cache.seal()


class _Workers(ThreadPoolExecutor):
    def __init__(self, cache: Cache) -> None:
        super().__init__(min((os.cpu_count() or 1) + 1, _MOST_THREADS))
        self._cache = cache

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if isinstance(fn, pricing.Program):
            return super().submit(self._cache.run, fn)
        return super().submit(fn, *args, **kwargs)


def _private_cache() -> Path | None:
    """The cache holds machine code, so it is used only if nobody else can write to it."""
    folder = platformdirs.user_cache_path("jaxprem", appauthor=False)
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022):
            return folder
    return None
