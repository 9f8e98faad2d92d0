"""Users' own functions as parts of a model."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr


class _Plain(eqx.Module):
    fn: Callable[..., Any] = eqx.field(static=True)

    def __call__(self, *args: Array) -> Any:
        return self.fn(*args)


class _Closure(eqx.Module):
    """A traced function and the values that it closed over.

    Equinox's own closure holds its jaxpr as a leaf, which derivative rules refuse.
    """

    jaxpr: Jaxpr = eqx.field(static=True)
    values: list[Array]

    def __call__(self, *args: Array) -> Any:
        slots: list[Any] = [*self.jaxpr.constvars, *self.jaxpr.invars]
        given = zip([*self.values, *args], slots, strict=True)
        inputs, split = [jnp.asarray(x, slot.aval.dtype) for x, slot in given], len(self.values)
        return jax.core.eval_jaxpr(self.jaxpr, inputs[:split], *inputs[split:])[0]


def as_module(name: str, fn: Any, arity: int = 1) -> Any:
    """A function of `arity` scalars as a module, so that a model holding it has only float leaves.

    A module is returned as it is. Values that the function closes over stay differentiable.
    """
    if not callable(fn):
        raise ValueError(f"{name} must be a function, got {fn!r}")
    if isinstance(fn, eqx.Module):
        return fn
    scalars = [jax.ShapeDtypeStruct((), jnp.result_type(float))] * arity
    try:
        traced = jax.make_jaxpr(lambda *args: fn(*args))(*scalars)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"{name} must be written with jax.numpy, without NumPy, `math` or `if` on its arguments"
        ) from error
    if [out.shape for out in traced.out_avals] != [()]:
        raise ValueError(f"{name} must return one number when it is given numbers")
    if any(isinstance(x, jax.core.Tracer) for x in traced.consts):
        return _Closure(traced.jaxpr, list(map(jnp.asarray, traced.consts)))
    return _Plain(fn)


def elementwise(fn: Callable[..., Any], *args: Array) -> Array:
    """Apply a function of scalars over broadcast arrays, in their dtype."""
    dtype = args[0].dtype
    arrays = jnp.broadcast_arrays(*(jnp.asarray(x, dtype) for x in args))
    flat = jax.vmap(lambda *xs: jnp.asarray(fn(*xs), dtype))(*(x.ravel() for x in arrays))
    return flat.reshape(arrays[0].shape)
