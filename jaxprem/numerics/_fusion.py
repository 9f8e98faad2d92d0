"""A wall against the compiler's fusion. It changes no number."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")


def stored(tree: T) -> T:
    """The same arrays, computed once and kept in memory.

    On a CPU, XLA fuses a cheap array into each of its readers, and so computes it again for every
    one. It never repeats a division, and cannot see that this one is by 1.
    """
    return jax.tree.map(_divided_by_one, tree)


@jax.jit
def _divided_by_one(x: Array) -> Array:
    if jnp.iscomplexobj(x):
        return x
    fixed = jax.lax.stop_gradient(x)
    return x / jnp.where(jnp.isnan(fixed), fixed, 1)
