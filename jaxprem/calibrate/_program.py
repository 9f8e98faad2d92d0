"""A user's loss as a value, so that `jit` neither recompiles it needlessly nor keeps old data."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import AsTraced, fingerprint, reached, varying


@dataclasses.dataclass(frozen=True)
class Program:
    """A traced loss, apart from the arrays that it closes over.

    Tracing it afresh for each fit sees new data, which `jit` alone would not. Comparing it by
    a digest lets that data reuse the compiled search.
    """

    identity: int
    digest: bytes
    source: Any = dataclasses.field(compare=False)  # kept alive, so that its identity is not reused
    jaxpr: Any = dataclasses.field(compare=False)

    def __call__(self, fixed: AsTraced, model: Any) -> Array:
        constants = fixed.values
        arrays = [*constants, *jax.tree.leaves(eqx.filter(model, eqx.is_array))]
        wanted = [var.aval.dtype for var in (*self.jaxpr.constvars, *self.jaxpr.invars)]
        cast = [x if x.dtype == t else x.astype(t) for x, t in zip(arrays, wanted, strict=True)]
        return jax.core.eval_jaxpr(self.jaxpr, cast[: len(constants)], *cast[len(constants) :])[0]


def trace(loss: Callable[[Any], Any], model: Any) -> tuple[Program, AsTraced]:
    """`loss` for models shaped like this one, and the arrays that it closes over."""
    arrays, rest = eqx.partition(model, eqx.is_array)
    arrays = varying(arrays, reached(lambda: (arrays, loss(model))))  # as the search will make them
    with jax.default_matmul_precision("highest"):
        traced, out = jax.make_jaxpr(lambda x: loss(eqx.combine(x, rest)), return_shape=True)(
            arrays
        )
    if getattr(out, "shape", None) != () or not jnp.issubdtype(out.dtype, jnp.floating):
        raise ValueError(f"loss must return one float, got {out}")
    program = Program(id(loss), fingerprint(traced.jaxpr), loss, traced.jaxpr)
    return program, AsTraced([jnp.asarray(x) for x in traced.consts])
