"""How the command sets up JAX for itself. The library changes no setting."""

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

import jax
import platformdirs

# The command runs each program once, so compile time matters and run time does not. XLA aborts on
# a flag that it lacks, so these are set only for the versions known to have them.
_QUICK_COMPILE = (
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 "
    "--xla_cpu_parallel_codegen_split_count=1"
)


@contextlib.contextmanager
def runtime() -> Iterator[Executor | None]:
    """Set up JAX, and provide a second process to share the work where one can be had."""
    _configure()
    helper = _fork()
    try:
        yield helper
    finally:
        for child in multiprocessing.active_children():  # after an error it may still be busy
            child.kill()
        if helper is not None:
            helper.shutdown(cancel_futures=True)


def _configure() -> None:
    """Turn on float64, quick compilation and the compilation cache."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # two processes share a GPU
    jax.config.update("jax_enable_x64", True)
    if jax.__version__.startswith("0.10."):
        os.environ.setdefault("XLA_FLAGS", _QUICK_COMPILE)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    gc.freeze()  # tracing makes many objects, and each collection would visit every module again
    gc.set_threshold(100_000)


def _fork() -> Executor | None:
    """A copy of this process, which needs no imports. It is safe only until JAX first computes."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return None
    try:
        helper = ProcessPoolExecutor(1, multiprocessing.get_context("fork"), _follow_parent)
        with warnings.catch_warnings():  # about NumPy's idle threads, which know of forks
            warnings.simplefilter("ignore", DeprecationWarning)
            helper.submit(int)
    except (OSError, NotImplementedError):  # no shared memory, or no more processes
        return None
    return helper


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _private_cache() -> Path | None:
    """The cache holds machine code, so it is used only if nobody else can write to it."""
    folder = platformdirs.user_cache_path("jaxprem", appauthor=False)
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022):
            return folder
    return None
