"""A function compiled for one chunk of scenarios, sharded over every device.

Nothing compiled is kept here. A `jax.jit` is, for each function, so JAX's own rules say when that
function is traced again.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..numerics import replace_fields
from ._memory import fitting_width, out_of_memory
from ._outcome import outcome
from ._scenarios import Scenarios


class _Signature(NamedTuple):
    """What `jax.jit` cannot tell from the arrays that it is given."""

    structure: Any  # of the function, which may be a tree itself, and the model
    static: tuple[Any, ...]  # each leaf after its type, since 1 == 1.0; None for an array
    names: tuple[str, ...]
    mesh: Mesh


@jax.tree_util.register_static
class _Form:
    """All of an output but its numbers, as seen when the function was traced."""

    def __init__(self, out: Any) -> None:
        dynamic, self._static = eqx.partition(out, eqx.is_array_like)
        named, self._structure = jax.tree.flatten_with_path(dynamic)
        self.names = [jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in named]

    def rebuild(self, leaves: list[Any]) -> Any:
        return eqx.combine(jax.tree.unflatten(self._structure, leaves), self._static)


class _Started(NamedTuple):
    numbers: np.ndarray
    width: int
    pieces: list[list[jax.Array]] | None  # None if there was no memory to start them


class Program:
    """`fn` over chunks of `chunk` scenarios, chosen from its memory use unless given.

    Attributes:
        outputs: The shapes for one scenario. The status is the last.
    """

    def __init__(
        self,
        fn: Callable[[Any], Any],
        model: Any,
        scenarios: Scenarios,
        chunk: int | None,
        mesh: Mesh | None = None,
    ) -> None:
        leaves, structure = jax.tree.flatten((fn, model))
        static = tuple((None, None) if eqx.is_array(x) else (type(x), x) for x in leaves)
        self._mesh = mesh or Mesh(np.array(jax.devices()), ("scenario",))
        self._scenarios = scenarios
        signature = _Signature(structure, static, tuple(scenarios.axes), self._mesh)
        self._run, widths = _jitted(signature)
        arrays = map(np.asarray, filter(eqx.is_array, leaves))
        self._arrays = [self._place(x, PartitionSpec()) for x in arrays]

        each = -(-(chunk or scenarios.size) // self._mesh.size)
        if chunk is None:
            each = 1 << (each - 1).bit_length()
            key = each, *((x.shape, x.dtype) for x in self._arrays)
            if key not in widths:
                widths[key] = fitting_width(self._memory, each, self._mesh)
            each = widths[key]
        self._each, self.chunk = each, chunk or each * self._mesh.size
        shapes, form = self._run.eval_shape(self._arrays, self._columns(each))
        self.outputs = [jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for x in shapes]
        self.names, self.rebuild = form.names, form.rebuild

    def numbers(self, index: int) -> np.ndarray:
        """The scenarios of a chunk."""
        return np.arange(index * self.chunk, min((index + 1) * self.chunk, self._scenarios.size))

    def map(self, batches: Iterable[np.ndarray]) -> Iterator[list[np.ndarray]]:
        """The outputs for each batch of scenario numbers. One batch runs ahead of the caller."""
        pending = None
        for numbers in batches:
            started = self._start(numbers)
            if pending:
                yield self._finish(pending)
            pending = started
        if pending:
            yield self._finish(pending)

    def _start(self, numbers: np.ndarray) -> _Started:
        width = self._each * self._mesh.size
        short, pieces = -numbers.size % width, None
        padded = np.pad(numbers, (0, short), mode="edge") if short else numbers
        with out_of_memory(recover=self._each > 1):
            pieces = [
                self._run(self._arrays, list(map(self._split, columns)))[0]
                for columns in map(self._scenarios.columns, padded.reshape(-1, width))
            ]
        return _Started(numbers, self._each, pieces)

    def _finish(self, started: _Started) -> list[np.ndarray]:
        """Fetch a batch, and solve it again in halves for as long as memory runs out."""
        while True:
            with out_of_memory(recover=started.width > 1):
                if started.pieces is not None:
                    fetched = [list(map(np.asarray, x)) for x in zip(*started.pieces, strict=True)]
                    whole = (np.concatenate(x) if len(x) > 1 else x[0] for x in fetched)
                    return [x[: started.numbers.size] for x in whole]
            self._each = min(self._each, -(-started.width // 2))
            started = self._start(started.numbers)

    def _columns(self, each: int) -> list[jax.ShapeDtypeStruct]:
        split = NamedSharding(self._mesh, PartitionSpec(self._mesh.axis_names))
        return [
            jax.ShapeDtypeStruct(
                (each * self._mesh.size, *x.shape[1:]),
                jax.dtypes.canonicalize_dtype(x.dtype),
                sharding=None if _takes_numpy(self._mesh) else split,
            )
            for x in self._scenarios.axes.values()
        ]

    def _memory(self, each: int) -> Any:
        return self._run.lower(self._arrays, self._columns(each)).compile().memory_analysis()

    def _split(self, column: np.ndarray) -> Any:
        if _takes_numpy(self._mesh):
            return column
        return self._place(column, PartitionSpec(self._mesh.axis_names))

    def _place(self, array: np.ndarray, spec: PartitionSpec) -> jax.Array:
        sharding = NamedSharding(self._mesh, spec)
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])


def _takes_numpy(mesh: Mesh) -> bool:
    """Whether the call itself shards a host array, which is several times faster."""
    return jax.process_count() == 1 and jax.default_backend() == "cpu" and not mesh.explicit_axes


@functools.lru_cache(maxsize=64)
def _jitted(signature: _Signature) -> tuple[Any, dict[Any, int]]:
    """The sharded function, and a place to note the widths that fit in memory."""

    def one(arrays: list[jax.Array], values: list[jax.Array]) -> tuple[list[jax.Array], _Form]:
        remaining = iter(arrays)
        leaves = [next(remaining) if kind is None else x for kind, x in signature.static]
        fn, model = signature.structure.unflatten(leaves)
        scenario = replace_fields(model, dict(zip(signature.names, values, strict=True)))
        out, status = outcome(fn, scenario)
        return [*jax.tree.leaves(eqx.filter(out, eqx.is_array_like)), status], _Form(out)

    mesh = signature.mesh
    split, whole = PartitionSpec(mesh.axis_names), PartitionSpec()
    batched = jax.vmap(one, (None, 0))
    specs: dict[str, Any] = {"in_specs": (whole, split), "out_specs": split}

    def sharded(arrays: list[jax.Array], columns: list[jax.Array]) -> Any:
        try:
            return jax.shard_map(batched, mesh=mesh, check_vma=False, **specs)(arrays, columns)
        except NotImplementedError:  # `shard_map` cannot close over an array of an explicit mesh
            if not mesh.explicit_axes:
                raise
            return batched(arrays, jax.sharding.reshard(columns, NamedSharding(mesh, whole)))

    return jax.jit(
        sharded,
        in_shardings=(NamedSharding(mesh, whole), NamedSharding(mesh, split)),
        out_shardings=NamedSharding(mesh, whole if jax.process_count() > 1 else split),
    ), {}
