"""A function of a model over many scenarios."""

import contextlib
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh

from ..numerics import (
    Numbers,
    Sized,
    as_count,
    by_identity,
    is_staged,
    replace_fields,
    reserve_sizes,
    sizes_needed,
    with_float_fields,
)
from ._checkpoint import Checkpoint, closure
from ._hosts import on_every_host
from ._outcome import outcome
from ._program import Program
from ._progress import tracked
from ._result import Sweep
from ._scenarios import Scenarios

MAX_BYTES = 2**38


def sweep(
    fn: Callable[[Any], Any],
    model: Any,
    values: Mapping[str, Numbers],
    grid: bool = True,
    *,
    chunk: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Evaluate `fn(model)` for many values of its fields, in compiled chunks on every device.

    A value outside its range fails its own scenario and no other. Grids are sized for the most
    demanding scenario. As with `jax.jit`, each function object is traced once, with what it
    closes over at that time: after changing such a value, pass a new function.

    Args:
        fn: Any function of the model that JAX can transform, a gradient included.
        model: A model, a distribution, or any tree of them. It supplies the other fields.
        values: Values by dotted field name, such as `{"demand.slope": [1, 2, 3]}`.
        grid: Take every combination, with an axis for each field; or else pair them by position.
        chunk: Scenarios evaluated at a time. By default, what fits in 256 MB on a CPU, or in a
            quarter of an accelerator's memory. A chunk that runs out of memory is solved in halves.
        checkpoint: A folder for finished chunks. The same call resumes from it.
        progress: Show a bar. By default only on a terminal, after a second.

    Raises:
        ValueError: For an unknown field, values of the wrong shape, or another sweep's folder.
    """
    model = with_float_fields(model)
    scenarios = Scenarios(model, values, grid)
    chunk = None if chunk is None else min(as_count("chunk", chunk), scenarios.size)
    if scenarios.size * 4 > MAX_BYTES:
        raise ValueError(f"{scenarios.size:,} scenarios are too many; did you mean grid=False?")
    staged, meshed = is_staged(), not jax.sharding.get_abstract_mesh().empty
    traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((model, scenarios.axes)))
    if traced or (staged and meshed):
        if checkpoint is not None:
            raise ValueError("a sweep under jit, grad or vmap cannot keep a checkpoint")
        return _traced(fn, model, scenarios, chunk)

    # What the function closes over lives on the user's mesh, so that is the one to shard over.
    mesh = jax.sharding.get_mesh() if meshed else None
    with contextlib.ExitStack() as context:
        if staged:  # values that are all known are solved at once, also under `jit`
            context.enter_context(jax.ensure_compile_time_eval())
        if meshed:  # or constants would be placed on it while the function is traced
            context.enter_context(jax.set_mesh(None))
        return _in_chunks(by_identity(fn), model, scenarios, chunk, mesh, checkpoint, progress)


def _in_chunks(
    fn: Callable[[Any], Any],
    model: Any,
    scenarios: Scenarios,
    chunk: int | None,
    mesh: Mesh | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> Sweep:
    store = None if checkpoint is None else Checkpoint(checkpoint, model, scenarios)
    if store:
        chunk = int(on_every_host(store.chunk or 0).max()) or chunk
    model = _sized_for(model, scenarios)
    program = Program(fn, model, scenarios, chunk, mesh)
    needed = scenarios.size * sum(math.prod(x.shape) * x.dtype.itemsize for x in program.outputs)
    if needed > MAX_BYTES:
        raise ValueError(f"the results would take {needed / 1e9:,.0f} GB; return less from fn")
    outputs = [np.empty((scenarios.size, *x.shape), x.dtype) for x in program.outputs]
    done = np.zeros(-(-scenarios.size // program.chunk), bool)
    if store:
        store.open(
            program,
            closure(fn, replace_fields(model, {k: x[0] for k, x in scenarios.axes.items()})),
        )
        store.resume(program, outputs, done)

    todo = np.flatnonzero(~done).tolist()
    chunks = tracked(program.map(map(program.numbers, todo)), len(todo), progress)
    for index, arrays in zip(todo, chunks, strict=True):
        for output, array in zip(outputs, arrays, strict=True):
            output[index * program.chunk :][: len(array)] = array
        if store:
            store.save(index, arrays)
    return _assemble(program.rebuild(outputs[:-1]), outputs[-1], scenarios)


def _sized_for(model: Any, scenarios: Scenarios) -> Any:
    """`model` with room reserved for the most demanding scenario."""
    if not any(
        isinstance(x, Sized) for x in jax.tree.leaves(model, lambda x: isinstance(x, Sized))
    ):
        return model
    alone = Mesh(np.array(jax.local_devices()[:1]), ("scenario",))  # too little work to share out
    program = Program(sizes_needed, model, scenarios, None, alone)
    most = np.zeros(len(program.names))
    for arrays in program.map(map(program.numbers, range(-(-scenarios.size // program.chunk)))):
        most = np.maximum(most, [x.max() for x in arrays[:-1]])
    return reserve_sizes(model, program.rebuild(list(most)))


def _traced(fn: Callable[[Any], Any], model: Any, scenarios: Scenarios, chunk: int | None) -> Sweep:
    """Inside a user's own transformation a sweep is a plain map, with default sizes."""

    def one(values: list[jax.Array]) -> tuple[Any, jax.Array]:
        return outcome(fn, replace_fields(model, dict(zip(scenarios.axes, values, strict=True))))

    columns = scenarios.columns(np.arange(scenarios.size))
    values, status = jax.lax.map(one, columns, batch_size=chunk or scenarios.size)
    return _assemble(values, status, scenarios)


def _assemble(values: Any, status: Any, scenarios: Scenarios) -> Sweep:
    values, status = jax.tree.map(
        lambda x: x.reshape(scenarios.shape + x.shape[1:]) if eqx.is_array(x) else x,
        (values, status),
    )
    axes = scenarios.axes
    return Sweep(values, tuple(axes), tuple(axes.values()), scenarios.grid, status=status)
