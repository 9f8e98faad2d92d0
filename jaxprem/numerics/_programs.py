"""Compiled programs that outlive the process, for the command's second run.

JAX's own cache saves compiling but not tracing, which is a third of the command's time. This one
finds a program by its function's name and its arguments' types. That is sound only while every
function is jaxprem's own, so nothing is kept unless the command asks.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.experimental import serialize_executable

from ..storage import write_whole

P = ParamSpec("P")
R = TypeVar("R")
_Program = tuple[jax.stages.Compiled, Any]  # with whatever its tracing revealed

_MOST_KEPT = 400
_folder: Path | None = None
_loaded: dict[str, _Program] = {}


def keep_programs(folder: Path | None) -> None:
    """Keep programs in `folder`. They are code, so nobody else may be able to write there."""
    global _folder
    _folder = folder
    _loaded.clear()
    if folder is not None:
        with contextlib.suppress(OSError):
            for path in sorted(folder.glob("*.program"), key=os.path.getmtime)[:-_MOST_KEPT]:
                path.unlink()


def jit(fn: Callable[P, R]) -> Callable[P, R]:
    """`eqx.filter_jit`, whose programs are kept if `keep_programs` was called."""
    jitted = eqx.filter_jit(fn)

    @functools.wraps(fn)
    def call(*args: Any, **kwargs: Any) -> R:
        if _folder is None or "<" in fn.__qualname__ or _is_traced((args, kwargs)):
            return jitted(*args, **kwargs)
        arrays, static = eqx.partition((args, kwargs), eqx.is_array)
        leaves, structure = jax.tree.flatten(arrays)

        def build() -> _Program:
            seen: list[Any] = []

            def flat(leaves: list[jax.Array]) -> list[jax.Array]:
                args, kwargs = eqx.combine(jax.tree.unflatten(structure, leaves), static)
                out, rest = eqx.partition(fn(*args, **kwargs), eqx.is_array)
                seen[:] = jax.tree.structure(out), rest
                return jax.tree.leaves(out)

            flat.__name__ = fn.__name__
            return jax.jit(flat).lower(leaves).compile(), seen

        types = [str(jax.typeof(x)) for x in leaves]
        key = fn.__module__, fn.__qualname__, structure, jax.tree.flatten(static), types
        run, (out_structure, rest) = kept(key, build)
        return eqx.combine(jax.tree.unflatten(out_structure, run(leaves)), rest)

    return call


def _is_traced(arguments: Any) -> bool:
    leaves = [*jax.tree.leaves(arguments), jax.device_put(0)]  # the last is traced under any `jit`
    return any(isinstance(x, jax.core.Tracer) for x in leaves)


def kept(key: Any, build: Callable[[], _Program]) -> _Program:
    """The program that `key` describes in full: from the folder, or else built and put there."""
    if _folder is None:
        return build()
    described = io.BytesIO()
    pickler = pickle.Pickler(described)
    pickler.fast = True  # equal keys then give equal bytes, whichever objects they share
    try:
        pickler.dump((key, jax.config.read("jax_enable_x64"), _environment()))
    except (pickle.PicklingError, AttributeError, TypeError):  # a function that has no name
        return build()
    name = _digest(described.getvalue())
    if name not in _loaded:
        path = _folder / f"{name}.program"
        _loaded[name] = _load(path) or _save(path, build())
    return _loaded[name]


def _load(path: Path) -> _Program | None:
    with contextlib.suppress(Exception):  # whatever is wrong with the file costs a compilation
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum.decode() == _digest(content):
            executable, revealed = pickle.loads(content)
            if b"lapack_" in content:
                _link_linear_algebra()
            path.touch()
            return serialize_executable.deserialize_and_load(*executable), revealed
    return None


def _save(path: Path, program: _Program) -> _Program:
    with contextlib.suppress(Exception):  # and so does a full disk
        buffer = io.BytesIO()
        _Pickler(buffer).dump((serialize_executable.serialize(program[0]), program[1]))
        content = buffer.getvalue()
        write_whole({path: _digest(content).encode() + b"\n" + content})
    return program


class _Pickler(pickle.Pickler):
    """Stores a tree's structure as an example of it. Equinox's own hold a unique sentinel."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, jax.tree_util.PyTreeDef):
            return jax.tree.structure, (obj.unflatten([0] * obj.num_leaves),)
        return NotImplemented


@functools.cache
def _link_linear_algebra() -> None:
    """JAX finds LAPACK when it first lowers a call to it, which a loaded program skips."""
    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), jnp.float32))


@functools.cache
def _environment() -> str:
    """All else that a program depends on: our source, the libraries, settings and machine."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    libraries = ("jax", "jaxlib", "equinox", "diffrax", "optax", "numpy")
    settings = sorted(x for x in os.environ.items() if x[0].startswith(("JAX_", "XLA_", "EQX_")))
    devices = [device.device_kind for device in jax.devices()]
    about = list(map(metadata.version, libraries)), settings, devices, _processor()
    return _digest(b"\0".join([*sources, repr(about).encode()]))


def _processor() -> str:
    """Machine code needs the instructions that it was compiled for; a home folder may be shared."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.node()} {platform.processor()}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
