"""Forward-mode derivatives for functions of a few parameters, whatever mode the user asks for."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


def by_forward_mode(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Differentiate `fn` by pushing one tangent for each perturbed leaf of its arguments.

    Each such leaf must be a scalar, or act elementwise on outputs of its own shape. Reverse mode
    then stores one partial derivative a leaf instead of every intermediate, and needs no transpose
    of `fn`: it compiles faster, and may contain `while` loops.
    """
    wrapped = jax.custom_jvp(fn)

    @functools.partial(wrapped.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(primals)
        moving = {
            i: tangent
            for i, tangent in enumerate(structure.flatten_up_to(tangents))
            if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
        }

        def shifted(shift: Array) -> tuple[Any, Any]:
            changed = {i: leaves[i] + shift[n] for n, i in enumerate(moving)}
            out = fn(*structure.unflatten(changed.get(i, x) for i, x in enumerate(leaves)))
            return out, out

        origin = jnp.zeros(len(moving), jnp.result_type(*moving.values()))
        partials, out = jax.jacfwd(shifted, has_aux=True)(origin)
        return out, jax.tree.map(
            lambda d: sum(d[..., n] * tangent for n, tangent in enumerate(moving.values())),
            partials,
        )

    return wrapped
