"""Small operations on trees and closures that the drivers share."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")


def select(condition: Array, if_true: T, if_false: T) -> T:
    """`jnp.where` over two trees, whose leaves begin with the condition's axes."""

    def where(x: Array, y: Array) -> Array:
        spare = max(jnp.ndim(x), jnp.ndim(y)) - condition.ndim
        return jnp.where(condition.reshape(condition.shape + (1,) * spare), x, y)

    return jax.tree.map(where, if_true, if_false)


def constant(fn: Callable[[T], Any], like: T) -> Callable[[T], Any]:
    """`fn` without derivatives in what it closes over, so that no iteration is differentiated."""
    converted, values = jax.closure_convert(fn, like)
    values = jax.lax.stop_gradient(values)
    return lambda x: converted(x, *values)
