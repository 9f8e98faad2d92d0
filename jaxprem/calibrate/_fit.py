"""Any named parameters of any model, fitted to any loss by optax."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from ..numerics import (
    REAL,
    Result,
    Sized,
    Status,
    as_count,
    choose_size,
    concrete,
    diagnostic,
    epsilon,
    first_failure,
    implicit_minimum,
    is_valid,
    kernel,
    minimize,
    replace_fields,
    reserve_sizes,
    select_fields,
    sizes_needed,
    with_float_fields,
)
from ._coordinates import unconstrained

_HEADROOM = 1.5  # grids are sized for this multiple of the need where the search starts


class ModelFit(Result):
    """A model whose free parameters minimise a loss.

    Attributes:
        model: The fitted model.
        loss: The loss there.
        steps: The number of updates made.
    """

    model: Any
    loss: Array
    steps: Array = diagnostic()


def fit(
    loss: Callable[[Any], Any],
    model: Any,
    free: Sequence[str] | str,
    *,
    optimizer: optax.GradientTransformation | None = None,
    tolerance: float | None = None,
    max_steps: int = 1000,
) -> ModelFit:
    """Move the `free` parameters of `model`, each within its range, to a local minimum of `loss`.

    The fit is differentiable in the other parameters and in whatever `loss` closes over.

    Args:
        loss: Takes a model and returns one number. It may call any solver. The search backs away
            from parameters at which it is NaN.
        model: The start: a model, a distribution, or a dict, tuple or module that holds them.
        free: Dotted field names, such as `["loss_ratio", "demand.slope"]`.
        optimizer: Any optax optimiser; L-BFGS by default.
        tolerance: On the gradient, relative to the loss's curvature; by default from the dtype.
        max_steps: After this many steps the status is `NOT_CONVERGED`.

    Raises:
        ValueError: If a free field is unknown, None or infinite, or `loss` gives no scalar.
    """
    names = tuple(dict.fromkeys([free] if isinstance(free, str) else free))
    if not names:
        raise ValueError("free must name at least one parameter")
    model = with_float_fields(model)
    for name, field in select_fields(model, names).items():
        if field.value is None:
            raise ValueError(f"{name} is None: give it a value for the fit to start from")
        REAL.check(f"the start of {name}", field.value)
    max_steps = as_count("max_steps", max_steps)

    start, spent = model, 0
    while True:
        sized = _with_room(start)
        program, constants = _trace(loss, sized)
        search = _search(program, constants, sized, names, optimizer, tolerance, max_steps - spent)
        status, last = concrete(search.status), concrete(search.last)
        if status is None or last is None or status != Status.TOO_SMALL:
            break
        # The parameters have outgrown the solver's grids: go on from there with larger ones.
        start = replace_fields(model, dict(zip(names, last, strict=True)))
        if jax.tree.structure(_with_room(start)) == jax.tree.structure(sized):
            break
        spent += int(search.steps)
    fitted = jax.tree.structure(model).unflatten(jax.tree.leaves(search.model))
    return ModelFit(fitted, search.loss, search.steps + spent, status=search.status)


def _with_room(model: Any) -> Any:
    """`model` with sizes reserved for its neighbourhood, if its values are known."""
    known = concrete(model)
    if known is None or not _sized(model):
        return model
    with jax.ensure_compile_time_eval():
        for part in _sized(known):
            for name in part.sizes:
                choose_size(part, name)  # refuses a start that no size could solve
        needs = jax.tree.map(lambda need: _HEADROOM * float(need), sizes_needed(known))
    return reserve_sizes(model, needs)


def _sized(tree: Any) -> list[Sized]:
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Sized))
    return [node for node in nodes if isinstance(node, Sized)]


@dataclasses.dataclass(frozen=True)
class _Program:
    """A traced loss, apart from the arrays that it closes over.

    Tracing it afresh for each fit sees new data, which `jit` alone would not. Comparing it by
    its text lets that data reuse the compiled search.
    """

    identity: int
    text: str
    source: Any = dataclasses.field(compare=False)  # kept alive, so that its identity is not reused
    jaxpr: Any = dataclasses.field(compare=False)

    def __call__(self, constants: list[Array], model: Any) -> Array:
        arrays = [*constants, *jax.tree.leaves(eqx.filter(model, eqx.is_array))]
        wanted = [var.aval.dtype for var in (*self.jaxpr.constvars, *self.jaxpr.invars)]
        cast = [x if x.dtype == t else x.astype(t) for x, t in zip(arrays, wanted, strict=True)]
        return jax.core.eval_jaxpr(self.jaxpr, cast[: len(constants)], *cast[len(constants) :])[0]


def _trace(loss: Callable[[Any], Any], model: Any) -> tuple[_Program, list[Array]]:
    arrays, rest = eqx.partition(model, eqx.is_array)
    with jax.default_matmul_precision("highest"):
        traced, out = jax.make_jaxpr(lambda x: loss(eqx.combine(x, rest)), return_shape=True)(
            arrays
        )
    if getattr(out, "shape", None) != () or not jnp.issubdtype(out.dtype, jnp.floating):
        raise ValueError(f"loss must return one float, got {out}")
    program = _Program(id(loss), str(traced.jaxpr), loss, traced.jaxpr)
    return program, [jnp.asarray(x) for x in traced.consts]


class _Search(ModelFit):
    last: list[Array] = diagnostic()


class _Round(NamedTuple):
    point: Array
    value: Array
    steps: Array
    status: Array


@kernel()
def _search(
    program: _Program,
    constants: list[Array],
    model: Any,
    names: tuple[str, ...],
    optimizer: optax.GradientTransformation | None,
    tolerance: float | None,
    max_steps: int,
) -> _Search:
    free = list(select_fields(model, names).values())
    starts = jax.lax.stop_gradient([field.value for field in free])
    origin, unravel = ravel_pytree([jnp.zeros_like(x) for x in starts])

    def values(point: Array, starts: list[Array]) -> list[Array]:
        parts = zip(free, starts, unravel(point), strict=True)
        return [unconstrained(field.domain, start)(t) for field, start, t in parts]

    def moved(point: Array, model: Any, starts: list[Array]) -> Any:
        return replace_fields(model, dict(zip(names, values(point, starts), strict=True)))

    arrays, rest = eqx.partition(model, eqx.is_array)

    def loss(point: Array, data: Any) -> Array:
        constants, arrays, starts = data
        trial = moved(point, eqx.combine(arrays, rest), starts)
        return jnp.where(is_valid(trial), program(constants, trial).astype(point.dtype), jnp.nan)

    data = constants, arrays, starts
    found = _descend(loss, origin, jax.lax.stop_gradient(data), optimizer, tolerance, max_steps)
    point, value = _implicit(loss, (found.point, found.value), data)
    fitted = moved(point, model, starts)

    # A search that stalls where a grid is nearly full was stopped by the grid.
    cramped = jnp.array(False)
    for part in _sized(fitted):
        for name, need in part.needs().items():
            cramped |= need > 0.9 * choose_size(part, name)
    failed = found.status != Status.OK
    status = first_failure((failed & cramped, Status.TOO_SMALL), (failed, found.status))
    return _Search(fitted, value, found.steps, values(found.point, starts), status=status)


def _descend(
    loss: Callable[[Array, Any], Array],
    origin: Array,
    data: Any,
    optimizer: optax.GradientTransformation | None,
    tolerance: float | None,
    max_steps: int,
) -> _Round:
    """Minimise twice, scaling the loss by its curvature first at the start and then at the end.

    A poor start would otherwise set a scale by which the search stops far too early. A third
    round takes no step, and only reads the loss.
    """
    evaluate = jax.jit(jax.value_and_grad(lambda point: loss(point, data)))
    probes = 0.01 * jnp.outer(jnp.array([0, 1, -1], origin.dtype), jnp.cos(jnp.cumsum(origin + 1)))

    def one_round(number: Array, old: _Round) -> _Round:
        values, slopes = jax.lax.map(evaluate, old.point[None] + probes)
        bends = jnp.nan_to_num(100 * (slopes[1:] - slopes[:1]), nan=0, posinf=0, neginf=0)
        # A large value hides a small change in rounding, whatever the curvature.
        scale = jnp.maximum(jnp.abs(bends).max(), jnp.abs(values[0]) * epsilon(origin) ** 0.25)
        scale = jnp.where(scale > 0, scale, 1)

        def scaled(point: Array) -> Array:
            # The tangent alone, which spares the driver tracing second derivatives of a solver.
            at = jax.lax.stop_gradient(point)
            value, slope = evaluate(at)
            return (value + (slope * (point - at)).sum()) / scale

        budget = jnp.where(number < 2, max_steps - old.steps, 0)
        new = minimize(
            scaled, old.point, optimizer=optimizer, tolerance=tolerance, max_steps=budget
        )
        status = jnp.where(budget > 0, new.status, old.status)
        return _Round(new.point, values[0], old.steps + new.steps, status)

    first = _Round(origin, origin[0], jnp.int32(0), jnp.int32(Status.NOT_CONVERGED))
    return jax.lax.fori_loop(0, 3, one_round, first)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(loss: Callable[[Array, Any], Array], found: Any, data: Any) -> tuple[Array, Array]:
    return found


@_implicit.defjvp
def _implicit_jvp(loss: Callable[[Array, Any], Array], primals: Any, tangents: Any) -> Any:
    def at_minimum(data: Any) -> tuple[Array, Array]:
        point = implicit_minimum(lambda x: loss(x, data), primals[0][0])
        return point, loss(point, data)

    return jax.jvp(at_minimum, primals[1:], tangents[1:])
