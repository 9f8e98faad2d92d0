"""Derivatives of any order and mode for functions that loop, whose inputs may hold vectors."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from ..numerics import as_module


def as_function(name: str, fn: Any, arity: int = 1) -> Any:
    """`as_module`, with only numbers for leaves, since derivative rules accept nothing else."""
    if isinstance(fn, eqx.Module) and any(map(callable, jax.tree.leaves(fn))):
        return as_module(name, lambda *args: fn(*args), arity)  # type: ignore[operator]
    return as_module(name, fn, arity)


def perturbed(tangents: Any) -> dict[int, Array]:
    """The tangents that are not known to be zero, by their place among the leaves."""
    return {
        i: tangent
        for i, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }


def through_jacobian(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Differentiate `fn`, whose outputs are all floats, by its forward-mode Jacobian.

    Reverse mode then stores that Jacobian, whatever the number of steps inside.
    """
    wrapped = jax.custom_jvp(fn)

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = perturbed(tangents)
        places = list(moving)

        def with_jacobian(*args: Any) -> tuple[Any, Any]:
            leaves, structure = jax.tree.flatten(args)
            point, unravel = ravel_pytree([leaves[i] for i in places])

            def at(point: Array) -> tuple[Any, Any]:
                changed = dict(zip(places, unravel(point), strict=True))
                out = fn(*structure.unflatten(changed.get(i, x) for i, x in enumerate(leaves)))
                return out, out

            return jax.jacfwd(at, has_aux=True)(point)

        jacobian, out = through_jacobian(with_jacobian)(*primals)
        direction = jnp.concatenate([tangent.ravel() for tangent in moving.values()])
        return out, jax.tree.map(lambda rows: rows @ direction, jacobian)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
