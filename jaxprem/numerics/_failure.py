"""Keeping a failed scenario's NaN out of its neighbours' derivatives.

Under `vmap`, scenarios share parameters. Reverse mode sums their cotangents, and 0·NaN is NaN, so
one failure would spoil the sum even if the user masks it out. The rule here cuts a failed
scenario's tangents at its inputs, where the transpose of `where` discards whatever arrives.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ._forward import in_moving
from ._status import Result, Status


def isolated(fn: Callable[..., tuple[Any, Array]]) -> Callable[..., Any]:
    """Turn `fn`, which returns `(output, status)`, into one whose output is blank on failure."""
    traced_once = eqx.filter_jit(fn)

    def call(*args: Any) -> Any:
        arrays, static = eqx.partition(args, eqx.is_array)
        leaves, structure = jax.tree.flatten(arrays)
        out_static = None

        def flat(leaves: list[Array]) -> tuple[Any, Any]:
            nonlocal out_static
            out, status = traced_once(*eqx.combine(jax.tree.unflatten(structure, leaves), static))
            out, out_static = eqx.partition(_blank(out, status), eqx.is_array)
            floats, others = eqx.partition(out, eqx.is_inexact_array)
            return floats, (others, status)

        precision = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]

        def rule(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
            with jax.default_matmul_precision(precision):  # a rule runs after its caller returns
                return _jvp(flat, primals, tangents)

        guarded = jax.custom_jvp(flat)
        guarded.defjvp(rule, symbolic_zeros=True)
        floats, (others, _) = guarded(leaves)
        return eqx.combine(floats, others, out_static)

    return call


def _jvp(flat: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    of_moving, values, moves = in_moving(flat, primals, tangents)
    floats, linear, aux = jax.linearize(of_moving, *values, has_aux=True)
    ok = aux[1] == Status.OK
    d_floats = linear(*(jnp.where(ok.any(), move, 0) for move in moves))
    poison = _nan_unless_zero(sum(_nan_unless_zero(move).sum() for move in moves))
    d_floats = jax.tree.map(
        lambda dx: jnp.where(_aligned(ok, dx), dx, jnp.asarray(poison, dx.dtype)), d_floats
    )
    d_aux = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), aux)
    return (floats, aux), (d_floats, d_aux)


def _nan_unless_zero(tangent: Any) -> Array:
    """Multiplication by NaN, except that 0 stays 0; posed as a linear solve so it transposes."""
    return jax.lax.custom_linear_solve(
        lambda x: x,
        jnp.asarray(tangent),
        lambda _, x: jnp.where(x == 0, x, jnp.nan),
        symmetric=True,
    )


def _aligned(per_status: Array, leaf: Array) -> Array:
    """Line up an array of statuses, one for each element of an answer, with a leaf's first axes."""
    if leaf.shape[: per_status.ndim] != per_status.shape:
        return per_status.any()
    return per_status.reshape(per_status.shape + (1,) * (leaf.ndim - per_status.ndim))


def _blank(out: Any, status: Array) -> Any:
    def blank(tree: Any, infinite: bool = False) -> Any:
        def leaf(x: Any) -> Any:
            if not eqx.is_array(x):
                return x
            filler: Any = False if x.dtype == bool else -1
            if eqx.is_inexact_array(x):
                unbounded = _aligned(status == Status.UNBOUNDED, x) & infinite
                filler = jnp.where(unbounded, jnp.inf, jnp.nan)
            return jnp.where(_aligned(status == Status.OK, x), x, filler)

        return jax.tree.map(leaf, tree)

    if not isinstance(out, Result):
        return blank(out)
    changes = {
        field.name: blank(getattr(out, field.name), "infinite_if_unbounded" in field.metadata)
        for field in dataclasses.fields(out)
        if not (field.metadata.get("diagnostic") or field.metadata.get("static"))
    }
    return dataclasses.replace(out, **changes | {"status": status})
