"""The decorators that give a numerical function the rules that every model keeps."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ._domains import Domain, as_floats
from ._failure import isolated
from ._loops import varying, varying_axes
from ._parameters import Parameters, fields, is_valid, replace_fields
from ._status import Result, Status

P = ParamSpec("P")
R = TypeVar("R")
_Body = Callable[[dict[str, Any], Array], Any]


def kernel(**domains: Domain) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Compile a function of models and arrays, and make its failures safe.

    - Each argument named in `domains` becomes a float array, checked against its range.
    - Arrays and Python floats are traced, in the models' dtype. Everything else is static.
    - Traced input out of range gives `INVALID_INPUT`, or NaN if the output is no `Result`.
    - A result whose answer is NaN cannot be `OK`: it becomes `NOT_CONVERGED`.
    - A failed result is blanked. Its derivative is NaN, and reaches nothing that does not use it.

    The function therefore need not guard against bad input, but its loops must end on NaN.
    """

    def decorate(fn: Callable[..., R]) -> Callable[P, R]:
        def with_status(arguments: dict[str, Any], valid: Array) -> tuple[Any, Array]:
            out = fn(**arguments)
            status = _status(out) if isinstance(out, Result) else jnp.int32(Status.OK)
            return out, jnp.where(valid, status, jnp.int32(Status.INVALID_INPUT))

        return _compile(fn, domains, isolated(with_status))

    return decorate


def compiled(**domains: Domain) -> Callable[[Callable[P, Array]], Callable[P, Array]]:
    """A lighter `kernel` for the building blocks of kernels: invalid input just gives NaN."""

    def decorate(fn: Callable[..., Array]) -> Callable[P, Array]:
        def body(arguments: dict[str, Any], valid: Array) -> Array:
            out = fn(**arguments)
            return out * jnp.where(valid, 1.0, jnp.nan)

        return _compile(fn, domains, body)

    return decorate


def _status(result: Result) -> Array:
    """The result's own status, or `NOT_CONVERGED` if it claims `OK` with a NaN in its answer."""
    status = jnp.asarray(result.status, jnp.int32)
    lost = jnp.zeros(status.shape, bool)
    for field in dataclasses.fields(result):
        leaf = getattr(result, field.name)
        if eqx.is_inexact_array(leaf) and not field.metadata.get("diagnostic"):
            own = status.ndim if leaf.shape[: status.ndim] == status.shape else 0
            lost |= jnp.isnan(leaf).any(axis=tuple(range(own, leaf.ndim)))
    return jnp.where(lost & (status == Status.OK), jnp.int32(Status.NOT_CONVERGED), status)


def _compile(fn: Callable[..., R], domains: dict[str, Domain], body: _Body) -> Callable[..., R]:
    signature = inspect.signature(fn)

    def run(arguments: dict[str, Any]) -> Any:
        arrays, rest = eqx.partition(_in_common_dtype(arguments), eqx.is_array)
        # Under `shard_map`, so that a value and its derivative rule agree on where they vary.
        arguments = eqx.combine(varying(arrays, varying_axes(arrays)), rest)
        valid = is_valid([x for x in arguments.values() if not isinstance(x, Result)])
        for name, domain in domains.items():
            if arguments[name] is not None:
                valid &= jnp.all(domain.contains(arguments[name]))
        # JAX names the mesh inside derivative rules; doing so here too lets them share this trace.
        mesh = jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh())
        with mesh, jax.default_matmul_precision("highest"):
            return body(arguments, valid)

    run.__module__, run.__name__, run.__qualname__ = fn.__module__, fn.__name__, fn.__qualname__
    jitted = eqx.filter_jit(run)

    @functools.wraps(fn)
    def call(*args: Any, **kwargs: Any) -> R:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        arguments = bound.arguments
        for name, value in arguments.items():
            if name in domains and value is not None:
                arguments[name] = as_floats(name, value)
                domains[name].check(name, arguments[name])
            elif isinstance(value, float):
                arguments[name] = as_floats(name, value)
            elif isinstance(value, Parameters):
                arguments[name] = with_float_fields(value)
        return jitted(arguments)

    return call


def with_float_fields(tree: R) -> R:
    """`tree` with every field a float array, whatever `eqx.tree_at` may have put there."""
    if all(map(eqx.is_inexact_array, jax.tree.leaves(tree))):
        return tree
    present = {name: x for name, (x, _, _) in fields(tree).items() if x is not None}
    return replace_fields(tree, {name: as_floats(name, x) for name, x in present.items()})


def _in_common_dtype(arguments: dict[str, Any]) -> dict[str, Any]:
    """Cast all floats to the widest dtype among the models, or among all if there is no model."""
    models = [x for x in arguments.values() if isinstance(x, Parameters)]
    floats = jax.tree.leaves(eqx.filter(models or arguments, eqx.is_inexact_array))
    dtype = jnp.float64 if any(x.dtype == jnp.float64 for x in floats) else jnp.float32
    return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, arguments)
