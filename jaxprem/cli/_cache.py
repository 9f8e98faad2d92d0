"""Programs kept between runs: `jax.export` spares the tracing, and JAX's cache the compiling.

A file is used only if a finished run has listed it with its checksum. So whatever is wrong with
the folder or its files costs only time.
"""

import collections
import contextlib
import functools
import hashlib
import json
import os
import threading
import warnings
import zlib
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from .. import pricing
from ..storage import write_whole

_MOST_FILES = 400
_KINDS = "*.export", "*-cache", "*.program"  # ours, JAX's, and those of the first release
_LIST = "checksums.json"
_LIBRARIES = "jax", "jaxlib", "equinox", "diffrax", "optax", "numpy"
# Most programs run once on little data, so the time to compile them is all that matters.
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_OLD_EMITTERS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_LARGE = 100_000  # elements of an argument from which optimised code repays its compilation


class Cache:
    """Runs programs, from any thread. Without a `folder`, nothing outlives the process."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder = folder if folder and _cleaned(folder) else None
        self._compiled: dict[str, Callable[..., Any]] = {}
        self._locks: dict[str, threading.Lock] = collections.defaultdict(threading.Lock)
        self._environment = _environment()
        if folder is not None:
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation")

    def run(self, program: pricing.Program) -> dict[str, Any]:
        """What `program()` gives."""
        name, arrays = _digest(f"{self._environment}{program.signature}".encode()), program.arrays
        with self._locks[name]:
            if name not in self._compiled:
                lowered = jax.jit(self._exported(name, program).call).lower(*arrays)
                large = max(x.size for x in arrays) >= _LARGE
                self._compiled[name] = lowered.compile(_options(large))
        return jax.device_get(self._compiled[name](*arrays))

    def seal(self) -> None:
        """List the files that are now in the folder."""
        if self._folder is not None:
            with contextlib.suppress(OSError):
                checksums = {x.name: zlib.crc32(x.read_bytes()) for x in _files(self._folder)}
                write_whole({self._folder / _LIST: json.dumps(checksums).encode()})

    def _exported(self, name: str, program: pricing.Program) -> jax.export.Exported:
        path = self._folder and self._folder / f"{name}.export"
        if path is not None:
            with contextlib.suppress(OSError):
                content = path.read_bytes()
                if b"lapack_" in content:
                    _link_linear_algebra()
                return jax.export.deserialize(bytearray(content))
        exported = jax.export.export(jax.jit(program.function))(*program.arrays)
        if path is not None:
            with contextlib.suppress(OSError):
                write_whole({path: bytes(exported.serialize())})
        return exported


@functools.cache
def _options(large: bool) -> dict[str, Any]:
    """The quickest compiler options that this XLA knows. It refuses others with an exception."""
    for options in [_OLD_EMITTERS] if large else [_QUICK | _OLD_EMITTERS, _QUICK]:
        with contextlib.suppress(Exception):
            jax.jit(jnp.negative).lower(0.0).compile(options)
            return options
    return {}


@functools.cache
def _link_linear_algebra() -> None:
    """JAX finds LAPACK when it first lowers a call to it, which a loaded program skips."""
    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), jnp.float32))


def _environment() -> str:
    """All else that a traced program depends on: our source, the libraries and the settings."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    settings = sorted(x for x in os.environ.items() if x[0].startswith(("JAX_", "XLA_", "EQX_")))
    about = list(map(metadata.version, _LIBRARIES)), settings, jax.default_backend()
    return _digest(b"\0".join([*sources, repr(about).encode()]))


def _files(folder: Path) -> list[Path]:
    return [path for kind in _KINDS for path in folder.glob(kind)]


def _cleaned(folder: Path) -> bool:
    """Remove the oldest files, and any that are not as listed. False if that cannot be done."""
    try:
        checksums = dict(json.loads((folder / _LIST).read_bytes()))
    except (OSError, ValueError, TypeError):
        checksums = {}
    try:
        for age, path in enumerate(sorted(_files(folder), key=os.path.getmtime, reverse=True)):
            if age >= _MOST_FILES or checksums.get(path.name) != zlib.crc32(path.read_bytes()):
                path.unlink()
    except OSError:
        return False
    return True


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
