"""Users' own functions as parts of a model."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr

from ._domains import as_floats
from ._fingerprint import fingerprint


class _Plain(eqx.Module):
    """A function, and what it computed when its model was built: new data is a new function."""

    fn: Callable[..., Any] = eqx.field(static=True)
    fingerprint: bytes = eqx.field(static=True, repr=False)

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


class Partitioned(eqx.Module):
    """A user's module whose floats are leaves, and whose other leaves are held static.

    A neural network has its activations among its leaves, which `jax.grad` and `jax.jit` refuse.
    Attributes and dotted names reach through to the module.
    """

    _arrays: Any
    _rest: tuple[tuple[Any, ...], Any] = eqx.field(static=True)

    def __init__(self, module: Any) -> None:
        self._arrays, rest = eqx.partition(module, eqx.is_inexact_array)
        leaves, structure = jax.tree.flatten(rest)
        self._rest = tuple(_Fixed.of(x) if eqx.is_array(x) else x for x in leaves), structure

    @property
    def module(self) -> Any:
        """The module as the user wrote it, with the present values of its floats."""
        leaves = [x.array() if isinstance(x, _Fixed) else x for x in self._rest[0]]
        return eqx.combine(self._arrays, self._rest[1].unflatten(leaves))

    def __call__(self, *args: Array) -> Any:
        return self.module(*args)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.module, name)


@dataclasses.dataclass(frozen=True)
class _Fixed:
    """An array of integers or flags that is compared by value, as a static field must be."""

    content: bytes
    dtype: str
    shape: tuple[int, ...]

    @classmethod
    def of(cls, array: Any) -> "_Fixed":
        return cls(np.asarray(array).tobytes(), array.dtype.str, array.shape)

    def array(self) -> Array:
        return jnp.asarray(np.frombuffer(self.content, self.dtype).reshape(self.shape))


def float_leaves(name: str, module: Any) -> Any:
    """A module with float arrays for leaves and nothing else: itself, if it is so already."""
    leaves = jax.tree.leaves(module)
    if all(isinstance(x, Array) and eqx.is_inexact_array(x) and not x.weak_type for x in leaves):
        return module
    module = jax.tree.map(
        lambda x: as_floats(name, x) if eqx.is_inexact_array_like(x) else x, module
    )
    whole = all(map(eqx.is_inexact_array, jax.tree.leaves(module)))
    return module if whole else Partitioned(module)


def as_module(name: str, fn: Any, arity: int = 1) -> Any:
    """A function of `arity` scalars as a module, so that a model holding it has only float leaves.

    A module's floats stay leaves, and values that a function closes over stay differentiable.
    """
    if not callable(fn):
        raise ValueError(f"{name} must be a function, got {fn!r}")
    if isinstance(fn, eqx.Module | jax.tree_util.Partial):
        return float_leaves(name, fn)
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
    return _Plain(fn, fingerprint(traced.jaxpr, traced.consts))


def elementwise(fn: Callable[..., Any], *args: Array) -> Array:
    """Apply a function of scalars over broadcast arrays, in their dtype."""
    dtype = args[0].dtype
    arrays = jnp.broadcast_arrays(*(jnp.asarray(x, dtype) for x in args))
    flat = jax.vmap(lambda *xs: jnp.asarray(fn(*xs), dtype))(*(x.ravel() for x in arrays))
    return flat.reshape(arrays[0].shape)
