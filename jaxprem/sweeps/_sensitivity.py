"""How a result moves with each parameter of its model."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import (
    Result,
    Status,
    by_identity,
    concrete,
    field_names,
    fields,
    first_failure,
    replace_fields,
    reserve_sizes,
    right_away,
    select_fields,
    sizes_needed,
    with_float_fields,
)
from ._outcome import outcome


class Sensitivity(Result):
    """A value and its derivatives, in dicts by dotted field name.

    Each entry has the structure of the value, with a field's own axes, if it has any, last.

    Attributes:
        value: The function's output.
        derivatives: ∂value/∂field.
        elasticities: The percentage change of the value for 1% more of the field: 0 for a field
            that is 0 or inf, and otherwise not finite where the value is 0.
    """

    value: Any
    derivatives: dict[str, Any]
    elasticities: dict[str, Any]


def sensitivity(
    fn: Callable[[Any], Any], model: Any, names: Sequence[str] | None = None
) -> Sensitivity:
    """Differentiate `fn(model)` in every field, or in those named.

    A field left at a default of None has no entry: it moves with the field that it follows.

    Args:
        fn: Returns a number, an array, or a tree of them. It is traced once, as under `jax.jit`.
        model: A model, a distribution, or any tree of them.
        names: Dotted names of fields, or of whole parts such as `"demand"`.
    """
    model = with_float_fields(model)
    chosen = fields(model) if names is None else select_fields(model, field_names(model, names))
    present = tuple(name for name, field in chosen.items() if field.value is not None)
    if not present or (names is not None and len(present) < len(chosen)):
        unset = ", ".join(name for name in chosen if name not in present)
        raise ValueError(f"a derivative needs a field that has a value; give one to: {unset}")
    if (known := concrete(model)) is not None:
        with right_away():
            model = reserve_sizes(model, sizes_needed(known))
    found = _differentiate(by_identity(fn), model, present)
    in_order = ({name: part[name] for name in present} for part in found[1:3])
    return Sensitivity(found[0], *in_order, status=found[3])


@eqx.filter_jit
def _differentiate(fn: Callable[[Any], Any], model: Any, names: tuple[str, ...]) -> tuple[Any, ...]:
    point = {name: field.value for name, field in select_fields(model, names).items()}
    rest = {}

    @jax.jit  # so that sizing it up does not trace `fn` twice
    def floats(point: dict[str, Array]) -> tuple[Any, Any]:
        out, status = outcome(fn, replace_fields(model, point))
        arrays, rest["static"] = eqx.partition(out, eqx.is_array)
        return eqx.filter(out, eqx.is_inexact_array), (arrays, status)

    def size(tree: Any) -> int:
        return sum(math.prod(x.shape) for x in jax.tree.leaves(tree))

    outputs = size(jax.eval_shape(floats, point)[0])
    if outputs == 0:
        raise ValueError("fn must return at least one float to differentiate")
    jacobian = jax.jacrev if outputs < size(point) else jax.jacfwd
    slopes, (arrays, status) = jacobian(floats, has_aux=True)(point)

    def elasticity(value: Array, slope: Array, x: Array) -> Array:
        x = jnp.where(jnp.isinf(x), 0, x).astype(slope.dtype)
        change = slope * jnp.broadcast_to(x, slope.shape)
        value = value.astype(slope.dtype).reshape(value.shape + (1,) * x.ndim)
        return jnp.where(change == 0, 0, change / value)

    values, derivatives, elasticities = eqx.filter(arrays, eqx.is_inexact_array), {}, {}
    for name, x in point.items():
        derivatives[name] = jax.tree.map(lambda _, d, name=name: d[name], values, slopes)
        elasticities[name] = jax.tree.map(
            lambda v, d, x=x: elasticity(v, d, x), values, derivatives[name]
        )
    lost = jnp.stack([jnp.isnan(x).any() for x in jax.tree.leaves(slopes)]).any()
    status = first_failure((status != Status.OK, status), (lost, Status.NOT_CONVERGED))
    return eqx.combine(arrays, rest["static"]), derivatives, elasticities, status
