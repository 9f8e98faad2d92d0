"""Forward-mode derivatives for functions of a few parameters, whatever mode the user asks for."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

T = TypeVar("T")


def perturbed(tangents: Any) -> dict[int, Array]:
    """The tangents that are not known to be zero, by their place among the leaves."""
    return {
        i: tangent
        for i, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }


def opened(tree: T, places: Collection[int]) -> tuple[list[Array], Callable[[Sequence[Array]], T]]:
    """The leaves of `tree` at these places, and the function that puts others in their stead."""
    leaves, structure = jax.tree.flatten(tree)

    def close(values: Sequence[Array]) -> T:
        moved = dict(zip(places, values, strict=True))
        return jax.tree.unflatten(structure, [moved.get(i, x) for i, x in enumerate(leaves)])

    return [leaves[i] for i in places], close


def in_moving(
    fn: Callable[..., Any], primals: Any, tangents: Any
) -> tuple[Callable[..., Any], tuple[Array, ...], tuple[Array, ...]]:
    """`fn(*primals)` as a function of its perturbed leaves alone, with those and their tangents."""
    moves = perturbed(tangents)
    values, close = opened(primals, moves)
    return lambda *values: fn(*close(values)), tuple(values), tuple(moves.values())


def by_forward_mode(fn: Callable[..., Any], *, dense: bool = False) -> Callable[..., Any]:
    """Differentiate `fn` by pushing one tangent for each perturbed leaf of its arguments.

    Each such leaf must be a scalar, or act elementwise on outputs of its own shape. With `dense`
    it may be any array, and each of its elements takes a tangent. Reverse mode then stores partial
    derivatives instead of every intermediate, and needs no transpose of `fn`: it compiles faster,
    and may contain `while` loops.
    """
    wrapped = jax.custom_jvp(fn)

    @functools.partial(wrapped.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = perturbed(tangents)
        shapes = {i: tangent.shape if dense else () for i, tangent in moving.items()}
        edges = [0, *itertools.accumulate(map(math.prod, shapes.values()))]
        origin = jax.ShapeDtypeStruct((edges[-1],), jnp.result_type(*moving.values()))

        def with_partials(*args: Any) -> tuple[Any, Any]:
            leaves, structure = jax.tree.flatten(args)

            def shifted(shift: Array) -> tuple[Any, Any]:
                changed = {
                    i: leaves[i] + shift[start:stop].reshape(shapes[i])
                    for i, (start, stop) in zip(shapes, itertools.pairwise(edges), strict=True)
                }
                moved = [changed.get(i, x) for i, x in enumerate(leaves)]
                out = fn(*jax.tree.unflatten(structure, moved))
                return out, out

            return jax.jacfwd(shifted, has_aux=True)(jnp.zeros_like(origin))

        def change(partials: Array) -> Any:
            if dense:
                return partials @ jnp.concatenate([tangent.ravel() for tangent in moving.values()])
            return sum(partials[..., n] * tangent for n, tangent in enumerate(moving.values()))

        # The same rule again lets reverse mode pass a loop twice. Elementwise leaves would not
        # line up with the partials' last axis.
        again = by_forward_mode(with_partials, dense=True) if dense else with_partials
        partials, out = again(*primals)
        return out, jax.tree.map(change, partials)

    return wrapped
