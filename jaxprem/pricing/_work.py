"""The job's arithmetic as a few programs, which a helper may run while the job goes on."""

import dataclasses
import functools
import re
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

T = TypeVar("T")
Figures = dict[str, Any]
Pending = Callable[[], Figures]


class Program:
    """One call of a pure JAX function, whose result is a dict of arrays, in float64.

    `price` hands these to its `helper`. Calling one runs it. An executor that keeps compiled code
    may instead call its own copy of `function` on `arrays`, and give back the same dict.

    Attributes:
        arrays: The arrays and floats among the arguments.
    """

    def __init__(self, fn: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        self._call = jax.tree.map(_as_array, (fn, args, kwargs))

    @property
    def arrays(self) -> list[Any]:
        return jax.tree.leaves(eqx.filter(self._call, eqx.is_array))

    @property
    def signature(self) -> str:
        """All that the compiled code depends on, given the source and the libraries."""
        leaves, structure = jax.tree.flatten(self._call)
        return re.sub(r" at 0x\w+", "", f"{list(map(_describe, leaves))} {structure}")

    def function(self, *arrays: Any) -> Figures:
        """The call, on other `arrays` of the same shapes."""
        given, static = eqx.partition(self._call, eqx.is_array)
        return _run(*eqx.combine(jax.tree.unflatten(jax.tree.structure(given), arrays), static))

    def __call__(self) -> Figures:
        with jax.enable_x64():  # for this thread only, so that the caller's precision stays theirs
            return jax.device_get(_run(*self._call))


def _as_array(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, float | np.generic | jax.Array) else leaf


def _describe(leaf: Any) -> str:
    if eqx.is_array(leaf):
        return f"{leaf.dtype}{leaf.shape}"
    return f"{leaf.__module__}.{leaf.__qualname__}" if callable(leaf) else repr(leaf)


@eqx.filter_jit
def _run(fn: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Figures:
    return _as_dicts(fn(*args, **kwargs))


def _as_dicts(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {x.name: getattr(value, x.name) for x in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if not isinstance(value, dict):
        return value
    return {k: _as_dicts(x) for k, x in value.items() if x is not None and not k.startswith("_")}


def start(helper: Executor | None, job: Callable[[], T]) -> Callable[[], T]:
    """Hand a job to the helper, and return what fetches its result.

    Without a helper, or if it dies, fetching does the job here.
    """
    try:
        future = helper.submit(job) if helper else None
    except BrokenExecutor:
        future = None

    @functools.cache
    def fetch() -> T:
        try:
            return future.result() if future else job()
        except BrokenExecutor:
            return job()

    return fetch


@dataclasses.dataclass(frozen=True)
class Work:
    """`work(fn, ...)` starts a `Program`, and returns what fetches its result."""

    helper: Executor | None

    def __call__(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Pending:
        return start(self.helper, Program(fn, *args, **kwargs))


def padded(values: np.ndarray, filler: Any = None, smallest: int = 1024) -> np.ndarray:
    """`values` at the next size class, so that other files reuse the program.

    Without a `filler`, the last value is repeated.
    """
    size = smallest
    while size < len(values):
        size *= 2
    if size > 16 * smallest and len(values) <= size * 3 // 4:
        size = size * 3 // 4
    extra = np.repeat(values[-1:] if filler is None else [filler], size - len(values))
    return np.concatenate([values, extra.astype(values.dtype)])
