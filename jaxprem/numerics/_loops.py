"""JAX's control flow, made to pass the checks of a user's own `jax.shard_map`.

There a value's type says over which devices it varies, and a loop that starts from a constant
changes type in its first turn. These cast the start as JAX's manual advises. Elsewhere they are
`jax.lax`'s own functions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
from jax import Array

T = TypeVar("T")


class AsTraced(NamedTuple):
    """The constants of a jaxpr, which must keep the types that it was traced with."""

    values: list[Array]


def _checked() -> bool:
    """Whether this is the inside of a `shard_map` that has its checks on."""
    axes = jax.sharding.get_abstract_mesh().manual_axes
    return bool(axes and varying_axes(jax.lax.axis_index(axes[0])))


def varying_axes(tree: Any) -> frozenset[Any]:
    """The mesh axes over which any array of `tree` varies."""
    arrays = [x for x in jax.tree.leaves(tree) if isinstance(x, Array | jax.ShapeDtypeStruct)]
    return frozenset().union(*(jax.typeof(x).manual_axis_type.varying for x in arrays))


def varying(tree: T, axes: frozenset[Any]) -> T:
    """`tree` with every leaf varying over these mesh axes."""
    if not axes:
        return tree

    def cast(x: Any) -> Any:
        if isinstance(x, AsTraced):
            return x
        return jax.lax.pcast(x, tuple(axes - varying_axes(x)), to="varying")

    return jax.tree.map(cast, tree, is_leaf=lambda x: isinstance(x, AsTraced))


def reached(*parts: Callable[[], Any]) -> frozenset[Any]:
    """The axes over which what these functions give varies. They are traced only if it matters."""
    return varying_axes([jax.eval_shape(part) for part in parts]) if _checked() else frozenset()


def while_loop(going: Callable[[T], Array], step: Callable[[T], T], first: T) -> T:
    """`jax.lax.while_loop`."""
    axes = reached(lambda: (first, going(first), step(first)))
    return jax.lax.while_loop(going, lambda x: varying(step(x), axes), varying(first, axes))


def fori_loop(lower: Any, upper: Any, step: Callable[[Any, T], T], first: T, **options: Any) -> T:
    """`jax.lax.fori_loop`."""
    axes = reached(lambda: (upper, first, step(jax.numpy.asarray(lower), first)))
    first = varying(first, axes)
    return jax.lax.fori_loop(lower, upper, lambda i, x: varying(step(i, x), axes), first, **options)


def scan(
    step: Callable[[T, Any], tuple[T, Any]], first: T, xs: Any = None, *args: Any, **options: Any
) -> tuple[T, Any]:
    """`jax.lax.scan`."""

    def row(x: Array) -> Array:
        return jax.numpy.zeros_like(x, shape=x.shape[1:])

    def cast(carry: T, x: Any) -> tuple[T, Any]:
        carry, y = step(carry, x)
        return varying(carry, axes), y

    axes = reached(lambda: (first, xs, step(first, jax.tree.map(row, xs))[0]))
    return jax.lax.scan(cast, varying(first, axes), xs, *args, **options)


def cond(condition: Array, if_true: Callable[..., T], if_false: Callable[..., T], *args: Any) -> T:
    """`jax.lax.cond`."""
    axes = reached(lambda: (condition, if_true(*args), if_false(*args)))
    branches = (lambda *args, fn=fn: varying(fn(*args), axes) for fn in (if_true, if_false))
    return jax.lax.cond(condition, *branches, *args)
