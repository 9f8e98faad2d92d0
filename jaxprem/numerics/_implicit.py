"""Derivatives of answers that were found by iterating, from the equations that they satisfy."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ._forward import in_moving
from ._special import divide

T = TypeVar("T")
LinearSolve = Callable[[Callable[[Any], Any], Any], Any]
"""Takes a linear function and y, and gives the x that it maps to y. It must be linear in y."""


def _diagonal(linear: Callable[[Array], Array], y: Array) -> Array:
    return y * divide(1.0, linear(jnp.ones_like(y)))


def _dense(linear: Callable[[Array], Array], y: Array) -> Array:
    matrix = jax.jacfwd(linear)(jnp.zeros_like(y))
    return y / matrix.reshape(y.shape) if y.size == 1 else jnp.linalg.solve(matrix, y)


def implicit_root(fn: Callable[[T], T], root: T, solve: LinearSolve = _diagonal) -> T:
    """Give `root`, a zero of `fn` found by any means, its derivatives in what `fn` closes over.

    `fn` is elementwise, unless `solve` says how to invert its Jacobian.
    """
    return jax.lax.custom_root(fn, jax.lax.stop_gradient(root), lambda _, x: x, solve)


def implicit_minimum(loss: Callable[[T], Array], point: T, solve: LinearSolve = _dense) -> T:
    """`implicit_root` for a stationary point of `loss`. By default its Hessian is built whole."""
    return implicit_root(jax.grad(loss), point, solve)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def shortcut(value: T, fn: Callable[..., T], *args: Any) -> T:
    """`value`, which must equal `fn(*args)`. Only a derivative traces `fn`.

    Around an implicit rule, this spares a plain call from compiling the equations again.
    `fn` must close over no traced value.
    """
    return value


@functools.partial(shortcut.defjvp, symbolic_zeros=True)
def _(fn: Callable[..., Any], primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    return jax.jvp(*in_moving(fn, primals[1:], tangents[1:]))
