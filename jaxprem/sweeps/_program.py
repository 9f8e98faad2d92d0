"""A function compiled for one chunk of scenarios, sharded over every device."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..numerics import replace_fields
from ._outcome import outcome
from ._scenarios import Scenarios

_FIRST_TRY = 8192  # scenarios on each device
_WIDEST = 65_536
_MOST_BYTES = 2**28  # of working memory on each host's CPU, or on each accelerator
_FEW_BYTES = 2**22  # below which dispatch costs more than the cache saves


class _Signature(NamedTuple):
    """All that a compiled program depends on."""

    structure: Any  # of the function, which may be a tree itself, and the model
    static: tuple[Any, ...]  # their leaves, with None for each array
    arrays: tuple[jax.ShapeDtypeStruct, ...]
    columns: tuple[tuple[str, jax.ShapeDtypeStruct], ...]
    mesh: Mesh
    x64: bool


class _Compiled(NamedTuple):
    run: Any
    width: int
    outputs: list[jax.ShapeDtypeStruct]  # for one scenario; the status is the last
    names: list[str]
    rebuild: Callable[[list[Any]], Any]


class Program:
    """`fn` over chunks of `chunk` scenarios, chosen from its memory use unless given."""

    def __init__(
        self, fn: Callable[[Any], Any], model: Any, scenarios: Scenarios, chunk: int | None
    ) -> None:
        leaves, structure = jax.tree.flatten((fn, model))
        arrays = list(filter(eqx.is_array, leaves))
        mesh = Mesh(np.array(jax.devices()), ("scenario",))
        signature = _Signature(
            structure,
            tuple(None if eqx.is_array(x) else x for x in leaves),
            tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays),
            tuple(
                (k, jax.ShapeDtypeStruct(x.shape[1:], x.dtype)) for k, x in scenarios.axes.items()
            ),
            mesh,
            jax.config.read("jax_enable_x64"),
        )
        self.chunk = chunk or mesh.size * _fitting(signature, -(-scenarios.size // mesh.size))
        self._compiled = _compile(signature, -(-self.chunk // mesh.size))
        self.outputs, self.names, self.rebuild = self._compiled[2:]
        self._scenarios = scenarios
        self._split = NamedSharding(mesh, PartitionSpec("scenario"))
        everywhere, reused = NamedSharding(mesh, PartitionSpec()), scenarios.size > 4 * self.chunk
        self._arrays = [_place(np.asarray(x), everywhere, reused) for x in arrays]

    def numbers(self, index: int) -> np.ndarray:
        """The scenarios of a chunk."""
        return np.arange(index * self.chunk, min((index + 1) * self.chunk, self._scenarios.size))

    def map(self, batches: Iterable[np.ndarray]) -> Iterator[list[np.ndarray]]:
        """The outputs for each batch of scenario numbers. One batch runs ahead of the caller."""
        pending = None
        for numbers in batches:
            short = self._compiled.width - numbers.size
            padded = np.pad(numbers, (0, short), mode="edge") if short else numbers
            columns = [_place(x, self._split) for x in self._scenarios.columns(padded)]
            started = self._compiled.run(self._arrays, columns), numbers.size
            if pending:
                yield _fetch(*pending)
            pending = started
        if pending:
            yield _fetch(*pending)


def _place(array: np.ndarray, sharding: NamedSharding, reused: bool = False) -> Any:
    if not reused and jax.process_count() == 1 and jax.default_backend() == "cpu":
        return array  # the call itself shards it, several times faster
    return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])


def _fetch(outputs: list[jax.Array], used: int) -> list[np.ndarray]:
    return [np.asarray(x)[:used] for x in outputs]


@functools.lru_cache(maxsize=64)
def _fitting(signature: _Signature, each: int) -> int:
    """A power of two of scenarios for each device, from the compiler's own count of memory."""
    wanted = 1 << (each - 1).bit_length()
    width = min(wanted, _FIRST_TRY)
    memory = _compile(signature, width).run.memory_analysis()
    if memory is None:
        return width
    used = max(memory.temp_size_in_bytes + memory.output_size_in_bytes, 1)
    on_cpu = jax.default_backend() == "cpu"
    budget = _MOST_BYTES // (jax.local_device_count() if on_cpu else 1)
    if used > budget:
        return 1 << max((width * budget // used).bit_length() - 2, 0)
    roomy = width * (min(budget, _FEW_BYTES) if on_cpu else budget) // used
    if wanted >= 16 * width and roomy >= 2 * width:
        return min(1 << (roomy.bit_length() - 1), wanted, _WIDEST)
    return width


@functools.lru_cache(maxsize=64)
def _compile(signature: _Signature, each: int) -> _Compiled:
    run, seen = _build(signature, each)
    return _Compiled(
        run,
        each * signature.mesh.size,
        [jax.ShapeDtypeStruct(*x) for x in seen["outputs"]],
        seen["names"],
        lambda leaves: eqx.combine(seen["structure"].unflatten(leaves), seen["static"]),
    )


def _build(signature: _Signature, each: int) -> tuple[jax.stages.Compiled, dict[str, Any]]:
    mesh, seen = signature.mesh, {}
    names = [name for name, _ in signature.columns]

    def one(arrays: list[jax.Array], values: list[jax.Array]) -> list[jax.Array]:
        remaining = iter(arrays)
        leaves = [next(remaining) if x is None else x for x in signature.static]
        fn, model = signature.structure.unflatten(leaves)
        out, status = outcome(fn, replace_fields(model, dict(zip(names, values, strict=True))))
        dynamic, seen["static"] = eqx.partition(out, eqx.is_array_like)
        named, seen["structure"] = jax.tree.flatten_with_path(dynamic)
        seen["names"] = [
            jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in named
        ]
        return [*(x for _, x in named), status]

    split, whole = PartitionSpec("scenario"), PartitionSpec()
    sharded = jax.shard_map(
        jax.vmap(one, (None, 0)),
        mesh=mesh,
        in_specs=(whole, split),
        out_specs=split,
        check_vma=False,
    )
    lowered = jax.jit(
        sharded,
        in_shardings=(NamedSharding(mesh, whole), NamedSharding(mesh, split)),
        out_shardings=NamedSharding(mesh, whole if jax.process_count() > 1 else split),
    ).lower(
        list(signature.arrays),
        [jax.ShapeDtypeStruct((each * mesh.size, *x.shape), x.dtype) for _, x in signature.columns],
    )
    text = lowered.as_text()
    # A lambda written again is a new function but the same program. Callbacks are not in the text.
    key = object() if "callback" in text else hashlib.sha256(text.encode()).digest()
    seen["outputs"] = [(x.shape[1:], x.dtype) for x in lowered.out_info]
    return _executable(_Lowered((key, mesh, signature.arrays, signature.columns), lowered)), seen


@dataclasses.dataclass(frozen=True)
class _Lowered:
    key: Any
    lowered: Any = dataclasses.field(compare=False)


@functools.lru_cache(maxsize=64)
def _executable(program: _Lowered) -> Any:
    return program.lowered.compile()
