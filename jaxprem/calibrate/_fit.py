"""Any named parameters of any model, fitted to any loss by optax."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jaxtyping import Float, Int, Scalar

from ..numerics import (
    AsTraced,
    Domain,
    Optax,
    Result,
    Sized,
    Status,
    as_count,
    as_floats,
    choose_size,
    concrete,
    descend,
    diagnostic,
    first_failure,
    implicit_minimum,
    is_valid,
    kernel,
    replace_fields,
    reserve_sizes,
    right_away,
    select_fields,
    shortcut,
    sizes_needed,
    with_float_fields,
)
from ._coordinates import Coordinates, free_fields
from ._information import covariance
from ._program import Program, trace
from ._rounds import in_rounds

_HEADROOM = 1.5  # grids are sized for this multiple of the need where the search starts
_GROWTH = 4  # and for this multiple once it has outgrown them
_HANDOVER = 1e-3  # the share of the first gradient at which a user's optimiser has done its part


class ModelFit(Result):
    """A model whose free parameters minimise a loss.

    Attributes:
        model: The fitted model.
        loss: The loss there.
        steps: The number of updates made.
        stderr: For a likelihood, each free field's standard error by name. It is NaN for a field
            that ended on a bound, and the others' are then given that bound.
        covariance: For a likelihood, that of the free fields' elements, in the order of `free`.
        free: The names of the fields that were fitted.
    """

    model: Any
    loss: Scalar
    steps: Int[Array, ""] = diagnostic()
    stderr: dict[str, Array] | None = None
    covariance: Float[Array, "free free"] | None = None
    free: tuple[str, ...] = eqx.field(static=True, default=())


def fit(
    loss: Callable[[Any], Any],
    model: Any,
    free: Sequence[str] | str,
    *,
    optimizer: optax.GradientTransformation | None = None,
    tolerance: float | None = None,
    max_steps: int = 1000,
    likelihood: bool = False,
) -> ModelFit:
    """Move the `free` parameters of `model`, each within its range, to a local minimum of `loss`.

    The fit is differentiable in the other parameters and in whatever `loss` closes over. If the
    loss falls all the way to the end of a range, the parameter ends there, or just inside an end
    that the range excludes. If it falls for ever, until it is NaN, or onto a plateau where a
    field no longer matters, the status is `NOT_CONVERGED`.

    Args:
        loss: Takes a model and returns one number. It may call any solver. The search backs away
            from parameters at which it is NaN.
        model: The start: a model, a distribution, or a dict, tuple or module that holds them.
        free: Dotted field names, such as `["loss_ratio", "demand.slope"]`, or the name of a
            whole part for all of its fields.
        optimizer: An optax optimiser to descend first. Optax's L-BFGS then finishes and checks
            the descent; by default it does all of it.
        tolerance: The largest relative error estimated for a parameter under `OK`. By default
            1e-5, or 1e-3 in float32. A smooth loss ends much closer.
        max_steps: After this many steps the status is `NOT_CONVERGED`.
        likelihood: The loss is a negative log-likelihood, summed over the data. The fit then has
            `stderr` and `covariance`, and `propagate` takes it. Fields that the data cannot tell
            apart give `NOT_CONVERGED`.

    Raises:
        ValueError: If a free field is unknown, None or infinite, or `loss` gives no scalar or
            does not depend on that field. Under `jit` or `vmap` the last is `NOT_CONVERGED`.
    """
    model = with_float_fields(model)
    names = free_fields(model, free)
    max_steps = as_count("max_steps", max_steps)
    if tolerance is not None:
        tolerance = float(tolerance)
        Domain(0, 1).check("tolerance", as_floats("tolerance", tolerance))

    sized, spent = _with_room(model, _HEADROOM), 0
    while True:
        program, constants = trace(loss, sized)
        search = _search(
            program, constants, sized, names, optimizer, tolerance, max_steps - spent, likelihood
        )
        status, brink = concrete(search.status), concrete(search.brink)
        if status is None or brink is None or status != Status.TOO_SMALL:
            break
        # The parameters have outgrown the solver's grids: go on from there with larger ones.
        larger = _with_room(replace_fields(model, dict(zip(names, brink, strict=True))), _GROWTH)
        if len({jax.tree.structure(larger), jax.tree.structure(sized)}) == 1:  # none is larger
            break
        sized, spent = larger, spent + int(search.steps)
    if (ignored := concrete(search.ignored)) is not None and np.any(ignored):
        name = names[np.argmax(ignored)]
        raise ValueError(f"the loss does not change with {name}, at least near its start")
    fitted = jax.tree.unflatten(jax.tree.structure(model), jax.tree.leaves(search.model))
    return ModelFit(
        fitted,
        search.loss,
        search.steps + spent,
        search.stderr,
        search.covariance,
        names,
        status=search.status,
    )


def _with_room(model: Any, factor: float) -> Any:
    """`model` with sizes reserved for its neighbourhood, if its values are known."""
    known = concrete(model)
    if known is None or not _sized(model):
        return model
    with right_away():
        for part in _sized(known):
            for name in part.sizes:
                choose_size(part, name)  # refuses a start that no size could solve
        needs = jax.tree.map(lambda need: factor * float(need), sizes_needed(known))
    return reserve_sizes(model, needs)


def _sized(tree: Any) -> list[Sized]:
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Sized))
    return [node for node in nodes if isinstance(node, Sized)]


class _Search(Result):
    model: Any
    loss: Array
    stderr: Any
    covariance: Any
    steps: Array = diagnostic()
    brink: list[Array] = diagnostic()
    ignored: Array = diagnostic()


@kernel()
def _search(
    program: Program,
    constants: AsTraced,
    model: Any,
    names: tuple[str, ...],
    optimizer: optax.GradientTransformation | None,
    tolerance: float | None,
    max_steps: int,
    likelihood: bool,
) -> _Search:
    arrays, rest = eqx.partition(model, eqx.is_array)
    coordinates = Coordinates(model, names)

    def loss(point: Array, data: Any) -> Array:
        constants, arrays, coordinates = data
        trial = coordinates.move(eqx.combine(arrays, rest), point)
        return jnp.where(is_valid(trial), program(constants, trial).astype(point.dtype), jnp.nan)

    data = constants, arrays, coordinates
    fixed = functools.partial(loss, data=jax.lax.stop_gradient(data))
    # Just off the start, which may be a level point without being a minimum.
    origin = coordinates.origin()
    start, steps = 1e-3 * jnp.cos(jnp.cumsum(origin + 1)), jnp.int32(0)
    if optimizer is not None:
        start, steps = _approach(jax.jit(fixed), start, optimizer, max_steps)
    if tolerance is None:
        tolerance = 1e-5 if origin.dtype == jnp.float64 else 1e-3
    found = in_rounds(fixed, start, coordinates, tolerance, max_steps - steps)

    def at_minimum(point: Array, data: Any) -> tuple[Array, Array]:
        point = implicit_minimum(functools.partial(loss, data=data), point)
        return point, loss(point, data)

    point, value = shortcut((found.point, found.value), at_minimum, found.point, data)
    fitted = coordinates.move(model, point)

    felt = jnp.stack([found.felt[coordinates.owners() == i].any() for i in range(len(names))])
    ignored = ~felt & jnp.isfinite(found.value)
    failed = ~(found.error <= tolerance) | ignored.any()
    # A loss that became undefined where a grid is nearly full was stopped by the grid.
    stopped, cramped = jax.lax.stop_gradient(coordinates.move(model, found.brink)), jnp.array(False)
    for part in _sized(stopped):
        for name, need in part.needs().items():
            cramped |= _HEADROOM * need > choose_size(part, name)
    cramped &= ~jnp.isnan(found.brink).any()
    status = first_failure((failed & cramped, Status.TOO_SMALL), (failed, Status.NOT_CONVERGED))
    brink = [field.value for field in select_fields(stopped, names).values()]
    spread: tuple[Any, Any] = None, None
    if likelihood:
        spread = covariance(functools.partial(loss, data=data), point, coordinates, model)
    return _Search(fitted, value, *spread, steps + found.steps, brink, ignored, status=status)


def _approach(
    loss: Callable[[Array], Array],
    start: Array,
    optimizer: optax.GradientTransformation,
    max_steps: int,
) -> tuple[Array, Array]:
    """Where a user's optimiser gets to, on the loss scaled to a first gradient of 1."""
    scale = jnp.abs(jax.grad(loss)(start)).max()
    found = descend(Optax(optimizer), lambda x: loss(x) / scale, start, _HANDOVER, max_steps)
    return found.best.point, found.steps
